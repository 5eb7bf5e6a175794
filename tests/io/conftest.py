import pytest


@pytest.fixture
def write(tmp_path):
    def to_file(content, name="g.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return to_file
