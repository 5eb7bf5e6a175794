"""Each kind of evidence against its definition, on graphs too small for any pruning."""

import itertools

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import hashgnn
from hashgnn.core.hashing import generator
from hashgnn.inputs.edges import EdgeList
from hashgnn.inputs.features import nonzero_rows
from hashgnn.links.evidence.history import History, Past, checkpoints
from hashgnn.links.evidence.low_rank import Factors, LowRank
from hashgnn.links.evidence.walks import PageRank, Steps, WalkCounts
from hashgnn.links.graph.arguments import Given, as_problem
from hashgnn.links.graph.problem import merge_repeats
from hashgnn.links.serving.ranking import best_of_rows
from hashgnn.links.training import examples

N = 24
U, V = torch.cartesian_prod(torch.arange(N), torch.arange(N)).t().contiguous()
EVENTS = st.lists(st.tuples(*[st.integers(0, 4)] * 3, st.integers(1, 3)), min_size=1, max_size=30)


def matrices(symmetric):
    """A weighted adjacency, and the same divided by the roots of its degrees plus 1."""
    draws = torch.rand(2, N, N, generator=torch.Generator().manual_seed(0))
    a = (draws[0] * (draws[1] < 0.15)).fill_diagonal_(0)
    a = a + a.t() if symmetric else a
    return a, a / ((a.sum(1, keepdim=True) + 1) * (a.sum(0) + 1)).sqrt()


@pytest.mark.parametrize("symmetric", [True, False])
def test_walks(symmetric):
    a, s = matrices(symmetric)
    walks = WalkCounts(Steps(nonzero_rows(a), symmetric), N)
    two = (s @ s.t()).fill_diagonal_(0)
    assert_close(walks.between(U, V, walks).count_features[0][0], (a.sign() @ a.sign().t())[U, V])
    three = walks.from_end(U, V, walks).count_features[0]
    assert_close(three[0], (two.sign() @ a.sign())[U, V])
    assert_close(three[1], (two @ s)[U, V])
    assert_close(three[4], (two**2 @ s**2)[U, V])


def test_page_rank():
    a, _ = matrices(symmetric=True)
    walk, ranks = a / a.sum(1, keepdim=True), torch.eye(N)
    for _ in range(5):
        ranks = 0.3 * torch.eye(N) + 0.7 * walk @ ranks
    found = PageRank(nonzero_rows(a), Steps(nonzero_rows(a), True), N)
    assert_close(found.between(U, V, found).count_features[0][1], (ranks @ ranks.t())[U, V])
    assert_close(found.from_end(U, V, found).count_features[0][1], (ranks @ walk.t())[U, V])


@pytest.mark.parametrize("symmetric", [True, False])
def test_low_rank_is_the_truncated_singular_value_decomposition(symmetric):
    a, s = matrices(symmetric)
    left, values, right = torch.linalg.svd(s)
    roots = ((a.sum(1, keepdim=True) + 1) * (a.sum(0) + 1)).sqrt()
    low_rank = LowRank(Steps(nonzero_rows(a), symmetric), torch.ones(N, dtype=torch.bool), 20, 0)
    for rank, found in zip(
        (1, 2, 5), low_rank.from_end(U, V, low_rank).count_features[0], strict=False
    ):
        expected = left[:, :rank] * values[:rank] @ right[:rank] * roots
        assert_close(found, expected[U, V], atol=1e-3, rtol=0)


def test_factors_are_the_truncated_decomposition_of_the_block_from_users_to_items():
    a, items = matrices(symmetric=False)[0], torch.arange(N) >= 10
    a = a * (~items[:, None] & items)
    a, chosen = a + a.t(), ~items[U] & items[V]
    roots = ((a.sum(1, keepdim=True) + 1) * (a.sum(0) + 1)).sqrt()
    left, values, right = torch.linalg.svd((a / roots).triu())
    factors = Factors(Steps(nonzero_rows(a), True), items, 20, 0)
    found = factors.between(U[chosen], V[chosen], factors).count_features[0]
    for rank, rebuilt in zip((1, 2, 5), found, strict=False):
        expected = left[:, :rank] * values[:rank] @ right[:rank] * roots
        assert_close(rebuilt, expected[U, V][chosen], atol=1e-3, rtol=0)


