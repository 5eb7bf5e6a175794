"""Splits, metrics and heuristics."""

import itertools

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import hashgnn
from hashgnn.tasks import baselines, heuristics, link_metrics, ranking_metrics, split_links
from hashgnn.tasks.sampling import sample_non_edges
from hashgnn.tasks.scorers import NodeFeatures, make_scorer
from tests.helpers import random_graph


def unordered(pairs):
    return [frozenset(pair) for pair in pairs.t().tolist()]


def test_an_undirected_split_is_a_partition_with_clean_negatives():
    _, edge_index = random_graph(30, 200)
    edges = set(unordered(edge_index))
    split = split_links(edge_index, num_nodes=32, seed=1)
    train = set(unordered(split.train.edge_index))
    held = unordered(split.valid.positive) + unordered(split.test.positive)
    negatives = unordered(split.valid.negative) + unordered(split.test.negative)
    assert train | set(held) == edges
    assert len(train) + len(held) == len(edges)
    assert len(set(negatives) - edges) == len(held)
    assert all(len(pair) == 2 for pair in held + negatives)
    assert split.test.positive.size(1) == round(0.2 * sum(len(edge) == 2 for edge in edges))
    assert split.train.num_nodes == 32
    assert set(map(tuple, split.train.edge_index.t().tolist())) == {
        (u, v) for u, v in edge_index.t().tolist() if frozenset((u, v)) in train
    }
    again = split_links(edge_index[:, :200].flip(1), num_nodes=32, seed=1)
    assert all(map(torch.equal, again.test, split.test))
    assert not torch.equal(split_links(edge_index, seed=2).test.positive, split.test.positive)


def test_a_directed_split_keeps_directions_and_weights():
    edge_index = torch.tensor([[1, 2, 3, 4, 5], [0, 1, 2, 3, 4]])
    split = split_links(edge_index, edge_index[0] * 1.0, valid=0, test=0.4, directed=True)
    assert (split.test.positive.diff(dim=0) == -1).all()
    assert split.train.edge_weight.tolist() == split.train.edge_index[0].tolist()
    assert (split.train.num_edges, split.valid.positive.size(1)) == (3, 0)


@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6))))
def test_asking_for_too_many_non_edges_gives_each_once(edges):
    listed = np.array(list(edges), np.int64).reshape(-1, 2).T
    drawn = unordered(torch.tensor(sample_non_edges(listed, 7, 99, np.random.default_rng(0))))
    expected = set(map(frozenset, itertools.combinations(range(7), 2))) - set(map(frozenset, edges))
    assert (set(drawn), len(drawn)) == (expected, len(expected))


def test_a_complete_graph_has_nothing_to_rank():
    with pytest.raises(hashgnn.InputError, match="complete"):
        split_links(torch.combinations(torch.arange(6)).t())


def test_metrics_by_hand():
    found = link_metrics(torch.tensor([4.0, 2, 0]), torch.tensor([3.0, 2, 1]), hits=[1, 2, 3, 4])
    expected = {"auc": 4.5 / 9, "ap": (1 + 2 / 4 + 3 / 6) / 3, "mrr": (1 + 1 / 2.5 + 1 / 4) / 3}
    assert found == pytest.approx(expected | {"hits@1": 1 / 3, "hits@2": 1 / 3, "hits@3": 2 / 3})
    own = link_metrics(torch.tensor([1.0, 5]), torch.tensor([[0.0, 1], [9, 9]]), hits=[2])
    assert (own["mrr"], own["hits@2"]) == pytest.approx(((1 / 1.5 + 1 / 3) / 2, 0.5))


def test_heuristics_equal_networkx(monkeypatch):
    monkeypatch.setattr(heuristics, "_CHUNK", 50)
    graph, pairs = nx.karate_club_graph(), list(itertools.combinations(range(34), 2))
    edge_index = torch.tensor([*graph.edges, (0, 0)]).t()
    found = heuristics.SimpleGraph(hashgnn.Graph(edge_index)).overlap(np.array(pairs).T)
    assert found[:, 0].tolist() == [len(nx.common_neighbors(graph, *pair)) for pair in pairs]
    for column, index in ((1, nx.adamic_adar_index), (2, nx.resource_allocation_index)):
        assert found[:, column] == pytest.approx([score for *_, score in index(graph, pairs)])


