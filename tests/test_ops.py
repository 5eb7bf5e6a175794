"""The primitives, on shapes and types that the methods' own tests do not reach."""

import numpy as np
import pytest
import scipy.stats
import torch

from hashgnn import ops
from hashgnn.hashing import make_keys, mix, unmix
from hashgnn.ops.portable import chunks
from hashgnn.sets import Sets, offsets
from tests import reference

SIZES = [0, 1, 5, 0, 33, 2, 8, 3, 4, 0]
REDUCTIONS = [
    (op, t) for op in ("min", "max") for t in ("int8", "uint8", "int32", "int64", "float32")
]
REDUCTIONS += [("sum", t) for t in ("int32", "int64", "float32")]


def ragged(device, sizes=SIZES, top=12):
    rng = np.random.default_rng(0)
    ids = torch.tensor(rng.integers(top, size=sum(sizes), dtype=np.int32))
    weights = torch.tensor(rng.random(sum(sizes), dtype=np.float32) + 0.01)
    return Sets(offsets(torch.tensor(sizes)), ids, weights).to(device)


def check_reduce(device, op, dtype, width, sets):
    rng = np.random.default_rng(1)
    floats = dtype == "float32"
    low, high = (-np.inf, np.inf) if floats else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    shape = (12, 2 * width)
    x = rng.normal(size=shape).astype(dtype) if floats else rng.integers(low, high, shape, dtype)
    out = ops.neighbor_reduce(torch.tensor(x, device=device)[:, ::2], sets, op).cpu().numpy()
    assert out.dtype == dtype
    for row, (start, stop) in enumerate(zip(sets.ptr[:-1], sets.ptr[1:], strict=True)):
        part = x[sets.ids[start:stop].cpu().numpy(), ::2]
        if op == "sum" and floats:
            np.testing.assert_allclose(
                out[row], sets.weights[start:stop].cpu().numpy() @ part, atol=1e-4
            )
        else:
            nothing = {"min": high, "max": low, "sum": 0}[op]
            assert (out[row] == getattr(part, op)(0, initial=nothing).astype(dtype)).all()


@pytest.mark.parametrize(("op", "dtype"), REDUCTIONS)
@pytest.mark.parametrize("width", [1, 76])
def test_neighbor_reduce(device, op, dtype, width):
    check_reduce(device, op, dtype, width, ragged(device))


@pytest.mark.parametrize(("op", "dtype"), REDUCTIONS)
def test_wide_rows_in_small_chunks(fast_device, op, dtype, monkeypatch):
    monkeypatch.setattr(chunks, "CPU_CHUNK", 2000)
    check_reduce(fast_device, op, dtype, 299, ragged(fast_device))


@pytest.mark.parametrize(("op", "dtype"), REDUCTIONS[:-1])
def test_torch_scatter_is_used_and_gives_the_same(op, dtype, monkeypatch):
    scatter = pytest.importorskip("torch_scatter")
    assert chunks.find_segment_csr(torch.device("cpu")) is scatter.segment_csr
    calls = []

    def counted(*args, **kwargs):
        calls.append(1)
        return scatter.segment_csr(*args, **kwargs)

    monkeypatch.setattr(chunks, "find_segment_csr", lambda _: counted)
    monkeypatch.setattr(chunks, "CPU_CHUNK", 50)
    monkeypatch.setenv("HASHGNN_BACKEND", "torch")
    check_reduce("cpu", op, dtype, 5, ragged("cpu"))
    assert len(calls) > 1


def test_min_hash_of_long_rows(fast_device):
    sets = ragged(fast_device, [1300, 0, 513], 2**31)
    keys = make_keys(0, (), 41, fast_device)
    rows = sets.ids.split([1300, 0, 513])
    expected = [reference.minhash(row.tolist(), 41, 0) for row in rows]
    assert ops.invert(ops.min_hash(sets, keys), keys).tolist() == expected
    repeated = Sets.from_sketch(rows[0].repeat(2, 2))
    assert ops.invert(ops.min_hash(repeated, keys), keys).tolist() == [expected[0]] * 2


def test_the_mixer_is_inverted_exactly():
    words = torch.cat([torch.arange(-1000, 1000), torch.tensor([-(2**31), 2**31 - 1])]).int()
    assert torch.equal(unmix(mix(words)), words)
    assert [w % 2**32 for w in mix(words).tolist()] == [
        reference.mix(w % 2**32) for w in words.tolist()
    ]


LAWS = {"uniform": "uniform", "exponential": "expon", "cauchy": "cauchy", "gaussian": "norm"}


@pytest.mark.parametrize("name", LAWS)
def test_draws_follow_their_definition(device, name):
    ids = [0, 1, 2, 2**31 - 1, 77]
    out = ops.draw(
        torch.tensor(ids, dtype=torch.int32, device=device), make_keys(0, (), 99, device), name
    )
    expected = [
        [getattr(reference, name)(reference.word(0, (), k, t)) for k in range(99)] for t in ids
    ]
    np.testing.assert_allclose(out.cpu(), expected, rtol=1e-5)


@pytest.mark.parametrize("name", LAWS)
def test_draws_follow_their_law(fast_device, name):
    ids = torch.arange(1000, dtype=torch.int32, device=fast_device)
    out = ops.draw(ids, make_keys(0, (), 300, fast_device), name).cpu()
    assert out.isfinite().all()
    assert scipy.stats.kstest(out.flatten(), LAWS[name]).pvalue > 1e-3


@pytest.mark.parametrize("order", ["rows", "ids", "none"])
@pytest.mark.parametrize("weighted", [False, True])
def test_compress(device, order, weighted):
    pairs = [(0, 5), (0, 2**31 - 1), (2, 0), (2, 5), (3, 1)]
    listed = {"rows": pairs, "ids": sorted(pairs, key=lambda p: p[::-1]), "none": pairs[::-1] * 2}[
        order
    ]
    rows, ids = torch.tensor(listed, device=device).t()
    sets = ops.compress(rows, ids, (rows + 1.0) if weighted else None, 5)
    assert (sets.ptr.tolist(), sets.ids.tolist()) == ([0, 2, 2, 4, 5, 5], [i for _, i in pairs])
    if weighted:
        assert sets.weights.tolist() == [(row + 1) * len(listed) / 5 for row, _ in pairs]
