import weakref
from pathlib import Path

import networkx as nx
import pytest
import torch

import hashgnn
from hashgnn.links import candidates, predictor
from hashgnn.tasks import link_metrics, split_links
from hashgnn.tasks.link_task import LinkTask
from hashgnn.tasks.scorers import SCORERS
from tests.helpers import random_graph

GRAPH = nx.planted_partition_graph(12, 10, 0.6, 0.003, seed=0)
EDGES = torch.tensor(list(GRAPH.edges)).t()
X = torch.eye(12)[torch.arange(120) // 10]
SPLIT = split_links(EDGES, num_nodes=120)
PAIRS = torch.cat(SPLIT.test, dim=1)


@pytest.fixture(scope="module")
def fitted():
    return hashgnn.LinkPredictor(256, 4).fit(X, SPLIT.train)


@pytest.mark.parametrize(
    "x",
    [None, X.to_sparse(), X.argmax(1), X - 0.3, X * 0],
    ids=["none", "sparse", "labels", "continuous", "blank"],
)
def test_it_learns_and_survives_a_file(x, tmp_path):
    state = torch.get_rng_state()
    model = hashgnn.LinkPredictor(256, 4).fit(x, SPLIT.train.edge_index, num_nodes=120)
    assert link_metrics(*map(model.score, SPLIT.test))["auc"] > 0.9
    assert torch.equal(state, torch.get_rng_state())
    model.save(tmp_path / "p")
    assert torch.equal(hashgnn.LinkPredictor.load(tmp_path / "p").score(PAIRS), model.score(PAIRS))
    with pytest.raises(hashgnn.FileError, match="holds a predictor, not a sketch"):
        hashgnn.load(tmp_path / "p")


def test_a_version_1_file_keeps_its_scores():
    model = hashgnn.LinkPredictor.load(Path(__file__).parents[1] / "files/v1.predictor")
    assert model.score(torch.tensor([[0, 0, 5], [9, 33, 16]])).tolist() == pytest.approx(
        [-7.514, -10.77, -4.997], abs=0.02
    )


def test_scores_are_symmetric_repeatable_and_follow_newer_edges(fitted):
    scores = fitted.score(PAIRS)
    assert torch.equal(scores, fitted.score(PAIRS.flip(0)))
    assert torch.equal(
        scores, hashgnn.LinkPredictor(256, 4).fit(X, SPLIT.train.edge_index.flip(1)).score(PAIRS)
    )
    assert torch.equal(scores, fitted.score(PAIRS, edge_index=SPLIT.train.edge_index))
    # Node 0 moves to the last group: by structure alone, it should now link to that group.
    structural, edges = hashgnn.LinkPredictor(256, 4).fit(None, SPLIT.train), SPLIT.train.edge_index
    newer = torch.cat(
        [edges[:, (edges != 0).all(0)], torch.tensor([[0] * 4, [111, 112, 113, 114]])], 1
    )
    pair = torch.tensor([[0], [110]])
    assert structural.score(pair, newer) > structural.score(pair) + 1
    assert fitted.score(PAIRS[:, :0]).shape == (0,)


@pytest.mark.parametrize("exact", [True, False])
def test_recommend_gives_the_best_new_links(fitted, monkeypatch, exact):
    if not exact:
        monkeypatch.setattr(candidates, "EXACT_NODES", 10)
        monkeypatch.setattr(candidates, "_SHORTLIST", 15)
    scores, index = fitted.recommend(list(range(120)), k=2)
    every = fitted.score(torch.cartesian_prod(torch.arange(120), torch.arange(120)).t()).view(
        120, 120
    )
    every[tuple(SPLIT.train.edge_index)] = -torch.inf
    every.fill_diagonal_(-torch.inf)
    torch.testing.assert_close(scores, every.gather(1, index))
    assert (index[:, 0] != index[:, 1]).all()
    assert torch.isclose(scores, every.topk(2).values, atol=1e-5).float().mean() >= (
        1 if exact else 0.9
    )


def test_recommend_pads_when_few_nodes_are_left(fitted):
    scores, index = fitted.recommend(0, k=130)
    left = 119 - int(SPLIT.train.degree()[0])
    assert (index[0, :left] >= 0).all()
    assert (index[0, left:] == -1).all()
    assert scores[0, left:].isneginf().all()


def test_a_fold_is_never_in_its_own_graph_and_only_one_is_held(monkeypatch):
    alive, calls = weakref.WeakSet(), []

    class Spy(predictor.PairFeatures):
        def __init__(self, graph, *rest):
            assert not alive
            super().__init__(graph, *rest)
            alive.add(self)

        def __call__(self, pairs):
            calls.append(self.simple.adjacency[tuple(pairs.numpy())].sum())
            return super().__call__(pairs)

    monkeypatch.setattr(predictor, "PairFeatures", Spy)
    hashgnn.LinkPredictor(64, 3).fit(X, EDGES)
    assert calls == [0, 0, 0]


def test_look_alikes_are_found_within_groups(monkeypatch):
    monkeypatch.setattr("hashgnn.links.pair_features._SEARCH_BLOCK", 40)
    monkeypatch.setattr("hashgnn.links.pair_features._LOOKALIKES", 3)
    links = hashgnn.LinkPredictor(64, 2).fit(X, EDGES)._fit.content.links
    assert (links[0] // 10 == links[1] // 10).float().mean() > 0.9


def test_misuse(fitted):
    with pytest.raises(hashgnn.InputError, match="call fit"):
        hashgnn.LinkPredictor().score(PAIRS)
    with pytest.raises(hashgnn.InputError, match="1 edge"):
        hashgnn.LinkPredictor().fit(None, EDGES[:, :1], num_nodes=120)
    with pytest.raises(hashgnn.InputError, match="holds 120"):
        fitted.recommend([120])


@pytest.mark.parametrize("name", SCORERS)
def test_no_leak_on_a_graph_with_nothing_to_learn(name):
    x, edge_index = random_graph(600, 6000)
    split = split_links(edge_index, num_nodes=600)
    quick = {"hidden_channels": 16, "epochs": 3} if name in ("elph", "buddy", "gcn") else {}
    (trial,) = LinkTask(x, lambda seed: split, "").trials(name, quick, 0)
    # The standard error is 0.012. Sketching the held-out edges too gives 0.6 to 1.
    assert abs(trial.test()["auc"] - 0.5) < 0.05


def test_that_check_would_see_a_leak():
    _, edge_index = random_graph(600, 6000)
    z, test = hashgnn.NodeSig()(None, edge_index), split_links(edge_index).test
    assert link_metrics(*(hashgnn.link_similarity(z, pairs) for pairs in test))["auc"] > 0.9


@pytest.mark.parametrize("name", ["elph", "buddy", "gcn"])
@pytest.mark.parametrize("x", [X, None], ids=["features", "none"])
def test_neural_models_learn(name, x):
    state = torch.get_rng_state()
    settings = {"hidden_channels": 16, "epochs": 30, "lr": 0.01}
    (trial,) = LinkTask(x, lambda seed: SPLIT, "").trials(name, settings, 0)
    assert trial.test()["auc"] > 0.85
    assert torch.equal(state, torch.get_rng_state())


def test_the_predict_command(cli, tmp_path):
    graph = nx.relabel_nodes(GRAPH, lambda v: f"n{v}")
    nx.write_edgelist(graph, tmp_path / "e.txt", data=False)
    for flags in (["--node", "n3"], []):
        lines = [
            line.split()
            for line in cli("predict", tmp_path / "e.txt", *flags, "-k", 2)[1].splitlines()
        ]
        assert len(lines) == 3
        for u, v, _ in lines[1:]:
            assert int(u[1:]) // 10 == int(v[1:]) // 10
            assert not graph.has_edge(u, v)
            assert u == "n3" or not flags
