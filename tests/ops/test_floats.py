"""The primitives behind the float embeddings, against NumPy and SciPy."""

import numpy as np
import pytest
import scipy.sparse
import torch

from hashgnn import ops
from hashgnn.core.hashing import make_keys
from hashgnn.core.sets import Sets, offsets
from hashgnn.ops.cpu import reduce
from hashgnn.ops.portable import chunks
from tests import reference
from tests.helpers import assert_rate


def normal(*shape, seed=0):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(seed))


def sparse(seed, weighted):
    matrix = scipy.sparse.random_array((9, 13), density=0.2, format="csr", dtype="f4", rng=seed)
    return matrix if weighted else matrix.sign()


def as_sets(matrix, weighted, device):
    weights = torch.from_numpy(matrix.data) if weighted else None
    ptr, ids = torch.from_numpy(matrix.indptr).long(), torch.from_numpy(matrix.indices).int()
    return Sets(ptr, ids, weights).to(device)


def assert_is(sets, matrix):
    matrix = matrix.tocsr().sorted_indices()
    assert sets.ptr.tolist() == matrix.indptr.tolist()
    assert sets.ids.tolist() == matrix.indices.tolist()
    np.testing.assert_allclose(sets.weights_or_ones().cpu(), matrix.data, rtol=1e-6)


@pytest.mark.parametrize("weighted", [False, True])
def test_transpose_and_add_sets(device, weighted):
    a, b = sparse(0, weighted), sparse(1, True)
    assert_is(ops.transpose(as_sets(a, weighted, device), 13), a.T)
    total = ops.add_sets(as_sets(a, weighted, device), as_sets(b, True, device), 0.25, 2)
    assert_is(total, 0.25 * a + 2 * b)


@pytest.mark.parametrize("width", [1, 7, 68])
@pytest.mark.parametrize("others", [0, 1, 11])
@pytest.mark.parametrize("scaled", [False, True])
def test_add_rows(device, width, others, scaled):
    x, y, factors = normal(11, width), normal(others, width, seed=1), normal(11, seed=2)
    expected = (x - 0.5 * y if others else x.clone()) * (factors[:, None] if scaled else 1)
    x = x.to(device)
    y = y.to(device) if others else None
    assert ops.add_rows(x, y, -0.5, factors.to(device) if scaled else None) is x
    torch.testing.assert_close(x.cpu(), expected)


@pytest.mark.parametrize("width", [1, 7, 132])
def test_unit_rows_at_any_scale(device, width):
    scales = torch.tensor([0, *(10.0**power for power in range(-33, 35, 2))])[:, None]
    x = normal(len(scales), width)
    expected = torch.nn.functional.normalize(x) * (scales > 0)
    torch.testing.assert_close(ops.unit_rows((x * scales).to(device)).cpu(), expected)


@pytest.mark.parametrize("precision", ["highest", "medium"])
def test_products_keep_their_precision(fast_device, precision, monkeypatch):
    """Where no hardware rounds the factors of a product, this test does it."""
    addmm = torch.Tensor.addmm_

    def coarse(out, a, b, **options):
        if precision == "medium":
            a, b = a.bfloat16().float(), b.bfloat16().float()
        return addmm(out, a, b, **options)

    monkeypatch.setattr(torch.Tensor, "addmm_", coarse)
    monkeypatch.setattr(torch, "get_float32_matmul_precision", lambda: precision)
    monkeypatch.setattr(chunks, "CPU_CHUNK", 500)
    a, b, c = normal(70, 20), normal(20, 9, seed=1), normal(70, 5, seed=2)
    with torch.autocast(fast_device.type):
        found = ops.matmul(a.to(fast_device), b.to(fast_device)).cpu()
        crossed = ops.gram(a.to(fast_device), c.to(fast_device)).cpu()
    torch.testing.assert_close(found, a @ b, atol=5e-4, rtol=0)
    torch.testing.assert_close(crossed, a.t() @ c, atol=1e-3, rtol=0)


def test_sparse_draws(device):
    ids = torch.arange(60, dtype=torch.int32, device=device)
    signs = ops.draw(ids, make_keys(3, (), 100, device), "sparse").cpu()
    assert signs[:4].tolist() == [
        [reference.sparse(reference.word(3, (), k, t)) for k in range(100)] for t in range(4)
    ]
    for sign in (1, -1):
        assert_rate((signs == sign).float().mean(), 1 / 6, signs.numel())


@pytest.mark.parametrize(("length", "width"), [(1, 2), (3, 40), (20, 8), (17, 70)])
def test_fold_bits(device, length, width):
    rng = np.random.default_rng(0)
    bits, flips = (rng.integers(256, size=s, dtype=np.uint8) for s in ((10, length), length))
    expected = np.zeros((10, width), np.float32)
    for k, column in enumerate(np.unpackbits(bits ^ flips, axis=1).T):
        expected[:, k % (width - 1)] += 2.0 * column - 1
    expected *= np.float32(0.3)
    expected[:, -1] = 7
    found = ops.fold_bits(*(torch.from_numpy(a).to(device) for a in (bits, flips)), width, 0.3, 7.0)
    assert np.array_equal(found.cpu(), expected)


@pytest.mark.parametrize(("op", "dtype"), [("sum", torch.float32), ("max", torch.int8)])
@pytest.mark.parametrize("weighted", [False, True])
def test_packing_strips_changes_no_bit_on_the_numba_back_end(monkeypatch, op, dtype, weighted):
    sets, x = as_sets(sparse(0, weighted), weighted, "cpu"), (normal(13, 256) * 30).to(dtype)
    expected = reduce.neighbor_reduce(x, sets, op)
    monkeypatch.setattr(reduce, "_pays_to_pack", lambda *_: True)
    assert torch.equal(reduce.neighbor_reduce(x, sets, op), expected)


@pytest.mark.parametrize(("each", "width"), [(1, 3), (8, 24), (21, 70)])
def test_shifted_sums(device, each, width):
    x, ids = normal(9, each), torch.arange(40) * 7 % 9
    sizes, types, weights = [0, 1, 30, 0, 9], torch.arange(40) % 3, normal(40, seed=1)
    shifts, expected = [0, width - each, 1], torch.zeros(5, width)
    rows = Sets(offsets(torch.tensor(sizes)), ids.int(), weights, types=types.int())
    for row, sender, type_, weight in zip(rows.rows(), ids, types, weights, strict=True):
        expected[row, shifts[type_] : shifts[type_] + each] += weight * x[sender]
    placed = torch.tensor(shifts, dtype=torch.int32, device=device)
    found = ops.shifted_sums(x.to(device), rows.to(device), placed, width)
    torch.testing.assert_close(found.cpu(), expected)
