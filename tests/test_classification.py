"""Classifying graphs and nodes, and explaining scores."""

import json

import networkx as nx
import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import hashgnn
from hashgnn.io.features.labels import read_labels
from hashgnn.io.options import ReadOptions
from hashgnn.tasks import classifier
from tests.test_whole_graph import as_data, labelled

GRAPHS = [make(n) for n in range(5, 20) for make in (nx.cycle_graph, nx.star_graph)]
CLASSES = [0, 1] * 15


def test_the_vectorizer_in_a_grid_search():
    pipeline = make_pipeline(hashgnn.GraphVectorizer(dim=32), LogisticRegression(C=100))
    grid = {
        "graphvectorizer__method": ["nsh", "kath", "schash"],
        "graphvectorizer__num_layers": [1, 2],
    }
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(GRAPHS, CLASSES)
    assert search.cv_results_["mean_test_score"].min() > 0.9
    assert search.predict([nx.cycle_graph(40), nx.star_graph(40)]).tolist() == [0, 1]


def test_networkx_and_pyg_graphs_give_the_same_features_in_any_batch():
    pairs = [labelled(n, 0.4, n) for n in (6, 0, 9, 4)]
    for graph, labels in pairs:
        nx.set_node_attributes(graph, dict(enumerate(labels)), "label")
    named = (nx.relabel_nodes(graph, lambda v: f"n{-v}") for graph, _ in pairs)
    features = hashgnn.GraphVectorizer(dim=64, batch_size=3).transform(named)
    data = [as_data(*pair) for pair in pairs]
    assert np.array_equal(features, hashgnn.GraphVectorizer(dim=64).transform(data))
    z = torch.cat([hashgnn.NSH(64)(d.x, d.edge_index) for d in data])
    np.testing.assert_allclose(features @ features.T, hashgnn.pairwise_similarity(z), atol=1e-6)
    del pairs[0][0].nodes[2]["label"]
    with pytest.raises(hashgnn.InputError, match="Node 2 has no 'label'"):
        hashgnn.GraphVectorizer().transform([pairs[0][0]])


@pytest.fixture
def tu_folder(tmp_path):
    whole = nx.disjoint_union_all([*GRAPHS, nx.empty_graph(2)]).to_directed()
    owners = [i for i, graph in enumerate([*GRAPHS, range(2)], start=1) for _ in graph]
    parts = {
        "A": [f"{u + 1}, {v + 1}" for u, v in whole.edges],
        "graph_indicator": owners,
        "graph_labels": [*CLASSES, 0],
    }
    (tmp_path / "TOY/raw").mkdir(parents=True)
    for name, rows in parts.items():
        (tmp_path / f"TOY/raw/TOY_{name}.txt").write_text("".join(f"{row}\n" for row in rows))
    return tmp_path


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("method", ["nsh", "kath"])
def test_evaluate_graphs(cli, tu_folder, monkeypatch, linear, method):
    if linear:
        monkeypatch.setattr(classifier, "KERNEL_ROWS", 10)
        monkeypatch.setattr(classifier, "pairwise_similarity", None)
    report = json.loads(
        cli(
            "evaluate",
            "graphs",
            "TOY",
            "--root",
            tu_folder,
            "--method",
            method,
            "--folds",
            3,
            "--json",
        )[1]
    )
    assert report["results"][method]["accuracy"] > 0.9
    assert ("linear" in report["protocol"]) == linear


def test_embed_takes_a_collection(cli, tu_folder, monkeypatch):
    monkeypatch.setattr("hashgnn.io.datasets.collections._GRAPHS_PER_CALL", 7)
    assert (
        "31 graphs, method nsh"
        in cli("embed", tu_folder / "TOY", "--dim", 32, "-o", tu_folder / "z")[1]
    )
    edges = [as_data(graph, []).edge_index for graph in [*GRAPHS, nx.empty_graph(2)]]
    expected = [hashgnn.NSH(32)(None, e, num_nodes=None if e.numel() else 2) for e in edges]
    assert torch.equal(hashgnn.load(tu_folder / "z").sketch, torch.cat(expected))


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("several", [False, True])
def test_evaluate_nodes(cli, tmp_path, monkeypatch, linear, several):
    monkeypatch.setattr(classifier, "KERNEL_ROWS", 10 if linear else 1000)
    nx.write_edgelist(
        nx.planted_partition_graph(4, 25, 0.5, 0.01, seed=0), tmp_path / "e.txt", data=False
    )
    rows = [f"{v},group {v // 25}" for v in range(95)] + [f"{v},low" for v in range(50 * several)]
    (tmp_path / "labels.csv").write_text("\n".join(["id,label", *rows]))
    out = cli(
        "evaluate", "nodes", tmp_path / "e.txt", "--labels", tmp_path / "labels.csv", "--json"
    )[1]
    scores = json.loads(out)["results"]["nodesig"]
    assert min(scores["micro-f1"], scores["macro-f1"]) > 0.9
    assert "48 of 95" in out


@pytest.mark.parametrize(
    ("name", "flags", "least"), [("PROTEINS", ["--method", "kath"], 0.733), ("BZR", [], 0.846)]
)
def test_real_graph_collections(cli, data, name, flags, least):
    report = json.loads(cli("evaluate", "graphs", name, "--root", data / "tu", *flags, "--json")[1])
    assert report["results"][report["method"]]["accuracy"] > least


def test_molbace_runs_offline(cli, data):
    pytest.importorskip("pandas")
    report = json.loads(
        cli("evaluate", "graphs", "ogbg-molbace", "--root", data / "ogb", "--json")[1]
    )
    assert 0.7 < report["results"]["nsh"]["rocauc"] < 0.95


def test_explain():
    z = torch.tensor([[0, 2, 2, -1, 1, 9, 0, 2], [0, 2, 2, -1, 0, 9, 1, 2]], dtype=torch.int32)
    assert hashgnn.explain(z, 0, 1) == [(2, 3 / 8), (0, 1 / 8), (9, 1 / 8)]
    for names in (["a", "b", "c"], {0: "a", 2: "c"}):
        assert [name for name, _ in hashgnn.explain(z, 0, 1, names)] == ["c", "a", 9]
    assert sum(part for _, part in hashgnn.explain(z, 0, 1)) == hashgnn.similarity(z[0], z[1])
    with pytest.raises(hashgnn.InputError, match="packed bits"):
        hashgnn.explain(z.byte(), 0, 1)
    with pytest.raises(hashgnn.InputError, match="v is 2"):
        hashgnn.explain(z, 0, 2)


def test_log_odds_are_calibrated():
    """Two classes that one noisy signal predicts; one is nine times as rare."""
    rng = np.random.default_rng(0)
    signal = rng.normal(size=1600)
    member = signal[:, None] + rng.normal(size=(1600, 2)) > [0, 2.3]
    z = torch.tensor(np.stack([signal, np.full(1600, 5)], axis=1), dtype=torch.float32)
    train, test = np.split(np.arange(1600), 2)
    chances = 1 / (1 + np.exp(-classifier.Classifier([z]).log_odds(train, member[train], test, 1)))
    np.testing.assert_allclose(chances.mean(0), member[test].mean(0), atol=0.03)


def test_labels_typed_in_two_ways_get_a_notice(tmp_path):
    (tmp_path / "l.csv").write_text("node,label\na,caf\xe9\nb,cafe\u0301\n", "utf-8")
    with pytest.warns(UserWarning, match="differ only in how they are typed"):
        member, _ = read_labels(tmp_path / "l.csv", ["a", "b"], ReadOptions(), None)
    assert member.shape == (2, 2)
