"""Each kind of graph and label is learned, with the defaults."""

import pytest
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import r2_score, roc_auc_score
from torch_geometric.data import Batch, Data, HeteroData
from torch_geometric.utils import scatter, to_undirected

import hashgnn
from experiments.quality.role_data import CHOSEN_ON
from tests.helpers import planted
from tests.nodes.graphs import accuracy, assortative, measured, random_edges, rng, small

N = 1200
TRAIN = torch.arange(N) < 800


def test_communities_on_every_back_end(fast_device):
    x, edges, y = (part.to(fast_device) for part in planted(3, 40, 0.3, 0.02))
    fitted = small(x, edges, y, [0, 1, 2])
    assert fitted.predict().device == y.device
    assert accuracy(fitted, y, torch.arange(3, 120, device=fast_device)) > 0.95


def test_with_few_labels_it_is_no_worse_than_logistic_regression():
    x, edges, y = planted(4, 150, 0.016, 0.006, words=12)
    z, gains = hashgnn.SpectralSketch()(x, edges), []
    for first in range(0, 200, 40):
        train = torch.arange(first, first + 40)
        plain = LogisticRegression(C=10).fit(z[train], y[train]).score(z[200:], y[200:])
        fitted = hashgnn.NodePredictor().fit(x, edges, y, train)
        gains.append(accuracy(fitted, y, torch.arange(200, 600)) - plain)
    assert sum(gains) / len(gains) > -0.005


def test_labels_are_heard_along_each_relation():
    """One relation joins like classes and one unlike, so together they say nothing."""
    y = torch.randint(2, (N,), generator=rng(5))
    edges = to_undirected(random_edges(N, 4 * N))
    fitted = small(None, edges, y, TRAIN, edge_type=(y[edges[0]] == y[edges[1]]).long())
    assert accuracy(fitted, y, ~TRAIN) > 0.97
    assert accuracy(small(None, edges, y, TRAIN), y, ~TRAIN) < 0.6


def test_direction_counts():
    y, edges = torch.arange(N) % 3, random_edges(N, 12 * N)
    edges = edges[:, (y[edges[0]] + 1) % 3 == y[edges[1]]]
    assert accuracy(small(None, edges, y, TRAIN), y, ~TRAIN) > 0.97


def test_weights_count():
    y, edges = torch.randint(2, (N,), generator=rng(5)), to_undirected(random_edges(N, 6 * N))
    weights = torch.where(y[edges[0]] == y[edges[1]], 20.0, 1.0)
    assert accuracy(small(None, edges, y, TRAIN, edge_weight=weights), y, ~TRAIN) > 0.95


def test_a_heterogeneous_graph_supplies_its_labels(tmp_path):
    y, data = torch.arange(300) % 3, HeteroData()
    data["author"].update({"num_nodes": 300, "y": y, "train_mask": torch.arange(300) < 60})
    data["ad"].x = torch.randn(300, 2, generator=rng())
    data["author", "saw", "ad"].edge_index = assortative(y, 1800, 0.9)
    fitted = small(data)
    assert accuracy(fitted, y, torch.arange(60, 300)) > 0.9
    fitted.save(tmp_path / "p")
    stored = hashgnn.NodePredictor.load(tmp_path / "p")
    assert torch.equal(stored.predict_proba(), fitted.predict_proba())
    for newer in (stored.with_graph(data), stored.with_graph(edge_index=data.edge_index_dict)):
        assert torch.allclose(newer.predict_proba(), fitted.predict_proba(), atol=0.01)


def test_a_batch_is_one_graph():
    x, edges, y = planted(2, 30, 0.3, 0.02)
    batch = Batch.from_data_list([Data(x, edges, y=y), Data(x, edges, y=y * 0 - 1)])
    assert accuracy(small(batch), y.repeat(2), torch.arange(60, 120)) > 0.95


def test_a_rule_on_a_few_of_many_skewed_measurements():
    x, edges, around = measured(3000, 12)
    y, train = ((x[:, 0] > 0) == (around[:, 1] > 0)).long(), torch.arange(3000) < 2000
    holes = torch.rand(x.shape, generator=rng(1)) < 0.01
    fitted = hashgnn.NodePredictor().fit(x.exp().masked_fill(holes, torch.nan), edges, y, train)
    assert accuracy(fitted, y, ~train) > 0.9


