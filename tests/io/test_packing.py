"""Packed files, and the limits on what a file may ask for."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile

import pyarrow as pa
import pytest

from hashgnn import FileError, InputError, read_graph
from hashgnn.tasks.config import read_config

SIF = b"a pp b c\n"


def zipped(files):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return out.getvalue()


def tarred(name, data):
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w:bz2") as archive:
        entry = tarfile.TarInfo(name)
        entry.size = len(data)
        archive.addfile(entry, io.BytesIO(data))
    return out.getvalue()


PACKERS = {
    "g.sif.gz": gzip.compress,
    "g.SIF.bz2": bz2.compress,
    "g.sif.xz": lzma.compress,
    "g.sif.zst": lambda data: pa.compress(data, "zstd", asbytes=True),
    "g.zip": lambda data: zipped({"x/README.txt": "", "x/g.sif": data, "__MACOSX/._g.sif": ""}),
    "g.tar.bz2": lambda data: tarred("../g.sif", data),
}


@pytest.mark.parametrize("name", PACKERS)
def test_packed_files(write, name, monkeypatch):
    packed = PACKERS[name](SIF * 9999)
    assert read_graph(write(packed, name)).ids == ["a", "b", "c"]
    with pytest.raises(FileError, match="cut off"):
        read_graph(write(packed[: len(packed) // 2], name))
    monkeypatch.setenv("HASHGNN_MAX_UNPACKED_BYTES", "50000")
    with pytest.raises(FileError, match=r"50,000 bytes.*HASHGNN_MAX_UNPACKED_BYTES"):
        read_graph(write(packed, name))


def test_an_archive_of_several_files(write):
    with pytest.raises(FileError, match=r"a.csv.*b.csv.*unpack"):
        read_graph(write(zipped({"a.csv": "1,2", "b.csv": "2,3"}), "g.zip"))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("1,2\n2," + "3" * 2**22, "LINE_BYTES"),
        ("1," * 100_001, "COLUMNS"),
        ('{"links": ' + "[" * 200_000, "DEPTH"),
    ],
    ids=len,
)
def test_oversized_input(write, text, name):
    with pytest.raises(FileError, match=f"HASHGNN_MAX_{name}"):
        read_graph(write(text))


def test_a_limit_can_be_raised(write, monkeypatch):
    path = write("source,target,note\n1,2," + "x" * 2**22)
    monkeypatch.setenv("HASHGNN_MAX_LINE_BYTES", str(2**23))
    assert read_graph(path).ids == ["1", "2"]
    monkeypatch.setenv("HASHGNN_MAX_LINE_BYTES", "8M")
    with pytest.raises(InputError, match="whole number"):
        read_graph(path)


ALIASES = "a0: &a0 [x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))
GRID = ", ".join(f"{name}: {[*range(100)]}" for name in "abcde")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ALIASES, "MAX_CONFIG_VALUES"),
        ("a: &a [*a]", "MAX_CONFIG_VALUES"),
        ("a: " + "[" * 5000, "nested"),
        ("methods: [nodesig]\nseeds: 1000000000", "MAX_RUNS"),
        (f"methods: [{{name: nodesig, grid: {{{GRID}}}}}]", "MAX_RUNS"),
    ],
    ids=len,
)
def test_oversized_configs(write, text, words):
    with pytest.raises(FileError, match=words):
        read_config(write(f"data: {{graph: g.csv}}\n{text}", "c.yaml"))
