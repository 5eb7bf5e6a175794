"""The float embeddings on the command line."""

import json

import numpy as np
import pytest
import torch

import hashgnn
from tests.helpers import assert_twins, planted

INPUT = "edges.csv", "--features", "features.csv"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    """Three classes, which both the edges and two continuous columns hint at."""
    monkeypatch.chdir(tmp_path)
    _, edges, classes = planted(3, 30, 0.3, 0.02)
    x = torch.randn(90, 2, generator=torch.Generator().manual_seed(0)) + classes[:, None]
    tables = {
        "edges": ["source,target", *(f"{u},{v}" for u, v in edges.t().tolist())],
        "features": ["node,height,age", *(f"{i},{a},{b}" for i, (a, b) in enumerate(x.tolist()))],
        "labels": ["node,label", *(f"{i},c{c}" for i, c in enumerate(classes.tolist()))],
    }
    for name, lines in tables.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(lines))


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--method spectralsketch --self-weight 0.5", hashgnn.SpectralSketch(self_weight=0.5)),
        ("--method fastrp --dense 24 --strength -0.5", hashgnn.FastRP(24, strength=-0.5)),
        ("--method SpectralSketch --dim 8 --max-memory 9G", hashgnn.SpectralSketch(8)),
    ],
)
def test_embed_uses_continuous_features_as_they_are(cli, flags, model):
    status, _, errors = cli("embed", *INPUT, *flags.split(), "-o", "z.sketch")
    assert (status, "hyperplanes" in errors) == (0, False)
    stored, data = hashgnn.load("z.sketch"), hashgnn.read_graph(*INPUT[::2], binarize=0)
    assert repr(stored.model) == repr(model)
    assert_twins(stored.sketch, model(data))


def test_similar_plot_and_exports_serve_vectors(cli):
    for output in ("z.sketch", "z.npy"):
        cli("embed", "edges.csv", "--method", "spectralsketch", "-o", output)
    assert np.array_equal(np.load("z.npy"), hashgnn.load("z.sketch").sketch)
    found = [line.split()[1] for line in cli("similar", "z.sketch", 4)[1].splitlines()[1:]]
    assert [int(node) % 3 for node in found] == [1] * 10
    assert "90 of 90" in cli("plot", "z.sketch", "--labels", "labels.csv", "-o", "map.png")[1]
    assert "holds floats" in cli("similar", "z.sketch", 4, "--explain")[2]


def test_dense_keeps_its_default_method_and_names_a_better_one(cli):
    _, printed, errors = cli("embed", "edges.csv", "--dense", 16, "-o", "z.npy")
    assert ("method nodesig" in printed, errors.count("spectralsketch")) == (True, 1)
    chosen = "embed", "edges.csv", "--dense", 16, "-o", "z.npy", "--method"
    assert "spectralsketch" not in cli(*chosen, "nodesig")[2]
    assert "drop --dense" in cli(*chosen, "fastrp", "--dim", 8)[2]


@pytest.mark.parametrize("rows", [12_000, 10])
def test_evaluate_nodes_compares_methods(cli, monkeypatch, rows):
    monkeypatch.setattr("hashgnn.tasks.classifier.KERNEL_ROWS", rows)

    def scores(*flags):
        printed = cli("evaluate", "nodes", *INPUT, "--labels", "labels.csv", "--json", *flags)[1]
        return {name: row["micro-f1"] for name, row in json.loads(printed)["results"].items()}

    found = scores("--method", "spectralsketch,hashgnn", "--method", "fastrp", "--self-weight", 0.2)
    assert list(found) == ["spectralsketch", "hashgnn", "fastrp", "features", "majority"]
    assert found["spectralsketch"] > 0.9 > found["features"] > 0.45
    # Each gets the features in its own form, whatever it is compared with.
    assert scores() == {name: found[name] for name in ("hashgnn", "majority")}
    assert scores("--method", "fastrp") == {
        name: found[name] for name in ("fastrp", "features", "majority")
    }


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method features", "--features FILE"),
        ("--method fastrp,spectral", "Did you mean 'spectralsketch'"),
        ("--method fastrp,nodesig --decay 1", "no setting 'decay'"),
    ],
)
def test_mistakes_in_a_comparison(cli, flags, message):
    status, _, errors = cli(
        "evaluate", "nodes", "edges.csv", "--labels", "labels.csv", *flags.split()
    )
    assert (status, message in errors) == (1, True)


def test_evaluate_links(cli):
    _, printed, errors = cli("evaluate", "links", *INPUT, "--method", "spectralsketch", "--json")
    assert json.loads(printed)["results"]["spectralsketch"]["auc"] > 0.7
    assert "hyperplanes" not in errors