def test_busy_users_get_the_shorter_list_of_evidence_and_a_file_keeps_it(tmp_path):
    edges = torch.stack([torch.arange(600) // 20, torch.arange(600) * 7 % 97])
    for count, short in ((600, True), (400, False)):
        fitted = hashgnn.LinkPredictor(32, 2).fit(None, edges[:, :count], num_nodes=(30, 97))
        fitted.save(tmp_path / "p")
        loaded = hashgnn.LinkPredictor.load(tmp_path / "p")
        assert torch.equal(loaded.score(edges), fitted.score(edges))
        # The head goes on reading what it was trained on, whatever a newer graph is like.
        newer = loaded.with_graph(None, edges[:, : 1000 - count])
        assert newer.score(edges).isfinite().all()
        assert ("pagerank" not in newer._model.snapshot.parts) == short


@given(st.lists(st.lists(st.integers(-2, 2), max_size=12), min_size=1, max_size=12))
def test_best_of_rows(table):
    table = [*table, *[[]] * (9 * (len(table) % 2))]  # Half of the tables are too uneven to pad.
    entries = [(i, 20 - j, score) for i, row in enumerate(table) for j, score in enumerate(row)]
    rows, ids, scores = torch.tensor(entries, dtype=torch.int64).view(-1, 3).t().contiguous()
    best, found = best_of_rows(rows, ids, scores.float(), len(table), 3)
    for i, row in enumerate(table):
        expected = [*sorted((-s, 20 - j) for j, s in enumerate(row)), *[(torch.inf, -1)] * 3][:3]
        assert list(zip((-best[i]).tolist(), found[i].tolist(), strict=True)) == expected


@given(EVENTS, st.booleans())
def test_tidy(events, symmetric):
    sums, merged = {}, {}
    for u, v, time, weight in events:
        sums[time, u, v] = sums.get((time, u, v), 0) + weight
    for (time, u, v), weight in sums.items():
        key = (time, *sorted((u, v))) if symmetric else (time, u, v)
        merged |= {key: max(weight, merged.get(key, 0))} if u != v else {}
    table = torch.tensor(events).t()
    pairs, weights, times, *_ = merge_repeats(
        EdgeList(table[:2], table[3].float(), table[2]), symmetric
    )
    keys = zip(times.tolist(), *pairs.tolist(), strict=True)
    assert list(zip(keys, weights.tolist(), strict=True)) == sorted(merged.items())


@given(EVENTS, st.integers(0, 5))
def test_history(events, now):
    table = torch.tensor(events).t()
    problem = as_problem(Given(None, table[:2], 5, None, table[2]), directed=True)
    seen = sorted({(t, u, v) for u, v, t, _ in events if t < now and u != v})
    pairs = list(itertools.product(range(5), repeat=2))
    moments = torch.full((25,), len(seen))
    past = Past(History(problem), moments, moments > 0)
    found = past.from_end(*torch.tensor(pairs).t(), past).count_features
    for i, (u, v) in enumerate(pairs):
        groups = (lambda a, b, u=u, v=v: (a, b) == (u, v)), (lambda a, b, u=u: u in (a, b))
        for (count, fresh), belongs in zip((found[:2], found[2:4]), groups, strict=True):
            times = [t for t, *ends in seen if belongs(*ends)]
            ages = [sum(later > t for later, *_ in seen) for t in reversed(times)]
            assert count[i] == len(times)
            assert fresh[:2, i].tolist() == pytest.approx([*(1 / (1 + a) for a in ages), 0, 0][:2])


@given(st.lists(st.integers(0, 60), min_size=1, max_size=200), st.integers(0, 61))
def test_checkpoints_keep_up_and_do_not_look_ahead(times, now):
    times = torch.tensor(sorted(times))
    moment = int((times < now).sum())
    cuts = checkpoints(times)
    assert cuts[cuts <= moment].tolist() == checkpoints(times[:moment]).tolist()
    assert cuts[cuts <= moment][-1] >= moment / 1.1 - 1


@pytest.mark.parametrize("kind", ["undirected", "directed", "two sets"])
def test_offsets_undo_the_preference_for_likely_wrong_answers(kind):
    """Weighted by them, the wrong answers are five uniform pairs for each link."""
    nodes = torch.arange(3000) % 300
    edges = torch.stack(
        [nodes, (nodes + torch.from_numpy(generator(0).integers(1, 20, 3000))) % 300]
    )
    counts = (300, 300) if kind == "two sets" else 300
    problem = as_problem(Given(None, edges, counts), kind == "directed")
    found = examples.make_examples(problem, None, 3, 16, 0, generator(0))
    weights, free = found.offsets[~found.truth].exp(), 1 - problem.known().ids.numel() / 300**2
    assert weights.sum() / found.truth.sum() == pytest.approx(5 * free, rel=0.04)
    assert weights.min() < 0.1
