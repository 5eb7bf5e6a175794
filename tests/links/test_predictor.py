import gc
import weakref

import networkx as nx
import pytest
import torch
from torch_geometric.metrics import LinkPredNDCG, LinkPredRecall

import hashgnn
from hashgnn.core.progress import listening
from hashgnn.links.evidence.rows import weight_at
from hashgnn.links.model import Model
from hashgnn.links.training import examples
from hashgnn.tasks import link_metrics, ranking_metrics, split_links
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
        monkeypatch.setattr(Model, "exact_targets", 10)
        monkeypatch.setattr("hashgnn.links.model.list_length", lambda count: 15)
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

    class Spy(examples.Snapshot):
        def __init__(self, *arguments):
            gc.collect()
            assert not alive
            super().__init__(*arguments)
            alive.add(self)

        def describe(self, pairs, past):
            calls.append(weight_at(self.links, *pairs).sum().item())
            return super().describe(pairs, past)

    monkeypatch.setattr(examples, "Snapshot", Spy)
    hashgnn.LinkPredictor(64, 3).fit(X, EDGES)
    assert calls == [0, 0, 0]


def test_look_alikes_are_found_within_groups(monkeypatch):
    monkeypatch.setattr("hashgnn.links.evidence.content._GROUP", 40)
    monkeypatch.setattr("hashgnn.links.evidence.content._ALIKE", 3)
    alike = hashgnn.LinkPredictor(64, 2).fit(X, EDGES)._model.content.alike
    assert (alike.rows() // 10 == alike.ids // 10).float().mean() > 0.9


@pytest.mark.parametrize("exact", [True, False])
def test_allow_and_block(fitted, monkeypatch, exact):
    monkeypatch.setattr(Model, "exact_targets", 2000 if exact else 10)
    odd, (_, plain) = torch.arange(120) % 2 == 1, fitted.recommend(None, 3)
    for allow in (odd, odd.nonzero()[:, 0], range(1, 120, 2)):
        assert (fitted.recommend(None, 3, allow)[1] % 2 == 1).all()
    assert (fitted.recommend(None, 3, block=odd)[1] % 2 == 0).all()
    firsts = torch.stack([torch.arange(120), plain[:, 0]])
    assert (fitted.recommend(None, 3, block=firsts)[1] != plain[:, :1]).all()
    assert fitted.recommend([5, 6], 2, torch.tensor([[5], [99]]))[1].tolist() == [
        [99, -1],
        [-1, -1],
    ]
    assert fitted.recommend([5], 2, allow=[])[1].tolist() == [[-1, -1]]
    assert fitted.recommend([], 2)[1].shape == (0, 2)


def test_a_list_does_not_depend_on_who_else_is_asked(fitted, monkeypatch):
    monkeypatch.setattr(Model, "exact_targets", 10)
    monkeypatch.setattr("hashgnn.links.serving.ranking._PAIRS", 2000)
    steps = []
    with listening(lambda *step: steps.append(step)):
        whole = fitted.recommend(None, 4)[0]
    torch.testing.assert_close(fitted.recommend([77, 3, 77], 4)[0], whole[[77, 3, 77]])
    assert steps[-1] == ("blocks of nodes", 18, 18)


def test_pygs_metrics_take_short_lists(fitted):
    """PyG reads -1 as the previous list's last target, so those lists are padded past the end."""
    truth = torch.cat([SPLIT.test.positive, SPLIT.test.positive.flip(0)], 1)
    scores, index = fitted.recommend(None, 8, allow=range(112, 120), pad=120)
    assert torch.equal(scores.isinf(), index == 120)
    ours = ranking_metrics(fitted.recommend(None, 8, allow=range(112, 120))[1], truth)
    for metric, name in ((LinkPredRecall(8), "recall@8"), (LinkPredNDCG(8), "ndcg@8")):
        metric.update(index, truth)
        assert 0 < float(metric.compute()) == pytest.approx(ours[name])


def test_a_fit_ignores_torchs_modes():
    expected = hashgnn.LinkPredictor(16, 2).fit(None, EDGES).score(PAIRS)
    for mode in (torch.inference_mode(), torch.no_grad(), torch.autocast("cpu")):
        with mode:
            found = hashgnn.LinkPredictor(16, 2).fit(None, EDGES).score(PAIRS)
        assert torch.equal(found, expected)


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
@pytest.mark.slow
def test_neural_models_learn(name, x):
    state = torch.get_rng_state()
    settings = {"hidden_channels": 16, "epochs": 30, "lr": 0.01}
    (trial,) = LinkTask(x, lambda seed: SPLIT, "").trials(name, settings, 0)
    assert trial.test()["auc"] > 0.85
    assert torch.equal(state, torch.get_rng_state())