def test_a_neighbours_measurement_is_explained_by_other_labels():
    """As in minesweeper: some nodes show how many of their neighbours are positive."""
    n, edges = 3000, to_undirected(random_edges(3000, 6000))
    y, train = (torch.rand(n, generator=rng(1)) < 0.3).long(), torch.arange(n) < 2400
    shown = (torch.rand(n, generator=rng(2)) < 0.5).float()
    x = torch.stack([shown * scatter(y[edges[0]].float(), edges[1], 0, n, "mean"), shown], 1)
    assert roc_auc_score(y[~train], small(x, edges, y, train).predict_proba(~train)[:, 1]) > 0.93


def test_several_classes_a_node():
    x, edges, around = measured(N)
    y = torch.stack([x[:, 0] > 0, around[:, 1] > 0.2, x[:, 0] > 99], 1)
    fitted = small(x, edges, y, TRAIN)
    assert fitted.predict().dtype == torch.bool
    assert accuracy(fitted, y, ~TRAIN) > 0.96
    assert fitted.predict_proba()[:, 2].max() < 0.01
    assert fitted.cv_scores()["nodepredictor"]["micro-f1"] > 0.9


@pytest.mark.parametrize("columns", [(), (2,)])
def test_numbers(columns):
    x, edges, around = measured(N)
    y = 5000 + 300 * (x[:, :2].abs() + around[:, 2:])
    y = y if columns else y[:, 0]
    fitted = small(x, edges, y.double().index_fill(0, torch.arange(800, N), torch.nan))
    assert fitted.predict().shape == (N, *columns)
    found = r2_score(y[~TRAIN], fitted.predict(~TRAIN))
    assert found > 0.9
    assert fitted.cv_scores()["nodepredictor"]["r2"] == pytest.approx(found, abs=0.04)
    assert fitted.cv_scores()["mean"]["r2"] == pytest.approx(0, abs=1e-4)


def test_an_outlier_does_not_spoil_the_other_numbers():
    x, edges, _ = measured(N, 8)
    y = (1.5 * x[:, 0]).exp()
    y[x[:400, 0].argmax()] = 250
    found = small(x, edges, y, range(400)).predict()[400:]
    assert found.min() > 0
    assert r2_score(y[400:], found) > 0.3


def test_a_rare_class_is_calibrated():
    x, edges, around = measured(20_000)
    true = (1.5 * x[:, 0] + 2 * around[:, 1] - 5.5).sigmoid()
    y, train = torch.rand(20_000, generator=rng(3)) < true, torch.arange(20_000) < 6000
    chances = small(x, edges, y, train).predict_proba(~train)[:, 1]
    assert 0.01 < y.float().mean() < 0.03
    for rows in chances.argsort().tensor_split([10_000, 13_000, 13_700]):
        assert chances[rows].mean() == pytest.approx(float(true[~train][rows].mean()), rel=0.35)


@pytest.mark.parametrize("count", [30, 300])
def test_a_class_with_one_example_and_a_class_with_none(count):
    x, edges, y = planted(2, 160, 0.1, 0.005)
    labels = y.index_fill(0, torch.tensor([0]), 3)
    fitted = small(x, edges, labels, range(count))
    chances = fitted.predict_proba()
    assert chances.shape == (320, 4)
    assert chances[:, 2].max() == 0
    assert torch.allclose(chances.sum(1), torch.ones(320))
    assert accuracy(fitted, y, torch.arange(300, 320)) > 0.9


def test_without_edges_the_features_decide():
    x, _, y = planted(3, 30, 0, 0)
    assert accuracy(small(x, torch.empty(2, 0).long(), y, range(30)), y, range(30, 90)) > 0.9


@pytest.mark.parametrize(
    ("name", "least"), [("minesweeper", 0.935), ("Cora", 0.83), ("DBLP, 20 a class", 0.94)]
)
def test_real_graphs(data, name, least):
    task = CHOSEN_ON[name]()
    split, predictor = task.splits[0], hashgnn.NodePredictor()
    predictor.fit(task.data, y=task.y, train_mask=split.train, node_type=task.node_type)
    assert task.measure(predictor.predict_proba(split.test).numpy(), split.test) > least