def test_a_split_of_users_and_items():
    edges = torch.cartesian_prod(torch.arange(30), torch.arange(4)).t()[:, ::3]
    split = split_links(edges, edges[0] + 1.0, num_nodes=(30, 4))
    train, valid, test, *wrong = (
        set(map(tuple, pairs.t().tolist()))
        for pairs in (
            split.train.edge_index,
            split.valid[0],
            split.test[0],
            split.valid[1],
            split.test[1],
        )
    )
    assert [len(train), len(valid), len(test)] == [28, 4, 8]
    assert train | valid | test == set(map(tuple, edges.t().tolist()))
    others = set(itertools.product(range(30), range(4))) - train - valid - test
    assert len((wrong[0] | wrong[1]) & others) == 12
    assert split.train.edge_weight.tolist() == (split.train.edge_index[0] + 1).tolist()


@pytest.mark.parametrize("options", [{}, {"directed": True}, {"num_nodes": (4, 4)}], ids=str)
def test_a_split_by_time_keeps_a_time_together(options):
    edges, times = (
        torch.randint(4, (2, 300), generator=torch.Generator().manual_seed(0)),
        torch.arange(300) // 7,
    )
    split = split_links(edges, edge_time=times, **options)
    assert split.train.edge_time.max() < split.valid_time.min()
    assert split.valid_time.max() < split.test_time.min() == pytest.approx(34, abs=1)
    good, bad = split.test
    assert torch.equal(good[0], bad[0])
    assert (good[1] != bad[1]).all()
    assert (bad[0] == bad[1]).any() == ("num_nodes" in options)
    assert bad[1].unique().tolist() == [0, 1, 2, 3]
    with pytest.raises(hashgnn.InputError, match="1 distinct time"):
        split_links(edges, edge_time=times * 0, **options)


def test_ranking_metrics_by_hand():
    index, truth = (
        torch.tensor([[4, 1], [-1, -1], [3, 2]]),
        torch.tensor([[7, 7, 7, 8], [1, 2, 3, 3]]),
    )
    gain = 1 / np.log2(3)
    expected = {"recall@1": 0, "ndcg@1": 0, "recall@2": 1 / 6, "ndcg@2": gain / (1 + gain) / 2}
    assert ranking_metrics(index, truth, torch.tensor([7, 8, 9]), [1, 2]) == pytest.approx(expected)


def test_pagerank_equals_networkx():
    graph = nx.karate_club_graph()
    data = hashgnn.read_graph(graph, weight="weight")
    found = baselines.pagerank(hashgnn.Graph(data.edge_index, data.edge_weight))(torch.tensor([5]))
    expected = nx.pagerank(graph, 0.7, {5: 1})
    assert found[0].tolist() == pytest.approx(list(expected.values()), abs=1e-3)


@pytest.mark.parametrize("name", ["adamic-adar", "pagerank", "popularity", "nodesig", "gcn"])
def test_a_scorers_lists_follow_its_scores(name):
    split = split_links(random_graph(30, 200)[1], num_nodes=(30, 30))
    scorer, users = make_scorer(name, {"epochs": 1} if name == "gcn" else {}, 0), torch.arange(30)
    scorer.fit(NodeFeatures(), split)
    scores = scorer.score(split.train, torch.cartesian_prod(users, users).t(), None).view(30, 30)
    scores[tuple(torch.cat([split.train.edge_index, split.valid.positive], 1))] = -torch.inf
    index = scorer.recommend(split.train, users, 3, split.valid.positive, repeats=False)
    torch.testing.assert_close(scores.gather(1, index), scores.topk(3).values)
