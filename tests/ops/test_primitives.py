"""The primitives, on shapes and types that the methods' own tests do not reach."""

import threading
import time

import numpy as np
import pytest
import scipy.stats
import torch

from hashgnn import ops
from hashgnn.core.hashing import make_keys, mix, unmix
from hashgnn.core.sets import Sets, offsets
from hashgnn.inputs.features import entries
from hashgnn.ops.cpu import launch
from hashgnn.ops.portable import chunks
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


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


@pytest.mark.parametrize("order", ["rows", "ids", "halves", "repeat at the cut"])
def test_compress_in_parts(fast_device, two_threads, order):
    """Each thread checks its own part, so the fault may lie just between two."""
    keys = np.unique(np.random.default_rng(0).integers(500 * 500, size=100_000))[:80_000]
    listed = {"halves": np.roll(keys, 40_000)}.get(order, keys).copy()
    if order == "repeat at the cut":
        listed[40_000] = listed[39_999]
    rows, ids = np.divmod(listed, 500)[:: -1 if order == "ids" else 1]
    sets = ops.compress(*(torch.tensor(a, device=fast_device) for a in (rows, ids)), None, 501)
    assert (sets.rows() * 500 + sets.ids).tolist() == np.unique(rows * 500 + ids).tolist()


@pytest.mark.parametrize("dtype", [torch.int32, torch.int64, torch.float32, torch.float64])
@pytest.mark.parametrize("odd", [0, -3, 99, np.nan, -np.nan, np.inf, -np.inf])
def test_value_range_of_many_values(fast_device, two_threads, dtype, odd):
    values = (torch.arange(600_001) % 7 + 1).to(dtype)
    values[-1] = odd if dtype.is_floating_point or np.isfinite(odd) else 2**31 - 1
    expected = values.numpy().min(), values.numpy().max()
    np.testing.assert_equal(ops.value_range(values.to(fast_device)), expected)


@pytest.mark.parametrize("width", [1, 64, 200])
def test_nonzero_columns(fast_device, width):
    rng = np.random.default_rng(0)
    x = rng.random((40, width)) < np.linspace(0, 1, 40)[:, None] ** 4
    sets = ops.nonzero_columns(torch.tensor(x, device=fast_device).float())
    assert [sets.rows().tolist(), sets.ids.tolist()] == np.stack(x.nonzero()).tolist()


@pytest.mark.parametrize("names", [None, [4, 3, 2, 1, 0]])
def test_add_loops(fast_device, names):
    rows = [[1, 2], [], [0, 2, 4], [0, 4], [0]]
    rows = [sorted(row, reverse=names is not None) for row in rows]
    ids = torch.tensor([u for row in rows for u in row], dtype=torch.int32)
    edges = Sets(offsets(torch.tensor([len(row) for row in rows])), ids, ids + 2.0)
    out = ops.add_loops(edges.to(fast_device), names and torch.tensor(names, device=fast_device))
    assert list(zip(*(t.tolist() for t in (out.rows(), out.ids, out.weights)), strict=True)) == [
        (v, u, u + 2 if u in row else 1)
        for v, row in enumerate(rows)
        for u in sorted({*row, v}, reverse=names is not None)
    ]


def test_each_keeps_the_order_and_passes_errors_on(fast_device, two_threads):
    anchor = torch.zeros(1, device=fast_device)
    assert ops.each(anchor, lambda i: i * i, iter(range(50)), 50) == [i * i for i in range(50)]
    with pytest.raises(ZeroDivisionError):
        ops.each(anchor, lambda i: 1 / (i - 7), range(50), 50)


@pytest.mark.parametrize("offset", [0, 1, -(2**63), 2**63 - 1])
def test_hash64(device, offset):
    def mix64(word):
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            word = (word ^ word >> shift) * factor % 2**64
        return word

    words = torch.tensor([[0, 1, -1], [2**63 - 1, -(2**63), 77]], device=device).t()
    for plus in (None, words):
        found = ops.hash64(words, offset, plus).flatten().tolist()
        assert [w % 2**64 for w in found] == [
            (mix64((w + offset) % 2**64) + w * (plus is not None)) % 2**64
            for w in words.flatten().tolist()
        ]


def test_keep_least(fast_device):
    sets, nodes = ragged(fast_device), torch.arange(12, device=fast_device)
    kept = ops.keep_least(sets, nodes % 3 - 1, -nodes, 4)

    def lists(rows):
        parts = rows.ids.split(rows.sizes().tolist())
        return [sorted(part.tolist(), key=lambda i: (i % 3, -i)) for part in parts]

    assert lists(kept) == [row[:4] for row in lists(sets)]


@pytest.mark.parametrize("width", [255, 256, 700, 30_000])
def test_pooled_sample_counts_frequent_ids(fast_device, width):
    """Id 3 stands in every place of every sketch, more often than small counters can hold."""
    ids = torch.arange(3, dtype=torch.int32, device=fast_device)
    star = Sets(offsets(torch.tensor([3, 1, 0], device=fast_device)), torch.cat([ids, ids[:1]]))
    keys, rate = make_keys(0, (), 500, fast_device), 1 / width
    out = ops.pooled_sample(star, ids, ids.new_full((3, width), 3), rate, keys)
    weights = torch.tensor([1, 1, 1, 3, 1, 1.0], device=fast_device)
    pools = Sets(star.ptr.new_tensor([0, 4, 6, 6]), ids.new_tensor([0, 1, 2, 3, 0, 3]), weights)
    assert torch.equal(out, ops.weighted_sample(pools, keys, "race"))


def test_denormals_count_whatever_a_thread_flushes(two_threads):
    x = torch.tensor([1e-42, -0.0, 1]).repeat(4000, 100)
    ops.nonzero_columns(x)  # Starts the pool, whose thread keeps the present setting.
    torch.set_flush_denormal(True)
    try:
        sets = ops.nonzero_columns(x)
    finally:
        torch.set_flush_denormal(False)
    assert sets.ids.tolist() == [k for k in range(300) if k % 3 != 1] * 4000


@pytest.mark.parametrize("dtype", ["uint16", "uint32", "uint64", "int8", "float16", "float64"])
def test_entries_of_any_real_type(dtype):
    found = entries("x", torch.from_numpy(np.array([[1, 0, 2], [0, 3, 0]], dtype)))
    assert [part.tolist() for part in found] == [[0, 0, 1], [0, 2, 1], [1, 2, 3]]


def test_an_interrupt_leaves_the_other_threads_no_work(two_threads):
    done, interrupted = [], threading.Event()

    def kernel(start, stop):
        if threading.current_thread().name != "hashgnn":
            interrupted.set()
            raise KeyboardInterrupt
        interrupted.wait()
        time.sleep(0.1)
        done.append(start)

    with pytest.raises(KeyboardInterrupt):
        launch.run(kernel, 8, 2**20)
    assert len(done) < 7
