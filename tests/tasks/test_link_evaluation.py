"""Splits, metrics and heuristics."""

import itertools

import networkx as nx
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import hashgnn
from hashgnn.links import heuristics
from hashgnn.links.folds import sample_non_edges
from hashgnn.tasks import link_metrics, split_links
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
