"""Whole-graph sketches as a scikit-learn transformer."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import derive_seed
from hashgnn.core.sets import MAX_ID
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.features import as_matrix
from hashgnn.inputs.forms import WholeGraph
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.tensors import check_vector, describe
from hashgnn.methods.labels import edge_labels, node_labels
from hashgnn.methods.registry import GRAPH_METHODS, build
from hashgnn.search.dense import to_dense


class GraphVectorizer(TransformerMixin, BaseEstimator):
    """Turns a list of PyG or networkx graphs into features, for `Pipeline` and `GridSearchCV`.

    There is nothing to fit. Inner products of the features estimate sketch similarity.

    Args:
        method: "nsh", "kath" or "schash".
        dim: The method's `dim`. None takes its default.
        num_layers: The method's `num_layers`. None takes its default.
        options: The method's further settings, such as `{"arity": 3}`.
        num_features: The length of the feature vectors, which `to_dense` makes. With None, float
            sketches keep their own length, and KATH's give 4096 features.
        node_label: The attribute that labels the nodes of a networkx graph. A graph in which no
            node has it is labelled by degree, as a PyG graph without `x` is.
        edge_label: The attribute that labels the edges, such as PyG's "edge_attr". By default
            edges have no labels.
        batch_size: Graphs sketched at a time.
        seed: Chooses the hashes.

    Shapes:
        Output: a float32 NumPy array `[G, num_features]`.

    Examples:
        >>> from torch_geometric.data import Data
        >>> path = Data(edge_index=torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]]), num_nodes=3)
        >>> pair = Data(edge_index=torch.tensor([[0, 1], [1, 0]]), num_nodes=2)
        >>> features = hashgnn.GraphVectorizer(num_features=64).fit_transform([path, pair, path])
        >>> features.shape, (features[0] == features[2]).all().item()
        ((3, 64), True)
    """

    edge_label: str | None = None  # The default for pickles that lack this attribute.

    def __init__(
        self,
        method: str = "nsh",
        dim: int | None = None,
        num_layers: int | None = None,
        *,
        options: dict[str, Any] | None = None,
        num_features: int | None = None,
        node_label: str = "label",
        edge_label: str | None = None,
        batch_size: int = 1024,
        seed: int = 0,
    ) -> None:
        self.method = method
        self.dim = dim
        self.num_layers = num_layers
        self.options = options
        self.num_features = num_features
        self.node_label = node_label
        self.edge_label = edge_label
        self.batch_size = batch_size
        self.seed = seed

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def fit(self, X: Iterable[WholeGraph], y: object = None) -> Self:
        """Check the settings and return the vectorizer. Nothing is learned from `X` or `y`."""
        self._model()
        return self

    def transform(self, X: Iterable[WholeGraph]) -> NDArray[np.float32]:
        """The features of each graph in `X`, as a float32 NumPy array `[G, num_features]`."""
        if hasattr(X, "is_multigraph") or hasattr(X, "node_stores"):
            raise InputError(f"X is {describe(X)}; pass a list of graphs.")
        model, graphs = self._model(), iter(X)
        blocks: list[NDArray[np.float32]] = []
        size = check_int("batch_size", self.batch_size)
        while (block := list(itertools.islice(graphs, size))) or not blocks:
            labels, graph = _collate([self._as_tensors(graph) for graph in block])
            z = model(labels, graph, num_graphs=len(block))
            if z.is_floating_point() and self.num_features is None:
                blocks.append(torch.nn.functional.normalize(z).numpy(force=True))
            else:
                blocks.append(to_dense(z, self.num_features or 4096, self.seed).numpy(force=True))
        return np.concatenate(blocks)

    def _model(self) -> Any:
        given = {"dim": self.dim, "num_layers": self.num_layers, "seed": self.seed}
        settings = {name: value for name, value in given.items() if value is not None}
        return build(GRAPH_METHODS, self.method, settings | (self.options or {}))

    def _as_tensors(self, graph: Any) -> tuple[Tensor, Tensor]:
        """A graph's labels `[N]` and edges, with a third row for their labels if they have any."""
        if hasattr(graph, "is_multigraph"):
            x, edges = _from_networkx(graph, self.node_label)
            count = len(graph)
        elif hasattr(graph, "edge_index"):
            x, edges, count = graph.x, graph.edge_index, graph.num_nodes
        else:
            raise InputError(f"A graph is {describe(graph)}; pass PyG Data or networkx graphs.")
        x = None if x is None else as_matrix(x)
        if edges is None:
            edges = torch.empty(2, 0, dtype=torch.int64, device="cpu" if x is None else x.device)
        checked = as_graph(x, edges, num_nodes=count)
        if self.edge_label is None:
            return node_labels(x, checked), checked.edge_index
        types = _edge_types(graph, self.edge_label) if edges.size(1) else edges[0]
        types = check_vector(self.edge_label, types, edges.size(1), "edge")
        return node_labels(x, checked), torch.cat([edges, types[None]])


