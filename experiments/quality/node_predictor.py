"""`NodePredictor` beside a trained GCN and boosted trees; or on a million nodes.

python -m experiments.quality.node_predictor [large]
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import torch
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.metrics import roc_auc_score
from threadpoolctl import threadpool_limits
from torch_geometric.utils import to_undirected

import hashgnn
from experiments.common import hardware, print_table, resident
from experiments.quality import node_data
from experiments.quality.node_data import Labelled, Rows, Split
from experiments.quality.node_rivals import train_gcn
from experiments.quality.role_data import CHOSEN_ON, HELD_OUT, Task, neighbour_means
from hashgnn.cli.console import reporting

RUNS = 3  # Our seeds on a graph with one split, and the most splits that the rivals get.


class _ByAUC(Labelled):
    def measure(self, scores: Any, rows: Rows) -> float:
        return float(roc_auc_score(self.classes[rows], scores[:, 1] - scores[:, 0]))


def ours(task: Task, split: Split, seed: int) -> tuple[float, float]:
    start, predictor = time.perf_counter(), hashgnn.NodePredictor(seed=seed)
    predictor.fit(task.data, y=task.y.astype(int), train_mask=split.train, node_type=task.node_type)
    chances = predictor.predict_proba().numpy()
    return task.measure(chances[split.test], split.test), time.perf_counter() - start


def gcn(task: Task) -> Callable[[Split], tuple[float, float]]:
    """Node types are merged, and those that are not labelled get no features."""
    data, x = task.data, (task.data[task.node_type] if task.node_type else task.data).get("x")
    if task.node_type is None:
        edges = data.edge_index
    else:
        before = data.node_types[: data.node_types.index(task.node_type)]
        first = sum(data[kind].num_nodes for kind in before)
        edges = (data.to_homogeneous(node_attrs=[]).edge_index - first) % data.num_nodes
    if x is not None:
        x = scipy.sparse.csr_array(x.to_dense().numpy())
        x.resize(data.num_nodes, x.shape[1])
    graph = node_data.labelled(edges.numpy(), x, task.y, data.num_nodes)

    def run(split: Split) -> tuple[float, float]:
        if not len(split.valid):
            held = np.arange(len(split.train)) % 5 == 0
            split = Split(split.train[~held], split.train[held], split.test)
        return train_gcn(_ByAUC(*graph) if task.by_auc else graph, split)

    return run


def trees(task: Task, table: Any, split: Split) -> float:
    leaves = min(20, len(split.train) // 20)
    model = HistGradientBoostingClassifier(
        min_samples_leaf=leaves, max_features=0.3, random_state=0
    )
    with threadpool_limits(1):  # Threads slow such small problems down.
        model.fit(table[split.train], task.y[split.train])
    return task.measure(model.predict_proba(table[split.test]), split.test)


def compare(task: Task) -> list[str]:
    seeds = range(RUNS if len(task.splits) == 1 else 1)
    own = np.mean([ours(task, split, seed) for split in task.splits for seed in seeds], 0)
    trained = np.mean([*map(gcn(task), task.splits[:RUNS])], 0)
    boosted = np.mean([*map(partial(trees, task, neighbour_means(task)), task.splits[:RUNS])])
    return [
        f"{own[0]:.3f}",
        f"{trained[0]:.3f}",
        f"{boosted:.3f}",
        f"{own[1]:.1f}",
        f"{trained[1]:.1f}",
    ]


def large(nodes: int = 1_000_000, edges: int = 10_000_000, classes: int = 10) -> list[Any]:
    """A made-up graph with hubs and 32 noisy measurements. Two edges in five stay in a class."""
    torch.manual_seed(0)
    y = torch.arange(nodes) % classes
    u, v = torch.randint(nodes, (edges,)), (torch.rand(edges) ** 2 * (nodes - classes)).long()
    v = torch.where(torch.rand(edges) < 1 / 3, v - v % classes + y[u], v)
    x = torch.randn(nodes, 32) + 0.15 * torch.randn(classes, 32)[y]
    pairs, known = to_undirected(torch.stack([u, v])), torch.rand(nodes) < 0.1
    del u, v
    start = time.perf_counter()
    with reporting():
        found = hashgnn.NodePredictor().fit(x, pairs, y, known).predict()
    accuracy = float((found == y)[~known].float().mean())
    return [accuracy, time.perf_counter() - start, resident("VmHWM") / 1024]


def main() -> None:
    print(hardware(), "\n")
    if sys.argv[1:] == ["large"]:
        print_table(["Accuracy", "Seconds", "Peak GiB of the process"], [large()])
        return
    ours(warm := CHOSEN_ON["airports"](), warm.splits[0], 0)  # Loads the kernels.
    header = ["NodePredictor", "GCN", "boosted trees", "NodePredictor, s", "GCN, s"]
    for title, tasks in (("Chosen on", CHOSEN_ON), ("Held out", HELD_OUT)):
        print_table([title, *header], [[name, *compare(load())] for name, load in tasks.items()])


if __name__ == "__main__":
    main()
