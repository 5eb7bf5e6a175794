"""Tables are built once, and a source is folded in without a rebuild."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
import torch
from torch.testing import assert_close

import hashgnn
from hashgnn.links import model as models
from hashgnn.links.evidence import snapshot
from hashgnn.links.graph.problem import Problem
from hashgnn.links.model import Model
from tests.helpers import planted

X, EDGES, GROUPS = planted(6, 30, 0.35, 0.004)
ONE_WAY = EDGES[:, (EDGES[0] < EDGES[1]) == (EDGES.sum(0) % 3 == 0)]
ORDER = torch.randperm(ONE_WAY.size(1), generator=torch.Generator().manual_seed(0))
SIDED = {"num_nodes": (180, 180)}
KINDS = {
    "plain": (None, {}),
    "features": (X, {}),
    "directed": (None, {}),
    "sided": (None, SIDED),
    "ratings": ((X, X), SIDED | {"edge_weight": 1.0 + ORDER % 5}),
    "events": (None, SIDED | {"edge_time": ORDER}),
    "busy ratings": ((X, X), SIDED | {"edge_weight": 1.0 + ORDER % 5}),
    "busy events": (None, SIDED | {"edge_time": ORDER}),
    "messages": (None, {"edge_time": ORDER}),
    "directed events": (None, {"edge_time": ORDER}),
}


def fit(kind):
    x, options = KINDS[kind]
    predictor = hashgnn.LinkPredictor(64, 2, directed="directed" in kind)
    with mock.patch.object(snapshot, "_BUSY", 0 if "busy" in kind else snapshot._BUSY):
        return predictor.fit(x, ONE_WAY, **options)


@pytest.fixture(scope="module", params=KINDS)
def fitted(request):
    return fit(request.param)


@pytest.fixture
def shortlisted(monkeypatch):
    monkeypatch.setattr(Model, "exact_targets", 10)
    monkeypatch.setattr(models, "list_length", lambda count: 40)


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(name) or original(*given))
    return calls


def test_threads_share_tables_that_are_built_once(shortlisted, monkeypatch):
    predictor = fit("ratings")
    built = [count_calls(monkeypatch, models, name) for name in ("Snapshot", "Shortlists")]
    with ThreadPoolExecutor(4) as pool:
        lists = list(pool.map(lambda node: predictor.recommend(node, 5), range(40)))
    for name in ("known", "refused", "mask", "by_source"):
        built.append(count_calls(monkeypatch, Problem, name))
    scores, items = predictor.recommend(range(40), 5)
    predictor.recommend_from([1, 7], 5)
    assert [*map(len, built)] == [1, 1, 0, 0, 0, 0]
    assert_close(torch.cat([own for own, _ in lists]), scores, atol=1e-4, rtol=0)
    assert (torch.cat([own for _, own in lists]) == items).float().mean() > 0.98
    predictor.recommend(0, 5, block=[3])
    assert [*map(len, built[:2])] == [1, 1]
    assert_close(pickle.loads(pickle.dumps(predictor)).recommend(range(40), 5)[0], scores)


def test_the_latest_snapshots_are_kept(monkeypatch):
    predictor = fit("events")
    built = count_calls(monkeypatch, models, "Snapshot")
    for time, total in ((100, 1), (500, 2), (100, 2), (500, 2), (800, 3), (500, 3), (100, 4)):
        predictor.score(ONE_WAY[:, :3], time=time)
        assert len(built) == total


def test_a_known_source_that_is_folded_in_keeps_its_exact_rows(fitted):
    tables, node = fitted._model.snapshot, torch.tensor([7])
    guest = tables.of_guest(node, tables.links.select(node))
    name = "walks" if "walks" in tables.parts else "odd walks"
    for own, whole in zip(guest.parts[name], tables.parts[name], strict=True):
        assert_close(own.profile, whole.profile[:, node])
        assert torch.equal(own.source_peers.ids, whole.source_peers.select(node).ids)
    assert_close(guest.low_rank.whole[0], tables.low_rank.whole[0][:, node], atol=1e-4, rtol=0)


def test_a_known_source_without_news_gets_about_its_list(fitted):
    shared = [
        torch.isin(fitted.recommend_from([], 10, node=node)[1], fitted.recommend(node, 10)[1])
        for node in range(20)
    ]
    assert torch.cat(shared).float().mean() > 0.7


@pytest.mark.parametrize("exact", [True, False])
def test_a_new_source_gets_the_rest_of_its_group(fitted, exact, request):
    if not exact:
        request.getfixturevalue("shortlisted")
    for group in range(3):
        history = torch.arange(group, 48, 6)
        scores, found = fitted.recommend_from(history, 5)
        assert (GROUPS[found] == group).float().mean() >= 0.8
        assert not torch.isin(found, history).any()
        assert (scores.diff() <= 0).all()
    assert fitted.recommend_from([], 3)[0].isfinite().all()


@pytest.mark.parametrize("exact", [True, False])
def test_new_clicks_join_the_old_links(exact, request):
    if not exact:
        request.getfixturevalue("shortlisted")
    predictor, clicks = fit("ratings"), [*range(1, 120, 6)]
    before = predictor.recommend(0, 10)[1]
    found = predictor.recommend_from(clicks, 10, node=0)[1]
    newer = torch.cat([ONE_WAY, torch.tensor([[0] * 20, clicks])], 1)
    weights = torch.cat([KINDS["ratings"][1]["edge_weight"], torch.full((20,), 3.0)])
    rebuilt = predictor.with_graph(None, newer, edge_weight=weights).recommend(0, 10)[1]
    assert torch.isin(found, rebuilt).sum() >= 8
    assert (GROUPS[found] == 1).sum() > (GROUPS[before] == 1).sum()
    assert not torch.isin(found, ONE_WAY[1, ONE_WAY[0] == 0]).any()
    assert torch.equal(predictor.recommend(0, 10)[1], before)

    best = found[:2].tolist()
    rated = predictor.recommend_from(
        clicks + best[:1], 10, block=best[1:], node=0, edge_weight=[3] * 20 + [0]
    )
    assert not {*best} & {*rated[1].tolist()}
    assert predictor.recommend_from(clicks, 3, allow=[1, 5], pad=99)[1].tolist() == [5, 99, 99]
    assert 1 in predictor.recommend_from(clicks, 3, allow=[1, 5], repeats=True)[1]


def test_users_in_one_set_with_items_get_items(shortlisted):
    with pytest.warns(UserWarning, match="users and items"):
        predictor = hashgnn.LinkPredictor(64, 2).fit(None, ONE_WAY + torch.tensor([[0], [180]]))
    assert (predictor.recommend_from([180, 186], 10)[1] >= 180).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"history": [180]}, "history holds 180"),
        ({"history": ["a"]}, "pass row numbers"),
        ({"node": 180}, "node holds 180"),
        ({"node": [1, 2]}, "one list at a time"),
        ({"edge_weight": [1.0]}, "fitted without weights"),
        ({"block": EDGES}, "targets alone"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(hashgnn.InputError, match=words):
        fit("sided").recommend_from(**{"history": [1]} | arguments)
