import csv
import json
import logging
from functools import partial

import numpy as np
import pyarrow.parquet
import pytest
import torch

import hashgnn
from hashgnn import lsh, ops
from hashgnn.search.knn import cells, graph, postings, trials, visits
from tests.search.test_similarity import close, each_kind, plain, sketch


def others(z):
    scores = plain(z, z)
    np.fill_diagonal(scores, -np.inf)
    return scores


def clustered(kind, count, spread=0.7):
    rng = torch.Generator().manual_seed(0)
    x = torch.randn(count // 50, 16, generator=rng).repeat(50, 1)
    x += spread * torch.randn(count, 16, generator=rng)
    families = {"ids": lsh.PStable(48, width=6.0), "bits": lsh.SimHash(3072)}
    return families[kind](x) if kind in families else x


def recall_of(z, scores, index):
    """Also checks that the lists are sound."""
    rows, k = torch.arange(len(z))[:, None], index.size(1)
    true = hashgnn.pairwise_similarity(z).fill_diagonal_(-2)
    assert (torch.cat([index, rows], 1).sort().values.diff() > 0).all()
    assert (scores.diff() <= 0).all()
    close(scores, true.gather(1, index))
    return float((scores >= true.topk(k).values[:, -1:] - 1e-6).float().mean())


@pytest.fixture
def approximate(monkeypatch, caplog):
    """As if the sketch were large. Gives the number of pairs compared so far."""
    monkeypatch.setattr(graph, "CHEAP", {"other": 0})
    for module, name in ((trials, "cells_cost"), (cells, "cells_cost"), (cells, "shortlist_cost")):
        monkeypatch.setattr(module, name, lambda *_: 0)
    monkeypatch.setattr(cells, "PROBE_COST", 0)
    compared, keep_best = [], ops.keep_best
    monkeypatch.setattr(ops, "keep_best", lambda *a: compared.append(a[1].numel()) or keep_best(*a))
    caplog.set_level(logging.INFO, "hashgnn")
    return lambda: sum(compared)


@each_kind
@pytest.mark.parametrize("k", [1, 7, 500])
def test_small_sketches_are_searched_exactly(fast_device, kind, width, k):
    z = sketch(kind, 60, width, 0)
    z[20:40] = z[50]
    expected, k_at_most = others(z), min(k, 59)
    scores, index = hashgnn.knn_graph(z.to(fast_device), k)
    close(scores, -np.sort(-expected)[:, :k_at_most])
    close(scores, np.take_along_axis(expected, index.cpu().numpy(), 1))
    if kind != "counts":
        assert index.tolist() == np.argsort(-expected, kind="stable")[:, :k_at_most].tolist()


@pytest.mark.parametrize("kind", ["floats", "ids", "bits"])
@pytest.mark.parametrize("recall", [0.6, 0.95])
def test_the_stated_recall_holds_on_all_rows(kind, recall, approximate, caplog):
    z = clustered(kind, 3000)
    before = z.clone()
    scores, index = hashgnn.knn_graph(z, 5, recall=recall)
    assert approximate() < 0.6 * len(z) ** 2
    assert recall <= recall_of(z, scores, index) < 1
    assert "which gave a recall of" in caplog.text
    assert torch.equal(z, before)


@pytest.mark.parametrize("kind", ["floats", "ids", "bits"])
@pytest.mark.parametrize("k", [3, 40])
def test_tiles_find_what_the_loop_over_cells_finds(kind, k, monkeypatch):
    z, rows = clustered(kind, 1000), torch.arange(0, 1000, 3)
    search = partial(cells.Cells(z, 5, 0)._search, z, k, 0.2, 4, 30, rows)  # Some cells are cut.
    expected = search()
    monkeypatch.setattr(visits, "_span_by_span", visits._in_tiles)
    monkeypatch.setattr(visits, "_HELD", 900 * k)
    monkeypatch.setattr(visits, "SCORE_BLOCK", {"other": 40_000})
    assert torch.equal(search().sort().values, expected.sort().values)


@pytest.mark.parametrize(("k", "width"), [(1, 1), (3, 1200), (40, 90), (300, 700)])
def test_keep_best(device, k, width):
    scores = torch.randn(3, width, generator=torch.Generator().manual_seed(0)).round(decimals=1)
    scores[0].clamp_(max=1)  # Many tie for the best.
    best, rows = torch.full((4, k), ops.ranks.WORST, device=device), torch.tensor([3, 0, 2])
    for first in (0, width):  # The second block ties with the first.
        best = ops.keep_best(best, scores.to(device), first, rows.to(device))
    expected = scores.repeat(1, 2).argsort(dim=1, descending=True, stable=True)[:, :k]
    found = ops.ranks.best_first(best)[1].to("cpu")
    assert torch.equal(found[rows], expected)
    assert (found[1] == -1).all()


@each_kind
def test_match_tiles(device, kind, width):
    a, b = (sketch(kind, 2 * n, width, n).view(2, n, -1) for n in (3, 5))
    found = ops.match_tiles(a.to(device), b.to(device))
    for tile in range(2):
        close(found[tile], plain(a[tile], b[tile]))


def test_the_seed_alone_decides(approximate):
    z = clustered("floats", 1000)
    first, again, other = (hashgnn.knn_graph(z, seed=seed)[1] for seed in (-1, -1, 2))
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


def test_rows_with_no_structure_and_a_recall_of_one(approximate):
    z = torch.randn(1000, 64, generator=torch.Generator().manual_seed(0))
    assert recall_of(z, *hashgnn.knn_graph(z)) >= 0.9
    assert recall_of(z, *hashgnn.knn_graph(z, recall=1)) == 1


@pytest.mark.parametrize("flood", ["identical", "scaled", "zero"])
def test_a_flood_of_like_rows_is_not_quadratic(flood, approximate):
    z = clustered("floats", 1000)
    scales = {"identical": 1, "scaled": torch.linspace(1, 2, 29_000)[:, None], "zero": 0}[flood]
    z = torch.cat([z, scales * z[:1].expand(29_000, -1)])
    scores, index = hashgnn.knn_graph(z, 3)
    assert approximate() < 0.15 * len(z) ** 2
    close(scores[1000:], np.full((29_000, 3), flood != "zero"))
    assert (index != torch.arange(len(z))[:, None]).all()


def test_an_inverted_index_is_exact_until_it_is_cut_short(fast_device):
    z = sketch("ids", 900, 20, 0)
    z[:, 10:] = torch.randint(99, (900, 10), generator=torch.Generator().manual_seed(0))
    rows, index = torch.arange(900, device=fast_device), postings.Postings(z.to(fast_device), 4)
    found = index.ladder(rows)[-1].search(rows)
    assert found.tolist() == np.argsort(-plain(z, z), kind="stable")[:, :4].tolist()
    cut, ids = index._search(64, 40, rows), z.numpy()
    for row in range(0, 900, 50):
        votes = np.zeros(900)
        for position in np.flatnonzero(ids[row] != -1):
            sharing = np.flatnonzero(ids[:, position] == ids[row, position])
            start = max(0, min(np.searchsorted(sharing, row) - 32, len(sharing) - 64))
            votes[sharing[start : start + 64]] += 1
        assert cut[row].tolist() == np.argsort(-votes, kind="stable")[:40].tolist()


@pytest.mark.parametrize(("count", "runs"), [(9, 3), (700, 300), (5000, 4)])
def test_most_listed(device, count, runs):
    rng = np.random.default_rng(0)
    items = np.concatenate([rng.permutation(count), rng.permutation(count)]).astype(np.int32)
    starts = rng.integers(min(5, count - 8), size=(2, runs)) + count * rng.integers(
        2, size=runs
    ) * (runs < 99)
    sizes = rng.integers(min(count, 40), size=(2, runs))
    sizes[1, 1:] = 0
    given = (torch.tensor(part, device=device) for part in (items, starts, sizes))
    times, best = ops.ranks.best_first(ops.most_listed(*given, count, 6))
    for row in range(2):
        listed = [i for s, n in zip(starts[row], sizes[row], strict=True) for i in items[s : s + n]]
        tally = np.bincount(listed, minlength=count)
        assert best[row].tolist() == np.argsort(-tally, kind="stable")[:6].tolist()
        assert times[row].tolist() == sorted(tally, reverse=True)[:6]


def test_few_rows_and_misuse():
    assert [hashgnn.knn_graph(torch.ones(n, 3))[1].shape for n in range(3)] == [
        (0, 0),
        (1, 0),
        (2, 1),
    ]
    for call, message in [
        (lambda: hashgnn.knn_graph(torch.ones(3, 2), 0), "k is 0"),
        (lambda: hashgnn.knn_graph(torch.ones(3, 2), recall=90), "recall is 90"),
        (lambda: hashgnn.knn_graph(torch.ones(3, 2) / 0), "holds inf"),
        (lambda: hashgnn.knn_graph(torch.ones(3, 2).double()), "float32"),
    ]:
        with pytest.raises(hashgnn.InputError, match=message):
            call()


def test_the_command_writes_every_list(cli, tmp_path):
    z, ids = clustered("floats", 50), ["=1+1", "007", 'a,"b"', *map(str, range(47))]
    z[-1] = 0
    hashgnn.save(path := tmp_path / "z.sketch", z, ids=ids)
    scores, index = hashgnn.knn_graph(z, 2)
    for name in ("n.csv", "n.parquet"):
        assert "98 neighbours" in cli("similar", path, "--all", "-k", 2, "-o", tmp_path / name)[1]
    table = pyarrow.parquet.read_table(tmp_path / "n.parquet").to_pydict()
    assert table == {
        "node": np.repeat(ids[:-1], 2).tolist(),
        "similar": [ids[i] for i in index[:-1].flatten()],
        "rank": [1, 2] * 49,
        "score": scores[:-1].flatten().tolist(),
    }
    lines = list(csv.DictReader((tmp_path / "n.csv").read_text().splitlines()))
    assert [line["node"] for line in lines[:6:2]] == ["'=1+1", "007", 'a,"b"']
    printed = json.loads(cli("similar", path, "--all", "-k", 2, "--json")[1])
    assert [line["similar"] for line in printed] == table["similar"]
    assert "2 neighbours" in cli("similar", path, "007", "-k", 2, "-o", tmp_path / "one.csv")[1]
    for words, message in [
        ((), "or pass --all"),
        (("007", "--all"), "not both"),
        (("--all", "-o", tmp_path / "n.txt"), ".parquet"),
        (("--all", "--explain", "-o", tmp_path / "n.csv"), "drop one"),
    ]:
        status, _, errors = cli("similar", path, *words)
        assert (status != 0, message in errors) == (True, True)


@pytest.mark.parametrize("model", [hashgnn.FastRP(), hashgnn.HashGNN(), hashgnn.NodeSig(2048)])
def test_recall_on_real_sketches(data, model):
    network = hashgnn.read_graph(data / "csv/facebook/edges.csv")
    z, rows = model(None, network.edge_index), slice(None, None, 11)
    least = hashgnn.topk(z, z[rows], 11)[0][:, -1:]
    assert (hashgnn.knn_graph(z)[0][rows] >= least - 1e-6).float().mean() >= 0.9
