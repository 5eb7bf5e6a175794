"""`LinkPredictor` beside its baselines. Name some of ranking, hits and direction, or none."""

import statistics
import sys
from typing import Any

import torch

import hashgnn
from experiments.common import data_folder, print_table
from experiments.quality.node_data import GRAPHS
from hashgnn.inputs.graph import as_graph
from hashgnn.io.network import Network
from hashgnn.io.options import ReadOptions
from hashgnn.io.read import read_network
from hashgnn.tasks import link_metrics, split_links
from hashgnn.tasks.experiment import Entry, run_experiment
from hashgnn.tasks.from_config import random_link_task

FILES = {
    **{name: f"links/{name}.mat" for name in ("USAir", "NS", "PB", "Power")},
    **{name: f"csv/{name}/edges.csv" for name in ("github", "twitch")},
    "blogcatalog": "labelled/blogcatalog.mat",
}


def load(name: str) -> Network:
    if name in FILES:
        return read_network(data_folder() / FILES[name], None, ReadOptions(unweighted=True))
    x, edge_index = GRAPHS[name]().tensors()
    return Network(as_graph(x, edge_index), [], False, x, values=x)


def compare(seeds: dict[str, int], methods: list[str], **protocol: Any) -> None:
    columns = []
    for name, count in seeds.items():
        task = random_link_task(load(name), **protocol)
        found = run_experiment(task, [Entry(method) for method in methods], range(count))["results"]
        columns.append([f"{row['mean'][task.metric]:.3f}" for row in found.values()])
    print_table([protocol["metric"], *seeds], list(zip(methods, *columns, strict=True)))


def ranking() -> None:
    seeds = {"PB": 2, "github": 1, "blogcatalog": 1, "twitch": 1}
    methods = ["linkpredictor", "pagerank", "popularity"]
    compare(seeds, methods, valid=0, test=0.1, metric="recall@20", sources=5000)


def hits() -> None:
    seeds = dict.fromkeys(("USAir", "NS", "PB", "Power"), 10) | {"Photo": 2, "Coauthor CS": 1}
    compare(seeds, ["linkpredictor", "resource-allocation"], metric="hits@50")


def direction() -> None:
    """A hidden one-way edge against its reverse."""
    path = data_folder() / "directed/Wiki-Vote.txt"
    graph, scores = read_network(path, None, ReadOptions(directed=True)).graph, []
    for seed in range(2):
        split = split_links(graph, valid=0, test=0.1, directed=True, seed=seed)
        (u, v), (a, b) = split.test.positive, graph.edge_index
        pairs = split.test.positive[:, ~torch.isin(v << 32 | u, a << 32 | b)]
        score = hashgnn.LinkPredictor(directed=True, seed=seed).fit(None, split.train).score
        scores.append(link_metrics(score(pairs), score(pairs.flip(0)))["auc"])
    print_table(["auc", "Wiki-Vote"], [["linkpredictor", statistics.fmean(scores)]])


if __name__ == "__main__":
    for study in (ranking, hits, direction):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
