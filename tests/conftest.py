import os
from pathlib import Path

import pytest
import torch
from hypothesis import HealthCheck, settings

import hashgnn
from hashgnn.ops.dispatch import obstacle

if not torch.cuda.is_available():
    os.environ.setdefault("TRITON_INTERPRET", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

COMPILED = [
    pytest.param(("torch", "cpu"), id="torch"),
    pytest.param(("numba", "cpu"), id="numba"),
    pytest.param(("torch", "cuda"), id="torch-cuda", marks=pytest.mark.cuda),
    pytest.param(("triton", "cuda"), id="triton-cuda", marks=pytest.mark.cuda),
]
INTERPRETED = pytest.param(("triton", "cpu"), id="triton-interpreted")


def pytest_itemcollected(item):
    interprets_methods = "triton-interpreted" in item.name and item.path.parent.name != "ops"
    if "data" in item.fixturenames or interprets_methods:
        item.add_marker("slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("cuda") and not torch.cuda.is_available():
        pytest.skip("needs a GPU")
    if item.get_closest_marker("compiled") and os.environ.get("TRITON_INTERPRET") == "1":
        pytest.skip("needs TRITON_INTERPRET=0")


def _forced(name, place):
    if reason := obstacle(name, torch.device(place)):
        # Only a missing Triton, or one that is set up for a real GPU, is a reason to skip.
        assert name == "triton", reason
        assert torch.cuda.is_available() or "No module named 'triton'" in reason, reason
        pytest.skip(reason)
    with hashgnn.backend(name):
        yield torch.device(place)


@pytest.fixture(params=[*COMPILED, INTERPRETED])
def device(request):
    """Run the test once on each back end."""
    yield from _forced(*request.param)


@pytest.fixture(params=COMPILED)
def fast_device(request):
    """Likewise, for sizes that Triton's interpreter would take minutes over."""
    yield from _forced(*request.param)


@pytest.fixture(params=[COMPILED[3], INTERPRETED])
def triton_device(request):
    yield from _forced(*request.param)


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("HASHGNN_DATA"):
        pytest.skip("HASHGNN_DATA is not set")
    return Path(os.environ["HASHGNN_DATA"])


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command in this process, and return (status, stdout, stderr)."""
    from hashgnn.cli import main

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["hashgnn", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run
