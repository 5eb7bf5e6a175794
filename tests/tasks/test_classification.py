"""Classifying graphs and nodes."""

import json

import networkx as nx
import numpy as np
import pytest
import torch

import hashgnn
from hashgnn.tasks import classifier
from tests.methods.test_whole_graph import as_data
from tests.search.test_vectorizer import CLASSES, GRAPHS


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


def test_log_odds_are_calibrated():
    """Two classes that one noisy signal predicts; one is nine times as rare."""
    rng = np.random.default_rng(0)
    signal = rng.normal(size=1600)
    member = signal[:, None] + rng.normal(size=(1600, 2)) > [0, 2.3]
    z = torch.tensor(np.stack([signal, np.full(1600, 5)], axis=1), dtype=torch.float32)
    train, test = np.split(np.arange(1600), 2)
    chances = 1 / (1 + np.exp(-classifier.Classifier([z]).log_odds(train, member[train], test, 1)))
    np.testing.assert_allclose(chances.mean(0), member[test].mean(0), atol=0.03)
