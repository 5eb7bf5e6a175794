"""Users and items, direction, weights, time, other relations and new nodes."""

import datetime

import numpy as np
import pytest
import torch
from torch_geometric.data import Data, HeteroData

import hashgnn
from hashgnn.tasks import link_metrics, split_links

RATES = "user", "rates", "item"


def noise(high, *shape, seed=0):
    return torch.randint(high, shape, generator=torch.Generator().manual_seed(seed))


def grouped(count, sources, targets, seed=0):
    """Pairs whose ends are equal modulo 8."""
    u = noise(sources, count, seed=seed)
    return torch.stack([u, noise(targets // 8, count, seed=seed + 1) * 8 + u % 8])


def predictor(**settings):
    return hashgnn.LinkPredictor(128, 3, **settings)


def auc(model, links, **options):
    return link_metrics(*(model.score(pairs, **options) for pairs in links))["auc"]


def ratings(edges, users, items):
    data = HeteroData()
    data["user"].num_nodes, data["item"].num_nodes = users, items
    data[RATES].edge_index = edges
    return data


RANDOM, TIMES = noise(400, 2, 6000), noise(2000, 6000, seed=1)
KINDS = {
    "directed": {"directed": True},
    "weighted": {"edge_weight": noise(9, 6000, seed=2) + 1.0},
    "two sets": {"num_nodes": (400, 400)},
    "timed": {"edge_time": TIMES},
    "timed and directed": {"edge_time": TIMES, "directed": True},
    "timed ratings": {"edge_time": TIMES / 7, "num_nodes": (400, 400), "edge_weight": TIMES + 1},
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_nothing_leaks_and_a_file_keeps_the_scores(kind, tmp_path):
    split = split_links(RANDOM, **KINDS[kind], valid=0)
    model = predictor(directed=split.directed).fit(None, split.train)
    seen = {"edge_index": split.events, "time": split.test_time}
    assert abs(auc(model, split.test, **seen) - 0.5) < 0.04  # The standard error is 0.012.
    model.save(tmp_path / "p")
    loaded = hashgnn.LinkPredictor.load(tmp_path / "p")
    assert torch.equal(loaded.score(RANDOM[:, :99]), model.score(RANDOM[:, :99]))
    assert repr(loaded) == repr(model)


@pytest.mark.parametrize("name", ["rev_rates", "is_rated_by"])
@pytest.mark.slow
def test_a_reverse_relation_gives_nothing_away(name):
    split = split_links(RANDOM, num_nodes=(400, 400), valid=0)
    data = ratings(split.train.edge_index, 400, 400)
    expected = predictor().fit(data, edge_type=RATES).score(RANDOM)
    data["item", name, "user"].edge_index = (
        RANDOM if "rev" in name else split.train.edge_index
    ).flip(0)
    model = predictor().fit(data, edge_type=RATES)
    assert torch.equal(model.score(RANDOM), expected)
    assert abs(auc(model, split.test) - 0.5) < 0.04


def test_users_get_items():
    split = split_links(grouped(1500, 240, 80), num_nodes=(240, 80))
    model = predictor().fit(None, split.train.edge_index, num_nodes=(240, 80))
    assert auc(model, split.test) > 0.9
    scores, items = model.recommend(None, 2)
    assert (items % 8 == torch.arange(240)[:, None] % 8).float().mean() > 0.9
    torch.testing.assert_close(
        scores[:, 0], model.score(torch.stack([torch.arange(240), items[:, 0]]))
    )
    assert not torch.isin(
        torch.arange(240) * 80 + items[:, 0], torch.tensor([80, 1]) @ split.train.edge_index
    ).any()


def test_other_relations_are_evidence(tmp_path):
    """Most users have rated nothing, but all are in a club."""
    data = ratings(grouped(300, 800, 80), 800, 80)
    links = grouped(500, 800, 80, seed=5), torch.stack([noise(800, 500), noise(80, 500, seed=9)])
    alone = auc(predictor().fit(data), links)
    data["club"].num_nodes = 8
    data["user", "in", "club"].edge_index = torch.stack([torch.arange(800), torch.arange(800) % 8])
    predictor().fit(data, edge_type=RATES).save(tmp_path / "p")
    model = hashgnn.LinkPredictor.load(tmp_path / "p")
    assert auc(model, links) > max(0.85, alone + 0.15)
    assert torch.equal(model.score(links[0], x=data), model.score(links[0]))
    assert auc(model, links, edge_index=data[RATES].edge_index, num_nodes=(805, 81)) > 0.85


def test_direction():
    edges = grouped(1500, 240, 240).sort(0).values
    split = split_links(edges, directed=True)
    model = predictor(directed=True).fit(None, split.train)
    assert auc(model, (split.test.positive, split.test.positive.flip(0))) > 0.9


@pytest.mark.slow
def test_weights_tell_ties_from_noise():
    ties = grouped(900, 240, 240)
    edges = torch.cat([ties, noise(240, 2, 2500, seed=3)], 1)
    weights = torch.where(torch.arange(3400) < 900, 30.0, 1.0)
    links = grouped(500, 240, 240, seed=7), noise(240, 2, 500, seed=9)
    model = predictor().fit(Data(edge_index=edges, edge_weight=weights, num_nodes=240))
    assert auc(model, links) > max(0.8, auc(predictor().fit(None, edges), links) + 0.1)


@pytest.fixture(scope="module")
def chat():
    """Each message is answered a few steps later. Many share their time."""
    sent, times = noise(150, 2, 700), torch.arange(700) // 2
    edges, times = torch.cat([sent, sent.flip(0)], 1), torch.cat([times, times + 3])
    split = split_links(edges, edge_time=times, directed=True, valid=0)
    return predictor(directed=True).fit(None, split.train), split, edges, times


def test_recent_events_count(chat):
    model, split, *_ = chat
    assert auc(model, split.test, edge_index=split.events, time=split.test_time) > 0.7
    assert auc(model, split.test) < 0.6


@pytest.mark.parametrize("now", [-5, 0, 1, 200, 331])
def test_a_pair_sees_nothing_from_its_own_time_or_later(chat, now):
    model, _, edges, times = chat
    pairs, earlier = torch.cat([edges[:, times == now], noise(150, 2, 50)], 1), times < now
    expected = model.score(pairs, edges[:, earlier], times[earlier], now)
    assert torch.equal(model.score(pairs, edges.flip(1), times.flip(0), now), expected)
    mixed = torch.cat([torch.full_like(pairs[0], now), torch.full_like(pairs[0], 340)])
    found, later = model.score(pairs.repeat(1, 2), edges, times, mixed).chunk(2)
    torch.testing.assert_close(found, expected)
    assert not torch.allclose(later, expected)


def test_times_may_be_dates_or_nanoseconds(chat):
    model, _, edges, times = chat
    expected, days = (
        model.score(edges[:, :9], edges, times, 99),
        np.datetime64("2020-01-01") + times.numpy(),
    )
    noon = datetime.datetime(2020, 4, 8, 12, tzinfo=datetime.UTC)
    for stamps, now in ((days, noon), (days.tolist(), days[198]), (times + 2**62, 99 + 2**62)):
        assert torch.equal(model.score(edges[:, :9], edges, stamps, now), expected)


def test_earlier_partners_return_on_request(chat):
    model, split, *_ = chat
    known = torch.tensor([150, 1]) @ split.train.edge_index
    for repeats in (False, True):
        lists = (
            torch.arange(150)[:, None] * 150 + model.recommend(None, 99, repeats=repeats)[1].abs()
        )
        assert torch.isin(lists, known).any() == repeats


def test_new_nodes_are_scored_from_edges_or_from_features_alone():
    x, edges = torch.eye(8)[torch.arange(248) % 8], grouped(2500, 240, 240)
    model, new = predictor().fit(x[:240], edges), torch.arange(240, 248).repeat(20)
    links = [torch.stack([new, noise(29, 160) * 8 + new % 8 + shift]) for shift in (0, 1)]
    assert auc(model, links, x=x) > 0.95
    newer = torch.cat([edges, torch.stack([new[:24], noise(30, 24, seed=4) * 8 + new[:24] % 8])], 1)
    assert auc(predictor().fit(None, edges), links, edge_index=newer) > 0.95
    assert model.score(links[0], newer).isfinite().all()
    assert (model.with_graph(x).recommend(new[:8], 3)[1] % 8 == new[:8, None] % 8).all()


def test_a_new_item_is_scored_from_its_features():
    x, users = torch.eye(8)[torch.arange(408) % 8], torch.arange(240)
    model = predictor().fit((None, x[:400]), grouped(3000, 240, 400), num_nodes=(240, None))
    links = [torch.stack([users, 400 + (users + shift) % 8]) for shift in (0, 1)]
    assert auc(model, links, x=(None, x)) > 0.9


def test_misuse(chat):
    timed, _, edges, times = chat
    plain, data = predictor().fit(None, edges), ratings(edges, 150, 150)
    data["user", "views", "item"].edge_index = edges[:, :9]
    for call, words in [
        (lambda: timed.score(edges, edges), "fitted with times"),
        (lambda: timed.score(edges, edge_time=times), "pass edge_index"),
        (lambda: timed.score(edges, time=times[:3]), "1400 numbers or dates"),
        (lambda: timed.score(edges, time=float("nan")), "holds nan"),
        (lambda: plain.score(edges, time=3), "fit with edge_time"),
        (lambda: plain.score(edges, x=torch.randn(150, 3)), "fitted without features"),
        (lambda: plain.score(edges + 1), "newer edge_index"),
        (lambda: plain.score(edges, num_nodes=9), "count the old nodes too"),
        (lambda: plain.recommend(None, allow=times > 0), "mask of 1400"),
        (lambda: predictor().fit(None, edges, edge_time=times * 0), "one time"),
        (lambda: predictor().fit(None, edges, num_nodes=(150, 9)), "Row 1 of edge_index holds 149"),
        (lambda: predictor().fit(torch.eye(150), edges, num_nodes=(150, 150)), "x is a pair"),
        (lambda: predictor().fit(data), "one of .*views"),
    ]:
        with pytest.raises(hashgnn.InputError, match=words):
            call()
