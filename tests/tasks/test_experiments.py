"""`hashgnn run`, and the data sets behind it."""

import gzip
import json
import os
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import torch

import hashgnn
from hashgnn.methods.registry import GRAPH_METHODS
from hashgnn.tasks import link_data
from hashgnn.tasks.config import read_config
from hashgnn.tasks.experiment import Entry, run_experiment
from hashgnn.tasks.scorers import SCORERS
from hashgnn.tasks.task import Trial
from tests.helpers import python

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.fixture
def run(cli, tmp_path):
    nx.write_edgelist(nx.les_miserables_graph(), tmp_path / "edges.txt", data=False)

    def call(text, root=tmp_path):
        (tmp_path / "trial.yaml").write_text(text)
        status, out, err = cli(
            "run", tmp_path / "trial.yaml", "--root", root, "-o", tmp_path / "out"
        )
        return (
            (out, json.loads((tmp_path / "out/trial.json").read_text()))
            if status == 0
            else (err, None)
        )

    return call


def test_a_run_prints_and_writes(run, tmp_path):
    out, report = run("""
data: {graph: edges.txt}
protocol: {metric: hits@5, largest_component: true, valid_edges_in_test_graph: true}
seeds: [3, 4]
methods: [adamic-adar, {name: nodesketch, settings: {alpha: 1e-3}, grid: {num_layers: [1, 2]}}]
""")
    assert "validation edges join the test graph" in out
    found = report["results"]["nodesketch"]
    scores = [each["test"]["hits@5"] for each in found["runs"]]
    assert f"{np.mean(scores):.4f} ± {np.std(scores):.4f}" in out
    assert found["runs"][0]["settings"][0]["alpha"] == 0.001
    assert (tmp_path / "out/trial.png").read_bytes().startswith(b"\x89PNG")


def test_a_grid_is_chosen_on_validation_and_only_the_choice_is_tested():
    tested = []

    class Task:
        metric = protocol = "score"

        def check(self, name, settings):
            pass

        def trials(self, name, settings, seed):
            return [
                Trial(
                    lambda: -abs(settings["n"] - 2),
                    lambda: tested.append(settings) or {"score": settings["n"]},
                )
            ]

    report = run_experiment(Task(), [Entry("m", grid={"n": [1, 2, 3]})], [0])
    assert (report["results"]["m"]["mean"]["score"], tested) == (2, [{"n": 2}])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("methods: [nodesig]\nsedes: 2", "unknown key 'sedes'. Did you mean 'seeds'"),
        ("methods: [nodesig]\nprotocol: {vaild: 0.1}", "Did you mean 'valid'"),
        ("methods: [nodesig]\nprotocol: {largest_component: 'no'}", "must be bool"),
        ("methods: [{name: nodesig, grid: {num_layer: [1]}}]", "Did you mean 'num_layers'"),
        ("methods: [{name: nodesig, grid: {dim: 8}}]", "must be list"),
        ("methods: [nodsig]", "Did you mean 'nodesig'"),
        ("methods: [nodesig, nodesig]", "listed twice"),
        ("methods: [nodesig]\nmethods: [gcn]", "'methods' is repeated"),
        ("methods: [!!python/object/apply:os.getcwd []]", "not valid YAML"),
        ("seeds: 1", "has no 'methods'"),
    ],
)
def test_mistakes_in_a_config(run, text, message):
    assert message in run("data: {graph: edges.txt}\n" + text)[0]


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_shipped_configs_are_valid(path):
    config = read_config(path)
    assert {entry.name for entry in config.methods} <= {*SCORERS, *GRAPH_METHODS}


