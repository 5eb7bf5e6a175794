"""Choosing a back end, and the CPU kernels' cache and bounds."""

import os
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch

import hashgnn
from hashgnn import ops
from hashgnn.ops import cpu, dispatch, portable
from tests.helpers import python

CPU = torch.device("cpu")
ROOT = Path(__file__).parents[2]
SMALL_RUN = """
import logging, torch, hashgnn
logging.basicConfig(level="INFO")
print(hashgnn.SketchLayer().aggregate(torch.ones(2, 1), hashgnn.Graph(torch.tensor([[0], [1]])))[1])
"""


def test_the_block_wins_over_the_variable_and_the_variable_over_the_device(monkeypatch):
    assert dispatch.backend_for(CPU) == "numba"
    monkeypatch.setenv("HASHGNN_BACKEND", "torch")
    with hashgnn.backend("numba"):
        assert dispatch.backend_for(CPU) == "numba"
    assert dispatch.backend_for(CPU) == "torch"


def test_a_forced_back_end_says_why_it_cannot_run(monkeypatch):
    with hashgnn.backend("numba"), pytest.raises(hashgnn.BackendError, match="tensors are on meta"):
        ops.pack_bits(torch.empty(1, 8, device="meta"))
    monkeypatch.setenv("HASHGNN_BACKEND", "cuda")
    with pytest.raises(hashgnn.BackendError, match=r"'cuda'.*torch, numba, triton"):
        ops.pack_bits(torch.empty(1, 8))


def test_without_triton_the_portable_back_end_serves_and_says_so_once():
    done = python("""
import sys, warnings, torch, hashgnn
from hashgnn.ops.dispatch import backend_for
sys.modules["triton"] = None
warnings.simplefilter("always")
print(*(backend_for(torch.device("cuda")) for _ in range(3)))
try:
    hashgnn.backend("triton").__enter__()
except hashgnn.BackendError as error:
    print(error)
""")
    assert done.stdout.startswith("torch torch torch\nThe triton back end cannot run: importing")
    assert done.stderr.count("slower torch back end") == 1


def test_other_devices_get_the_portable_back_end():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert dispatch.backend_for(torch.device("mps")) == "torch"


def test_every_back_end_has_every_primitive():
    pytest.importorskip("triton")
    from hashgnn.ops import cuda

    for module in (cpu, cuda):
        assert [name for name in portable.__all__ if not hasattr(module, name)] == []
    # On a GPU, torch's own sorts, scans, scatters and products serve for these.
    assert [n for n in portable.__all__ if getattr(cuda, n) is getattr(portable, n)] == [
        *("add_loops", "add_sets", "compress", "each", "gram", "keep_least", "matmul"),
        *("narrow", "nonzero_columns", "to_half", "transpose", "value_range"),
    ]
    assert all(getattr(ops, name).__doc__ for name in portable.__all__)


@pytest.mark.slow
def test_the_cache_is_used_until_a_helper_changes(tmp_path):
    shutil.copytree(
        ROOT / "hashgnn", tmp_path / "hashgnn", ignore=shutil.ignore_patterns("__pycache__")
    )

    def compiles():
        return "Compiling" in python(SMALL_RUN, cwd=tmp_path).stderr

    assert compiles()
    assert not compiles()
    with (tmp_path / "hashgnn/ops/cpu/lanes.py").open("a") as helper:
        helper.write("# changed\n")
    assert compiles()


@pytest.mark.slow
def test_kernels_run_where_no_cache_can_be_written():
    nowhere = "import numba.core.caching as c; c.CacheImpl._locator_classes = []\n"
    done = python(nowhere + SMALL_RUN)
    assert (done.stdout, "Compiling" in done.stderr) == ("tensor([1.])\n", True)


@pytest.mark.slow
def test_kernels_stay_in_bounds():
    """Numba checks no index unless told to, so its tests run again with the checks on."""
    files = [
        "ops/test_primitives.py",
        "ops/test_floats.py",
        "methods/test_definitions.py",
        "search/test_similarity.py",
        "ops/test_walks.py",
        "search/test_knn.py",
        "search/test_inner_product.py",
        "structured/test_digests.py",
        "lsh",
    ]
    files = [f"tests/{name}" for name in files]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-k", "numba and not law", *files],
        cwd=ROOT,
        env=os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
