"""Graphs with measurements, roles or several relations, under their published splits."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch
from numpy.typing import NDArray
from sklearn.decomposition import TruncatedSVD
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits
from torch import Tensor
from torch_geometric.data import Data, HeteroData
from torch_geometric.utils import to_undirected

from experiments.common import data_folder
from experiments.quality import node_data
from experiments.quality.node_data import Split
from hashgnn.inputs.features import from_scipy


class Task(NamedTuple):
    """A graph whose nodes, or those of `node_type`, have the classes `y`."""

    data: Any
    y: NDArray[Any]
    splits: list[Split]
    by_auc: bool = False
    node_type: str | None = None

    def rows(self, z: Any) -> Tensor:
        return z if self.node_type is None else z[self.node_type]

    def measure(self, chances: NDArray[Any], rows: NDArray[Any]) -> float:
        if self.by_auc:
            return float(roc_auc_score(self.y[rows], chances[:, 1]))
        return float(np.mean(chances.argmax(1) == self.y[rows]))

    def classify(self, z: Any, part: str = "test") -> float:
        """Logistic regression with C = 10, as the mean over the splits."""
        z, found = np.asarray(z), []
        for split in self.splits:
            with threadpool_limits(1):  # Threads slow such small problems down many times.
                model = LogisticRegression(C=10, max_iter=1000)
                model.fit(z[split.train], self.y[split.train])
            found.append(
                self.measure(model.predict_proba(z[getattr(split, part)]), getattr(split, part))
            )
        return float(np.mean(found))


def neighbour_means(task: Task) -> NDArray[Any]:
    """What one would write by hand: features and log degree, beside their means over two hops.

    Relations are ignored, wide features are cut to 64 directions, and columns are standardised.
    """
    data, x = task.data, task.data[task.node_type].get("x") if task.node_type else task.data.x
    edges, first = data.edge_index if task.node_type is None else None, 0
    if task.node_type is not None:
        edges = data.to_homogeneous(node_attrs=[]).edge_index
        before = data.node_types[: data.node_types.index(task.node_type)]
        first = sum(data[kind].num_nodes for kind in before)
    count, own = data.num_nodes, slice(first, first + len(task.y))
    u, v = to_undirected(edges).numpy()
    adjacency = scipy.sparse.csr_array((np.ones(len(u), np.float32), (u, v)), (count, count))
    degree = adjacency.sum(1)[:, None]
    blocks = [np.log1p(degree)]
    if x is not None:
        values = x.to_dense().numpy()[: len(task.y)]
        values = (
            values if x.size(1) <= 64 else TruncatedSVD(64, random_state=0).fit_transform(values)
        )
        blocks[0] = np.pad(blocks[0], ((0, 0), (0, values.shape[1])))
        blocks[0][own, 1:] = values
    for _ in range(2):
        blocks.append(adjacency @ blocks[-1] / np.maximum(degree, 1))
    joined = StandardScaler().fit_transform(np.hstack(blocks)[own])
    return joined / np.sqrt(joined.shape[1])


def _load(name: str) -> Any:
    return np.load(data_folder() / f"{name}.npz")


def _csr(found: Any, name: str) -> Tensor:
    parts = tuple(found[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
    return from_scipy(scipy.sparse.csr_array(parts, found[f"{name}_shape"]))


def _masked(found: Any, suffix: str = "mask") -> list[Split]:
    masks = (np.atleast_2d(found[f"{part}_{suffix}"]) for part in ("train", "val", "test"))
    return [Split(*map(np.flatnonzero, split)) for split in zip(*masks, strict=True)]


def _halves(count: int, splits: int) -> list[Split]:
    """Half of the nodes to train on, a quarter to choose settings on, and a quarter to test."""
    orders = (np.random.default_rng(seed).permutation(count) for seed in range(splits))
    return [Split(*np.split(order, [count // 2, 3 * count // 4])) for order in orders]


def _plain(name: str, by_auc: bool = False, splits: int = 0) -> Task:
    found = _load(name)
    x = (
        torch.from_numpy(found["x"])
        if "x" in found
        else _csr(found, "x")
        if "x_data" in found
        else None
    )
    data = Data(x, torch.from_numpy(found["edge_index"]), num_nodes=len(found["y"]))
    return Task(data, found["y"], _halves(len(found["y"]), splits) or _masked(found), by_auc)


def _usual(name: str, masks: str | None = None, suffix: str = "mask") -> Task:
    """A graph of `node_data`. Without `masks` it has the splits that it has there."""
    graph = node_data.GRAPHS[name]()
    splits = graph.splits if masks is None else _masked(_load(masks), suffix)
    if graph.typed is not None:
        return Task(graph.typed, graph.classes, splits, node_type="paper")
    return Task(Data(*graph.tensors(), num_nodes=len(graph.classes)), graph.classes, splits)


def _papers(name: str, node_type: str, split: str) -> Task:
    found, data = _load(f"hetero/{name}"), HeteroData()
    for key in (key for key in found if key.startswith("paper_") and "_x_" not in key):
        edges, kind = torch.from_numpy(found[key]), key.removeprefix("paper_")
        data["paper", "has", kind].edge_index = edges
        data[kind].num_nodes = int(edges[1].max()) + 1
    data[node_type].num_nodes = len(found["y"])
    for kind in ("paper", "author"):
        if f"{kind}_x_data" in found:
            data[kind].x = _csr(found, f"{kind}_x")
    if split == "hgb":  # It has no validation nodes, and is not used to choose settings.
        parts = found["hgb_train"], found["hgb_train"][:0], found["hgb_test"]
    else:
        parts = found[f"train_{split}"], found[f"val_{split}"], found[f"test_{split}"]
    return Task(data, found["y"], [Split(*parts)], node_type=node_type)


def _social(name: str) -> Task:
    edges, target = (
        np.loadtxt(data_folder() / f"csv/{name}/{part}.csv", int, delimiter=",", skiprows=1)
        for part in ("edges", "target")
    )
    data = Data(None, to_undirected(torch.from_numpy(edges.T)), num_nodes=len(target))
    if (path := data_folder() / f"csv/{name}/features.csv").exists():
        nodes, columns, values = np.loadtxt(path, delimiter=",", skiprows=1).T
        entries = values.astype(np.float32), (nodes.astype(int), columns.astype(int))
        data.x = from_scipy(scipy.sparse.coo_array(entries, (len(target), int(columns.max()) + 1)))
    return Task(data, target[target[:, 0].argsort(), 1], _halves(len(target), 2))


_part = functools.partial
# The defaults were chosen on the validation nodes of these.
CHOSEN_ON: dict[str, Callable[[], Task]] = {
    "minesweeper": _part(_plain, "heterophilous/minesweeper", by_auc=True),
    "squirrel": _part(_plain, "heterophilous/squirrel_filtered"),
    "airports": _part(_plain, "roles/airports_usa", splits=10),
    "DBLP, 20 a class": _part(_papers, "dblp", "author", "20"),
    "DBLP, HGB": _part(_papers, "dblp", "author", "hgb"),
    "AMiner, 20 a class": _part(_papers, "aminer", "paper", "20"),
    "Photo": _part(_usual, "Photo", "splits/photo-60-20-20"),
    "Coauthor CS": _part(_usual, "Coauthor CS", "splits/coauthor-cs-60-20-20"),
    "Cora": _part(_usual, "Cora"),
    "CiteSeer": _part(_usual, "CiteSeer"),
    "PubMed": _part(_plain, "attributed/pubmed"),
    "Actor": _part(_usual, "Actor", "heterophilous/actor", "masks"),
}
# These played no part in that.
HELD_OUT: dict[str, Callable[[], Task]] = {
    "Reddit outliers": _part(_plain, "heterophilous/reddit_outliers", by_auc=True, splits=5),
    "ACM": _part(_usual, "ACM"),
    "blog": _part(_usual, "blog"),
    "Twitch": _part(_social, "twitch"),
    "GitHub": _part(_social, "github"),
    "facebook": _part(_social, "facebook"),
}