def made_up_ogb(root, name):
    """Sixty nodes in six groups, in OGB's layout."""
    rng, folder = np.random.default_rng(0), root / name.replace("-", "_")
    edges = rng.permutation(np.array(nx.planted_partition_graph(6, 10, 0.8, 0, seed=0).edges))
    raw = {
        "edge": edges[40:],
        "num-node-list": [60],
        "num-edge-list": [len(edges) - 40],
        "node-feat": np.eye(6)[np.arange(60) // 10],
    }
    raw |= {"node_year": np.ones(60), "edge_weight": edges[40:, 0], "edge_year": edges[40:, 0]}
    split = folder / "split" / ("throughput" if name == "ogbl-ppa" else "time")
    split.mkdir(parents=True)
    (folder / "raw").mkdir()
    for part, rows in raw.items():
        with gzip.open(folder / f"raw/{part}.csv.gz", "wt") as file:
            np.savetxt(file, rows, "%d", ",")
    for part, links in {"test": edges[:20], "valid": edges[20:40], "train": edges[40:]}.items():
        if name == "ogbl-citation2":
            far = (links[:, :1] + rng.integers(10, 50, (len(links), 30))) % 60
            stored = {
                "source_node": links[:, 0].copy(),
                "target_node": links[:, 1].copy(),
                "target_node_neg": far,
            }
        else:
            stored = {
                "edge": links,
                "edge_neg": rng.integers(30, size=(200, 2)) + np.array([0, 30]),
            }
        if name == "ogbl-collab":
            years = {"test": 2019, "valid": 2018}.get(part, 2010 + np.arange(len(links)) // 30)
            stored |= {"year": years + 0 * links[:, 0], "weight": 1 + links[:, 0] % 2}
        torch.save(stored, split / f"{part}.pt")
    return folder


@pytest.mark.parametrize(
    ("name", "metric"),
    [("ogbl-collab", "hits@50"), ("ogbl-ppa", "hits@100"), ("ogbl-citation2", "mrr")],
)
def test_ogb_layouts(run, tmp_path, name, metric):
    folder = made_up_ogb(tmp_path / "ogb", name)
    before = sorted(folder.rglob("*"))
    shipped = (
        (CONFIGS / f"{name}.yaml")
        .read_text()
        .replace("buddy", "nodesig")
        .replace("seeds: 3", "seeds: 1")
    )
    _, report = run(shipped)
    assert report["metric"] == metric
    assert all(row["mean"][metric] > 0.9 for row in report["results"].values())
    assert sorted(folder.rglob("*")) == before


@pytest.mark.slow
def test_collab_keeps_its_years_and_weights(tmp_path):
    made_up_ogb(tmp_path, "ogbl-collab")
    _, split = link_data.read_ogb_split("ogbl-collab", str(tmp_path))
    assert split.train.edge_time.max() < split.events.edge_time.max() == 2018
    assert split.train.edge_weight.unique().tolist() == [1, 2]


def test_hearts_files_are_checked(tmp_path):
    for name in ("train_pos", "valid_pos", "test_pos"):
        (tmp_path / f"{name}.txt").write_text("0 1\n1 2\n")
    for name in ("valid", "test"):
        np.save(tmp_path / f"heart_{name}_samples.npy", np.arange(12).reshape(2, 3, 2))
    split = link_data.read_split_files(tmp_path, None, heart=True)
    assert split.test.negative[:, 1, 2].tolist() == [10, 11]
    for wrong in (np.zeros((3, 3, 2), int), np.array([{}], object)):
        np.save(tmp_path / "heart_test_samples.npy", wrong)
        with pytest.raises(hashgnn.FileError, match="heart_test_samples"):
            link_data.read_split_files(tmp_path, None, heart=True)


@pytest.mark.slow
def test_ogb_neither_phones_home_nor_downloads(tmp_path):
    done = python(f"""
import hashgnn
from hashgnn.io.datasets.ogb_sets import open_ogb
try:
    open_ogb("ogbl-ddi", {str(tmp_path)!r}).__enter__()
except hashgnn.FileError as error:
    import ogb.version
    print(ogb.version.check_outdated, error)
""")
    assert done.stdout.startswith("None ogbl-ddi is not in")


class Trap:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_no_data_file_can_run_code(run, tmp_path):
    trap, raw = Trap(tmp_path / "sprung"), tmp_path / "Cora/raw"
    torch.save({"edge": trap}, made_up_ogb(tmp_path, "ogbl-ppa") / "split/throughput/train.pt")
    assert "more than arrays" in run("data: {graph: ogbl-ppa}\nmethods: [nodesig]")[0]
    raw.mkdir(parents=True)
    for part in ("x", "tx", "allx", "y", "ty", "ally", "graph", "test.index"):
        (raw / f"ind.cora.{part}").write_bytes(pickle.dumps(trap, protocol=2))
    with pytest.raises(hashgnn.FileError, match="not the published Planetoid"):
        hashgnn.read_graph("cora", root=tmp_path)
    np.save(tmp_path / "x.npy", np.array([[trap]]))
    with pytest.raises(hashgnn.FileError, match="numeric"):
        hashgnn.read_graph(tmp_path / "edges.txt", tmp_path / "x.npy")
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("source", "metric", "expected"),
    [
        ("{splits: splits/cora}", "mrr", [20.99, 31.87, 30.79]),
        ("{splits: splits/pubmed}", "mrr", [14.02, 16.66, 15.63]),
        ("{graph: ogbl-ddi, folder: ogb}", "hits@20", [17.73, 18.61]),
    ],
)
def test_published_heuristic_scores(run, data, source, metric, expected):
    methods = ["common-neighbors", "adamic-adar", "resource-allocation"][: len(expected)]
    _, report = run(f"data: {source}\nmethods: {methods}", data)
    assert [round(100 * row["mean"][metric], 2) for row in report["results"].values()] == expected


def test_link_predictor_on_cora(run, data):
    _, report = run("data: {graph: cora, folder: planetoid}\nmethods: [linkpredictor]", data)
    assert report["results"]["linkpredictor"]["mean"]["hits@100"] > 0.88