def _edge_types(graph: Any, attribute: str) -> Tensor:
    if hasattr(graph, "is_multigraph"):
        labels = [label for *_, label in graph.edges(data=attribute)]
        if all(label is not None for label in labels):
            codes = torch.tensor([_label_code(label) for label in labels]) & MAX_ID
            return codes.repeat(1 if graph.is_directed() else 2)
    elif graph.get(attribute) is not None:
        return edge_labels(graph[attribute])
    raise InputError(f"An edge has no {attribute!r}; label all edges, or set edge_label=None.")


def _from_networkx(graph: Any, attribute: str) -> tuple[Tensor | None, Tensor]:
    place = {node: i for i, node in enumerate(graph)}
    edges = (
        torch.tensor([(place[u], place[v]) for u, v in graph.edges()], dtype=torch.int64)
        .view(-1, 2)
        .t()
    )
    edges = edges if graph.is_directed() else torch.cat([edges, edges.flip(0)], dim=1)
    labels = dict(graph.nodes(data=attribute))
    bare = [node for node, label in labels.items() if label is None]
    if len(bare) == len(labels):
        return None, edges
    if bare:
        raise InputError(
            f"Node {bare[0]!r} has no {attribute!r}; label all nodes of a graph, or none."
        )
    return torch.tensor([_label_code(label) for label in labels.values()]), edges


def _label_code(label: Any) -> int:
    """An int64 for any label: a whole number stands for itself, and anything else is hashed."""
    if isinstance(label, numbers.Real) and abs(float(label)) < 2**53 and float(label).is_integer():
        return int(float(label))
    plain = label.tolist() if hasattr(label, "tolist") else label
    return derive_seed(0, (repr(plain),)) - 2**63


def _collate(graphs: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Graph]:
    """Batch the results of `_as_tensors` into one vector of node labels and one `Graph`."""
    graphs = graphs or [(torch.empty(0, dtype=torch.int64), torch.empty(2, 0, dtype=torch.int64))]
    # A networkx graph, or one with no tensor at all, is on no device of its own.
    devices = (labels.device for labels, _ in graphs)
    device = next((d for d in devices if d.type != "cpu"), torch.device("cpu"))
    graphs = [(labels.to(device), pairs.to(device)) for labels, pairs in graphs]
    sizes = [len(labels) for labels, _ in graphs]
    starts = itertools.accumulate(sizes, initial=0)
    edges = torch.cat(
        [rows[:2] + start for (_, rows), start in zip(graphs, starts, strict=False)], 1
    )
    types = torch.cat([rows[2] for _, rows in graphs]) if len(graphs[0][1]) > 2 else None
    batch = torch.repeat_interleave(edges.new_tensor(sizes))
    return torch.cat([labels for labels, _ in graphs]), Graph(edges, batch=batch, edge_type=types)
