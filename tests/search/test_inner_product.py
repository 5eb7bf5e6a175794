"""`metric="dot"`, in exact search and in the index."""

import math
import pickle

import pytest
import torch

import hashgnn
from hashgnn import InputError, LSHIndex, topk


def factors(count, width=10, seed=0):
    """Whole numbers, so that products are exact and tie often; a few rows are far longer."""
    rng = torch.Generator().manual_seed(seed)
    scales = 2 ** torch.empty(count, 1).geometric_(0.6, generator=rng).clamp(max=6)
    return torch.randint(-3, 4, (count, width), generator=rng) * scales


def best_of(items, query, allowed, k):
    found = sorted((-float(items[i] @ query), i) for i in allowed)[:k]
    return [(-score, i) for score, i in found] + [(-math.inf, -1)] * (k - len(found))


def as_lists(result):
    return [[*zip(s, i, strict=True)] for s, i in zip(*(t.tolist() for t in result), strict=True)]


@pytest.mark.parametrize("count", [1, 40])
def test_exact_search_is_its_definition(device, count, monkeypatch):
    monkeypatch.setattr("hashgnn.search.exact.SCORE_BLOCK", {"other": 64 * count})
    items, queries = factors(150), factors(count, seed=1)
    items[::2, 1:] = 0
    found = topk(items.to(device), queries.to(device), 7, metric="dot")
    assert as_lists(found) == [best_of(items, query, range(150), 7) for query in queries]


@pytest.mark.parametrize(
    ("rows", "max_bucket", "k"), [(1, 999, 3), (2, 20, 5), (3, 1, 2), (9, 99, 30)]
)
def test_the_index_ranks_the_longest_items_of_its_buckets(device, rows, max_bucket, k):
    rng = torch.Generator().manual_seed(0)
    items, queries = (factors(n, seed=n) + torch.rand(n, 10, generator=rng) for n in (200, 6))
    index = LSHIndex(bands=3, rows=rows, max_bucket=max_bucket, metric="dot").add(items.to(device))
    normals = index._normals.cpu().view(10, 3, rows)
    longest = sorted(range(200), key=lambda i: -items[i].norm())
    scores, found = index.query(queries.to(device), k)
    for query, own_scores, own in zip(queries, scores.tolist(), found.tolist(), strict=True):
        allowed = set()
        for band in normals.unbind(1):
            same = ((items @ band > 0) == (query @ band > 0)).all(1)
            allowed |= {*[i for i in longest if same[i]][: max(k, max_bucket)]}
        expected = best_of(items, query, allowed, k)
        assert own == [i for _, i in expected]
        assert own_scores == pytest.approx([score for score, _ in expected], rel=1e-4, abs=1e-2)


def test_an_item_is_found_as_often_as_its_angle_says_whatever_its_length():
    angle, trials = 0.9, 400
    item = torch.tensor([math.cos(angle), math.sin(angle)])
    items = torch.stack([0.01 * item, 100 * item])
    expected = 1 - (1 - (1 - angle / math.pi) ** 4) ** 2
    found = torch.cat(
        [
            LSHIndex(bands=2, rows=4, seed=seed, metric="dot")
            .add(items)
            .query(torch.eye(2)[0], 2)[1]
            for seed in range(trials)
        ]
    )
    assert {*map(tuple, found.tolist())} == {(1, 0), (-1, -1)}
    assert abs((found[:, 0] == 1).float().mean() - expected) < 4 * 0.5 / math.sqrt(trials)


def test_recall_at_the_defaults_where_cosine_fails(fast_device):
    rng = torch.Generator().manual_seed(0)
    items = (
        torch.randn(4000, 12, generator=rng) * torch.randn(4000, 1, generator=rng).mul(0.4).exp()
    )
    items, queries = items.to(fast_device), torch.randn(60, 12, generator=rng).to(fast_device)
    true = (queries @ items.t()).topk(10).indices

    def recall(metric):
        found = LSHIndex(metric=metric).add(items).query(queries)[1]
        return (found[:, :, None] == true[:, None]).any(2).float().mean()

    assert recall("dot") > 0.9 > 0.4 > recall("cosine")


def test_adding_storing_and_pickling_change_nothing(tmp_path):
    items, queries = factors(300), factors(9, seed=1)
    items[5], queries[0] = 0, 0
    whole, grown = LSHIndex(metric="dot").add(items), LSHIndex(metric="dot").add(items[:0])
    assert grown.query(queries, 2)[1].unique().tolist() == [-1]
    for part in torch.nn.Parameter(items).split(70):
        grown.add(part).query(queries)
    grown.save(tmp_path / "i")
    for other in (grown, LSHIndex.load(tmp_path / "i"), pickle.loads(pickle.dumps(grown))):
        assert as_lists(other.query(queries)) == as_lists(whole.query(queries))
    scores, found = whole.query(queries, min_score=300)
    assert 0 < (found >= 0).sum() == (scores >= 300).sum() < found.numel()
    assert {*whole.query(queries[1])[1][0].tolist()} <= {*whole.candidates(queries[1])[1].tolist()}


ONES, IDS = torch.ones(3, 4), torch.ones(3, 4, dtype=torch.int32)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: topk(ONES, metric="l2"), "'l2'.*'dot'"),
        (lambda: LSHIndex(metric="inner"), "'inner'.*'dot'"),
        (lambda: topk(IDS, metric="dot"), "sampled ids; drop metric"),
        (lambda: LSHIndex(metric="dot").add(IDS), "sampled ids; drop metric"),
        (lambda: topk(ONES * math.nan, ONES, metric="dot"), "z holds nan"),
        (lambda: topk(ONES * math.inf, ONES * 0, metric="dot"), "z holds inf"),
        (
            lambda: topk(ONES * 1e30, torch.tensor([[0], [1e15]]) * ONES[0], metric="dot"),
            "z holds 1e.30; rescale",
        ),
        (lambda: LSHIndex(metric="dot").add(ONES * 1e30), "1e.30; rescale"),
        (lambda: LSHIndex(metric="dot").add(ONES).query(ONES * math.nan), "queries holds nan"),
        (lambda: LSHIndex(metric="dot").add(ONES).query(ONES[:, :2]), "width 2"),
        (lambda: LSHIndex(metric="dot").query(ONES), "no items"),
        (lambda: LSHIndex(metric="dot", rows=31), "31.*to 30"),
        (lambda: LSHIndex(metric="dot").add(ONES).near_duplicates(), "without metric"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call()


def test_a_threshold_of_one_finds_an_item_along_the_query():
    assert hashgnn.LSHIndex(1, metric="dot").add(torch.eye(4)).query(torch.eye(4)[2], 1)[1] == 2
