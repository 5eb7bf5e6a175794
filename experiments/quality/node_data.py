"""Graphs with classes, their splits, and the classifier that scores vectors on them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse
import torch
from numpy.typing import NDArray
from sklearn.linear_model import LogisticRegression
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import normalize
from threadpoolctl import ThreadpoolController
from torch import Tensor
from torch_geometric.data import HeteroData

from experiments.common import data_folder
from hashgnn.inputs.features import from_scipy
from hashgnn.io.datasets.pyg_sets import open_dataset

Rows = NDArray[np.int64]
_POOLS = ThreadpoolController()


class Split(NamedTuple):
    train: Rows
    valid: Rows
    test: Rows


class Labelled(NamedTuple):
    """`classes` has a number, or a row of flags, for each of the first nodes."""

    adjacency: Any
    features: Any
    classes: NDArray[Any]
    splits: list[Split]
    penalty: float = 10
    typed: HeteroData | None = None

    def tensors(self) -> tuple[Tensor | None, Tensor]:
        x = None if self.features is None else from_scipy(self.features)
        return x, torch.from_numpy(np.stack(self.adjacency.nonzero())).long()

    def measure(self, scores: NDArray[Any], rows: Rows) -> float:
        """Accuracy. With several classes a node, each gets as many as it has: micro-F1."""
        truth = self.classes[rows]
        if truth.ndim == 1:
            return float(np.mean(scores.argmax(1) == truth))
        chosen = (-scores).argsort(1).argsort(1) < truth.sum(1, keepdims=True)
        return float((chosen & truth).sum() / truth.sum())

    def classify(self, z: Any, part: str = "test", penalty: float | None = None) -> float:
        """Logistic regression on unit rows, as the mean over the splits."""
        z, found = normalize(z), []
        for split in self.splits:
            model = LogisticRegression(C=penalty or self.penalty, max_iter=1000)
            model = model if self.classes.ndim == 1 else OneVsRestClassifier(model)
            rows = getattr(split, part)
            with _POOLS.limit(limits=1):  # Threads slow such small problems down many times.
                model.fit(z[split.train], self.classes[split.train])
            found.append(self.measure(model.predict_proba(z[rows]), rows))
        return float(np.mean(found))


def _random_splits(count: int) -> list[Split]:
    """30% of the nodes are for choosing settings, and are in neither split's other parts."""
    valid, rest = np.split(np.random.default_rng(0).permutation(count), [int(0.3 * count)])
    drawn = (np.random.default_rng(seed).permutation(rest) for seed in (1, 2))
    return [Split(nodes[: count // 10], valid, nodes[count // 10 :]) for nodes in drawn]


def labelled(edges: Any, features: Any, classes: NDArray[Any], count: int = 0) -> Labelled:
    u, v = (ends[edges[0] != edges[1]] for ends in edges)
    half = scipy.sparse.csr_array((np.ones(len(u)), (u, v)), (count or len(classes),) * 2)
    x = None if features is None else scipy.sparse.csr_array(features).astype(np.float32)
    adjacency = ((half + half.T) > 0).astype(np.float32)
    return Labelled(adjacency, x, classes, _random_splits(len(classes)))


def _planetoid(name: str) -> Labelled:
    """The public training and test nodes. All others are for choosing settings."""
    data = open_dataset("Planetoid", name, str(data_folder() / "planetoid"))[0]
    masks = data.train_mask, ~(data.train_mask | data.test_mask), data.test_mask
    graph = labelled(data.edge_index.numpy(), data.x.numpy(), data.y.numpy())
    return graph._replace(splits=[Split(*map(np.flatnonzero, masks))], penalty=1)


def _blog() -> Labelled:
    found = scipy.io.loadmat(data_folder() / "attributed/blog_0.8.mat")
    classes = np.unique(scipy.sparse.coo_array(found["labels"]).toarray(), return_inverse=True)[1]
    edges = (found["trainGraph"] + found["testGraph"]).nonzero()
    return labelled(edges, found["attributes"], classes.ravel())


def _shchur(name: str) -> Labelled:
    found = np.load(data_folder() / f"attributed/{name}.npz")
    adjacency, features = (
        scipy.sparse.csr_array(
            tuple(found[f"{kind}_{part}"] for part in ("data", "indices", "indptr")),
            found[f"{kind}_shape"],
        )
        for kind in ("adj", "attr")
    )
    return labelled(adjacency.nonzero(), features, found["labels"])


def _facebook() -> Labelled:
    edges, target = (
        np.loadtxt(data_folder() / f"csv/facebook/{name}.csv", int, delimiter=",", skiprows=1)
        for name in ("edges", "target")
    )
    return labelled(edges.T, None, target[target[:, 0].argsort(), 1])


def _multi_label(name: str) -> Labelled:
    found = scipy.io.loadmat(data_folder() / f"labelled/{name}.mat")
    return labelled(found["network"].nonzero(), None, found["group"].toarray() > 0)


def _actor() -> Labelled:
    """The first two of its ten fixed splits."""
    found = np.load(data_folder() / "heterophilous/actor.npz")
    masks = zip(*(found[f"{part}_masks"][:2] for part in ("train", "val", "test")), strict=True)
    graph = labelled(found["edges"].T, found["node_features"], found["node_labels"])
    return graph._replace(splits=[Split(*map(np.flatnonzero, split)) for split in masks])


def _acm() -> Labelled:
    """Papers, then authors, then subjects. Only papers have features and classes."""
    folder, typed, joined = data_folder() / "hetero/acm", HeteroData(), []
    features = scipy.sparse.csr_array(scipy.sparse.load_npz(folder / "p_feat.npz"))
    typed["paper"].x, count = from_scipy(features), features.shape[0]
    for kind, name in (("author", "pa"), ("subject", "ps")):
        pairs = np.loadtxt(folder / f"{name}.txt", int).T
        typed["paper", "has", kind].edge_index = torch.from_numpy(pairs)
        typed[kind].num_nodes = int(pairs[1].max()) + 1
        joined.append(pairs + np.array([[0], [count]]))
        count += typed[kind].num_nodes
    features.resize(count, features.shape[1])
    graph = labelled(np.hstack(joined), features, np.load(folder / "labels.npy"), count)
    return graph._replace(typed=typed)


GRAPHS: dict[str, Callable[[], Labelled]] = {
    "Cora": functools.partial(_planetoid, "Cora"),
    "CiteSeer": functools.partial(_planetoid, "CiteSeer"),
    "blog": _blog,
    "Photo": functools.partial(_shchur, "photo"),
    "Coauthor CS": functools.partial(_shchur, "coauthor-cs"),
    "Actor": _actor,
    "ACM": _acm,
    "facebook": _facebook,
    "blogcatalog": functools.partial(_multi_label, "blogcatalog"),
    "Homo_sapiens": functools.partial(_multi_label, "Homo_sapiens"),
}
