import json
import re
import subprocess
import sys

import networkx as nx
import pytest
import torch

import hashgnn
from hashgnn.methods.registry import NODE_METHODS


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    graph = nx.les_miserables_graph()
    rows = [f"{u},{v},{w}" for u, v, w in graph.edges(data="weight")]
    (tmp_path / "edges.csv").write_text("\n".join(["source,target,weight", *rows]))
    rows = [f"{node},{letter}" for node in graph for letter in node]
    (tmp_path / "features.csv").write_text("\n".join(["node,feature", *rows]))
    return tmp_path


def test_embed_then_similar(cli, files):
    status, out, err = cli("embed", "edges.csv", "-o", "z")
    assert (status, "method nodesig" in out, "numba" in out) == (0, True, True)
    assert "Read 77 nodes, 254 undirected edges" in err
    stored = hashgnn.load("z")
    scores, index = hashgnn.topk(stored.sketch, stored.sketch[stored.ids.index("Valjean")], k=3)
    lines = [line.split() for line in cli("similar", "z", "Valjean", "-k", 2)[1].splitlines()]
    assert lines[1:] == [
        ["Valjean", stored.ids[index[0, i]], f"{scores[0, i]:.4f}"] for i in (1, 2)
    ]


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--neighbor-weight 2 --dim 9 --layers 1 --seed 4", hashgnn.HashGNN(9, 1, 2, seed=4)),
        ("--method MPSketch", hashgnn.MPSketch()),
        ("--method nethash --decay 0.5", hashgnn.NetHash(decay=0.5)),
        ("--method nodesketch --alpha 0.2", hashgnn.NodeSketch(alpha=0.2)),
        (
            "--method nodesig --distribution gaussian --use-features",
            hashgnn.NodeSig(8192, 3, 1, "gaussian", True),
        ),
    ],
)
def test_options_reach_the_method(cli, files, flags, model):
    assert (
        cli("embed", "edges.csv", "--features", "features.csv", *flags.split(), "-o", "z")[0] == 0
    )
    stored, data = hashgnn.load("z"), hashgnn.read_graph("edges.csv", "features.csv")
    assert repr(stored.model) == repr(model)
    assert torch.equal(stored.sketch, model(data.x, data.edge_index))


def test_the_default_method_uses_both_weights_and_features(cli, files):
    cli("embed", "edges.csv", "--features", "features.csv", "--weight", "weight", "-o", "z")
    data = hashgnn.read_graph("edges.csv", "features.csv", weight="weight")
    expected = hashgnn.NodeSig(use_features=True)(data.x, data.edge_index, data.edge_weight)
    assert torch.equal(hashgnn.load("z").sketch, expected)


def test_evaluate_links(cli, files):
    report = json.loads(cli("evaluate", "links", "edges.csv", "--json", "--hits", 5)[1])
    assert report["method"] == "nodesig"
    assert "80/0/20 split, as many non-edges; training edges only" in report["protocol"]
    assert list(report["results"]) == ["nodesig", "common-neighbors", "adamic-adar"]
    for row in report["results"].values():
        assert list(row) == ["auc", "ap", "hits@5", "mrr", "seconds"]
        assert 0.75 < row["auc"] < 0.99
    assert re.search(r"AUC +AP +Hits@10 .* MRR +seconds", cli("evaluate", "links", "edges.csv")[1])


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("embed missing.csv -o z", "missing.csv is neither a file"),
        ("embed edges.csv -o nowhere/z", "folder of nowhere/z"),
        ("embed edges.csv -o edges.csv", "also an input"),
        ("embed edges.csv -o z --method nodsig", "Did you mean 'nodesig'"),
        ("embed edges.csv -o z --dim -8", "dim is -8"),
        ("embed edges.csv -o z --dim 2000000000", "GiB"),
        ("embed edges.csv -o z --dim many", "'--dim'"),
        ("embed edges.csv -o z --decay 1", "no setting 'decay'"),
        ("embed edges.csv -o z --device cuda:99", "--device cpu"),
        ("embed edges.csv -o z --weight weight --method hashgnn", "--unweighted"),
        ("embed edges.csv", "--output"),
        ("embed cora -o z", "--root"),
        ("similar edges.csv Valjean", "not a hashgnn sketch"),
        ("similar old Valjaen", "Did you mean 'Valjean'"),
        ("similar old Valjean -k 0", "k is 0"),
        ("evaluate links edges.csv --test 1", "leaves none"),
    ],
)
def test_a_failure_is_one_line_and_changes_no_file(cli, files, command, message):
    cli("embed", "edges.csv", "-o", "old")
    before = {path: path.read_bytes() for path in files.iterdir()}
    status, out, err = cli(*command.split())
    errors = [line for line in err.splitlines() if not line.startswith("Read ")]
    assert (bool(status), out, len(errors)) == (True, "", 1)
    assert errors[0].startswith("error: ")
    assert message in errors[0]
    assert before == {path: path.read_bytes() for path in files.iterdir()}


def test_help_names_every_method(cli):
    assert all(name in cli("embed", "--help")[1] for name in NODE_METHODS)


def test_info(cli):
    assert re.search(r"(?s)torch +2\..*Device cpu.*numba +in use", cli("info")[1])


def test_long_work_shows_progress(cli, files, monkeypatch):
    clock = iter(range(0, 10**6, 10))
    monkeypatch.setattr("hashgnn.cli.console.time", type("Slow", (), {"monotonic": clock.__next__}))
    assert "1/3 layers" in cli("embed", "edges.csv", "--method", "hashgnn", "-o", "z")[2]


def test_demo_as_a_module(tmp_path):
    command = [sys.executable, "-m", "hashgnn", "demo"]
    out = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert re.search(r"(?s)Enjolras +Bossuet.*adamic-adar", out)
    assert not list(tmp_path.iterdir())


def test_twitch(cli, data, tmp_path):
    twitch = data / "csv/twitch"
    out = cli(
        "embed", twitch / "edges.csv", "--features", twitch / "features.csv", "-o", tmp_path / "t"
    )[1]
    assert "7,126 nodes, method hashgnn" in out
    assert len(cli("similar", tmp_path / "t", 6194)[1].splitlines()) == 11


def test_the_ids_beside_an_export_never_replace_an_input(cli, tmp_path):
    edges = tmp_path / "z.ids.txt"
    edges.write_text("1 2\n2 3\n")
    status, _, errors = cli("embed", edges, "-o", tmp_path / "z.npy")
    assert (status, edges.read_text()) == (1, "1 2\n2 3\n")
    assert "also an input" in errors


def test_labels_have_their_own_header_flag(cli, tmp_path):
    edges, labels = tmp_path / "e.csv", tmp_path / "l.csv"
    edges.write_text("source,target\n" + "".join(f"n{i},n{i + 1}\n" for i in range(11)))
    labels.write_text("who,what\n" + "".join(f"n{i},c{i // 6}\n" for i in range(12)))
    command = "evaluate", "nodes", edges, "--labels", labels, "--dim", 64
    assert "--label-header or --no-label-header" in cli(*command)[2]
    status, printed, _ = cli(*command, "--label-header")
    assert status == 0
    assert "6 of 12 labelled nodes" in printed
