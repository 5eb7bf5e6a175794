"""The products of sparse rows, against dense matrices."""

import numpy as np
import pytest
import torch

import hashgnn
from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.inputs.features import nonzero_rows
from hashgnn.ops.cpu import shared
from hashgnn.ops.portable import chunks


def sparse(rows, columns, seed):
    """Eighths, whose sums are exact and often tie. Rows run from empty to full."""
    rng = torch.Generator().manual_seed(seed)
    filled = torch.rand(rows, columns, generator=rng) < torch.linspace(0, 1, rows)[:, None] ** 3
    return torch.randint(1, 4, (rows, columns), generator=rng) * filled / 8


def rows_on(device, matrix):
    return nonzero_rows(matrix).to(device)


def dense(sets, width):
    sets = sets.to("cpu")
    assert (sets.ids.diff() > 0)[sets.rows().diff() == 0].all()
    return torch.zeros(len(sets), width).index_put_((sets.rows(), sets.ids), sets.weights)


@pytest.mark.parametrize("keep", [1, 7, 500])
@pytest.mark.parametrize("barring", [False, True])
def test_a_product_keeps_the_heaviest_entries(keep, barring, monkeypatch, device):
    monkeypatch.setattr(chunks, "CPU_CHUNK", 999)
    a, b, barred = sparse(20, 30, 0), sparse(30, 90, 1), sparse(20, 95, 2).flip(0)
    product = a @ b * ((barred[:, :90] == 0) if barring else 1)
    dropped = product.argsort(dim=1, descending=True, stable=True)[:, keep:]
    without = rows_on(device, barred) if barring else None
    found = ops.multiply_sets(rows_on(device, a), rows_on(device, b), keep, without)
    assert torch.equal(dense(found, 90), product.scatter(1, dropped, 0))


def test_a_product_is_the_same_in_every_back_end(device):
    a, b = (rows_on(device, sparse(40, 40, seed) * torch.rand(40, 40) ** 9) for seed in (0, 1))
    found = ops.multiply_sets(a, b, 9, None)
    with hashgnn.backend("torch"):
        assert found.equals(ops.multiply_sets(a, b, 9, None))


@pytest.mark.parametrize("step", [1, 7, 1001])
def test_ids_of_one_to_three_bytes_come_out_in_order(step, device):
    a, b = rows_on(device, sparse(20, 30, 0)), rows_on(device, sparse(30, 90, 1))
    expected = ops.multiply_sets(a, b, 60, None)
    found = ops.multiply_sets(a, Sets(b.ptr, b.ids * step, b.weights), 60, None)
    assert expected.sizes().max() == 60
    assert found.equals(Sets(expected.ptr, expected.ids * step, expected.weights))


@pytest.mark.parametrize("runs", [0, 1])
def test_shared_sums(runs, monkeypatch, device):
    monkeypatch.setattr(chunks, "CPU_CHUNK", 99)
    a, b, worth = sparse(7, 150, 0), sparse(7, 150, 1), torch.rand(150) + 0.5
    left, right = torch.cartesian_prod(torch.arange(7), torch.arange(7)).t().roll(runs, 0)
    p = a[left] * b[right]
    sums = [terms.sum(1) for terms in (p.sign(), p, p * worth, p / worth, p * p)]
    found = ops.shared_sums(
        rows_on(device, a), rows_on(device, b), *(t.to(device) for t in (left, right, worth))
    )
    torch.testing.assert_close(found.cpu(), torch.stack([*sums, p.amax(1)]))


def test_nothing_to_multiply(device):
    blank, full = rows_on(device, torch.zeros(3, 3)), rows_on(device, torch.ones(3, 3))
    ends, worth = torch.arange(3, device=device), torch.ones(3, device=device)
    for a, b in ((blank, full), (full, blank)):
        assert ops.multiply_sets(a, b, 2, None).sizes().tolist() == [0, 0, 0]
        assert not ops.shared_sums(a, b, ends, ends, worth).any()
    assert ops.shared_sums(full, full, ends[:0], ends[:0], worth).shape == (6, 0)


def test_short_rows_against_hubs(device):
    """A hub that one pair meets is searched, and one that many meet is spread."""
    rows, worth = torch.zeros(40, 400), torch.rand(400) + 0.5
    rows[:3], rows[3:] = sparse(40, 400, 0)[-3:], sparse(37, 400, 1) * (torch.rand(37, 400) < 0.01)
    few = torch.arange(3, 40)
    left = torch.cat([few, torch.tensor([0, 2, 39, 1])])
    right = torch.cat([few % 2, torch.tensor([38, 37, 2, 0])])
    sets, p = rows_on(device, rows), rows[left] * rows[right]
    found = ops.shared_sums(sets, sets, *(t.to(device) for t in (left, right, worth))).cpu()
    torch.testing.assert_close(found[:3], torch.stack([p.sign(), p, p * worth]).sum(2))


def test_the_cpu_spreads_a_hub_once_for_all_its_pairs(monkeypatch):
    """Pairs in order of their users would otherwise read a popular item's whole row each time."""
    entries = []

    def count(kernel, size, cost, ptr_a, _a, _w, ptr_b, _b, _v, places, left, right, *_, **options):
        runs = left[np.diff(left, prepend=-1) != 0]
        entries.append(np.diff(ptr_a)[runs].sum() + np.diff(ptr_b)[right].sum())

    monkeypatch.setattr(shared, "run", count)
    users, items = nonzero_rows(torch.eye(500)), nonzero_rows(torch.ones(3, 500))
    u, v = torch.cartesian_prod(torch.arange(500), torch.arange(3)).t().contiguous()
    shared.shared_sums(users, items, u, v, torch.ones(500))
    shared.shared_sums(items, users, v, u, torch.ones(500))
    assert entries == [3 * 500 + 1500] * 2
