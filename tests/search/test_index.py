from pathlib import Path

import numpy as np
import pytest
import torch

import hashgnn
from hashgnn import LSHIndex, lsh
from tests.helpers import assert_rate
from tests.search.test_similarity import plain, sketch

each_kind = pytest.mark.parametrize(("kind", "width"), [("ids", 13), ("bits", 2), ("bits", 8)])


def shares_a_band(a, b, bands, rows):
    a, b = (
        np.unpackbits(z.numpy(), axis=1) if z.dtype == torch.uint8 else z.numpy() for z in (a, b)
    )
    same = ((a[:, None] == b) & (b.astype(int) != -1))[:, :, : bands * rows]
    return same.reshape(len(a), len(b), bands, rows).all(3).any(2)


@each_kind
def test_a_query_ranks_exactly_the_items_that_share_a_band(device, kind, width):
    z, queries = sketch(kind, 30, width, 0), sketch(kind, 5, width, 1)
    index = LSHIndex(bands=4, rows=3).add(z[:11].to(device)).add(z[11:].to(device))
    found = shares_a_band(queries, z, 4, 3)
    assert index.candidates(queries.to(device)).t().tolist() == np.argwhere(found).tolist()
    expected = np.where(found, plain(queries, z), -np.inf)
    scores, items = index.query(queries.to(device), k=6)
    np.testing.assert_allclose(scores.cpu(), -np.sort(-expected)[:, :6], atol=1e-6)
    order = np.argsort(-expected, kind="stable")[:, :6]
    assert items.tolist() == np.where(scores.cpu().isfinite(), order, -1).tolist()


@each_kind
def test_near_duplicates(fast_device, kind, width, monkeypatch):
    monkeypatch.setattr("hashgnn.search.table._ENTRIES", 100)
    z, least = sketch(kind, 80, width, 0), 0.3 if kind == "ids" else 0.6
    scores, pairs = LSHIndex(least, bands=4, rows=3).add(z.to(fast_device)).near_duplicates()
    expected = np.argwhere(np.triu(shares_a_band(z, z, 4, 3) & (plain(z, z) >= least), 1))
    assert pairs.t().tolist() == expected.tolist() != []
    np.testing.assert_allclose(scores.cpu(), plain(z, z)[tuple(expected.T)], atol=1e-6)


@pytest.mark.parametrize("similarity", [0.3, 0.5, 0.7])
def test_the_candidate_rate_follows_the_banding_law(similarity):
    rng = np.random.default_rng(0)
    z = rng.integers(2**30, size=(20_000, 128), dtype=np.int32)
    index = LSHIndex(0.5).add(torch.tensor(z))
    pairs = index.candidates(torch.tensor(np.where(rng.random(z.shape) < similarity, z, z + 1)))
    assert (index.bands, index.rows) == (42, 3)
    assert_rate(
        (pairs[0] == pairs[1]).sum() / 20_000, lsh.Banding(42, 3).probability(similarity), 20_000
    )


def test_a_giant_bucket_is_cut_short(fast_device):
    z = torch.ones(100_000, 16, dtype=torch.int32, device=fast_device)
    z[-1, :8] = 2
    index = LSHIndex(bands=4, rows=4, max_bucket=8).add(z)
    scores, items = index.query(z, k=3)  # All pairs would be 10**10.
    assert (items[:-1] == torch.arange(3, device=fast_device)).all()
    assert (items[-1].tolist(), scores[-1].tolist()) == ([99_999, 0, 1], [1, 0.5, 0.5])
    with pytest.raises(hashgnn.InputError, match="drop identical rows"):
        index.near_duplicates()


def test_too_many_pairs_in_all_are_refused():
    z = (torch.arange(40, dtype=torch.int32) // 2)[:, None].repeat(1, 8)  # Twenty pairs of twins.
    index = LSHIndex(bands=1, rows=8).add(z)
    assert index.near_duplicates(max_pairs=20)[1].shape == (2, 20)
    with pytest.raises(hashgnn.InputError, match="max_pairs=19"):
        index.near_duplicates(max_pairs=19)


def test_files_copies_and_misuse(tmp_path):
    z = sketch("ids", 20, 12, 0)
    index = LSHIndex(0.7, seed=3).add(mutable := z.clone())
    mutable.zero_()
    index.save(tmp_path / "i")
    for other in (
        LSHIndex.load(tmp_path / "i"),
        LSHIndex.load(Path(__file__).parents[1] / "files/v1.index"),
    ):
        assert all(map(torch.equal, other.query(z), LSHIndex(0.7, seed=3).add(z).query(z)))
    assert index.query(z[:0])[1].shape == (0, 10)
    assert LSHIndex().add(z[:0]).query(z, 1)[1].eq(-1).all()
    for call, message in [
        (lambda: index.add(z[:, :5]), "width 5"),
        (lambda: index.query(z.float()), "holds floats"),
        (lambda: LSHIndex().query(z), "no items"),
    ]:
        with pytest.raises(hashgnn.InputError, match=message):
            call()


def test_a_least_score():
    z = torch.arange(8, dtype=torch.int32).repeat(3, 1)
    z[1, :2], z[2, :6] = 98, 99
    scores, items = hashgnn.LSHIndex(rows=1).add(z).query(z[0], 3, min_score=0.75)
    assert (scores.tolist(), items.tolist()) == ([[1, 0.75, -torch.inf]], [[0, 1, -1]])


@pytest.mark.parametrize("cosine", [0.5, 0.8, 0.9])
def test_floats_follow_the_banding_law_of_their_angle(cosine):
    rng = torch.Generator().manual_seed(0)
    z, aside = torch.linalg.qr(torch.randn(3000, 256, 2, generator=rng)).Q.unbind(2)
    index = LSHIndex(0.8).add(z)
    pairs = index.candidates(3 * (cosine * z + (1 - cosine**2) ** 0.5 * aside))
    law = lsh.Banding(index.bands, index.rows).probability
    assert law(1 - np.arccos(0.8) / np.pi) >= 0.9
    assert_rate((pairs[0] == pairs[1]).sum() / 3000, law(1 - np.arccos(cosine) / np.pi), 3000)


def test_floats_are_ranked_by_cosine_and_stored(device, tmp_path):
    z = sketch("counts", 40, 9, 0)
    LSHIndex(0.7, bands=4).add(z[:9]).add(z[9:]).save(tmp_path / "i")
    index, found = LSHIndex.load(tmp_path / "i", device), np.zeros((6, 40), bool)
    found[tuple(index.candidates(z[:6].to(device)).cpu())] = True
    scores, items = index.query(z[:6].to(device), 3)
    expected = np.where(found, plain(z[:6], z), -np.inf)
    np.testing.assert_allclose(scores.cpu(), -np.sort(-expected)[:, :3], atol=1e-6)
    assert items[:, 0].tolist() == [-1, 1, 2, 3, 4, 5]  # A zero row matches nothing.
    assert (index.near_duplicates()[0] >= 0.7).all()
    with pytest.raises(hashgnn.InputError, match="holds nan"):
        index.add(z.to(device) / 0)
