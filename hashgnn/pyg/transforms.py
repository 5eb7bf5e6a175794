"""PyG transforms that store a sketch, or link features, on a graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

from torch_geometric.data import Data, HeteroData
from torch_geometric.transforms import BaseTransform

from hashgnn.core.errors import InputError
from hashgnn.inputs.forms import WholeGraph
from hashgnn.inputs.tensors import describe
from hashgnn.methods.embedding import Embedding
from hashgnn.methods.hashgnn import HashGNN
from hashgnn.methods.hop.sketch import HopSketch
from hashgnn.methods.labels import edge_labels
from hashgnn.methods.stack import SketchStack
from hashgnn.methods.subgraph_sketch import SubgraphSketch
from hashgnn.methods.whole_graph import GraphMethod
from hashgnn.pyg.flat import Flat

Graphs = TypeVar("Graphs", bound="WholeGraph | Sequence[WholeGraph]")


class _Adder(BaseTransform):
    """The base of transforms that store a model's result in the attribute `attr_name`."""

    def __init__(self, model: SketchStack, attr_name: str) -> None:
        if (
            not isinstance(attr_name, str)
            or "index" in attr_name
            or "batch" in attr_name
            or attr_name in ("face", "adj", "")
        ):
            raise InputError(
                f"attr_name is {attr_name!r}, and PyG shifts the values of such names when it "
                "batches graphs; choose a name without 'index' or 'batch'."
            )
        self.model, self.attr_name = model, attr_name

    def __call__(self, data: Graphs) -> Graphs:
        """Transform a graph, or each graph of a tuple or list, such as `RandomLinkSplit` gives."""
        if isinstance(data, tuple | list):
            return type(data)(map(self, data))
        return super().__call__(data)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model!r}, attr_name={self.attr_name!r})"


class AddSketch(_Adder):
    """A PyG transform that stores a graph's sketch as one of its attributes.

    It works as a dataset's `transform` and as its `pre_transform`. The graph's `batch` and `n_id`
    are passed to the model, and so are `edge_weight` and `edge_type` where the model uses them. A
    `HeteroData` needs `HashGNN`, `SpectralSketch`, `HopSketch` or `FastRP`, and each node type gets
    its own rows.

    Args:
        model: A method, or any `SketchStack`.
        attr_name: The attribute in which to store the sketch, `[N, width]`.
        edge_label: The attribute that labels the edges, such as "edge_attr". Without it, `NSH` and
            `KATH` ignore all edge labels, even an `edge_type`.

    Examples:
        >>> from torch_geometric.data import Data
        >>> data = Data(x=torch.eye(3), edge_index=torch.tensor([[0, 1], [1, 2]]))
        >>> transform = hashgnn.pyg.AddSketch(hashgnn.HashGNN(dim=32))
        >>> transform(data).sketch.shape
        torch.Size([3, 32])
    """

    edge_label: str | None = None  # The default for pickles that lack this attribute.

    def __init__(
        self, model: SketchStack, attr_name: str = "sketch", *, edge_label: str | None = None
    ) -> None:
        if not isinstance(model, SketchStack) or isinstance(model, SubgraphSketch):
            raise InputError(
                f"model is {describe(model)}; pass a method such as HashGNN(), "
                "or use AddLinkFeatures for a SubgraphSketch."
            )
        super().__init__(model, attr_name)
        self.edge_label = edge_label

    def __repr__(self) -> str:
        labels = "" if self.edge_label is None else f", edge_label={self.edge_label!r}"
        return f"{super().__repr__()[:-1]}{labels})"

    def forward(self, data: Data | HeteroData) -> Data | HeteroData:
        """Sketch `data`, store the result on it as `attr_name`, and return it."""
        if isinstance(data, HeteroData) and isinstance(self.model, HashGNN | Embedding):
            for kind, z in self.model(data).items():
                data[kind][self.attr_name] = z
            return data
        if isinstance(self.model, HopSketch) and self.edge_label is None:
            # Given the whole Data, it also reads the names of nodes and relations.
            data[self.attr_name] = self.model(data)
            return data
        arguments = self.model._stored_in(data)
        if self.edge_label is not None:
            if self.edge_label not in data:
                raise InputError(
                    f"The graph has no {self.edge_label!r}; choose among {data.keys()}."
                )
            arguments["edge_type"] = edge_labels(data[self.edge_label])
        elif not isinstance(self.model, HashGNN):
            arguments.pop("edge_type", None)
        if isinstance(self.model, GraphMethod) and "ptr" in data:
            arguments["num_graphs"] = data.num_graphs
        x, edges, weights = (arguments.pop(n, None) for n in ("x", "edge_index", "edge_weight"))
        if "edge_type" in arguments and not isinstance(
            self.model, HashGNN | HopSketch | GraphMethod
        ):
            raise InputError(
                f"{type(self.model).__name__} cannot use edge_label; use HopSketch, HashGNN, NSH "
                "or KATH."
            )
        data[self.attr_name] = self.model(x, edges, weights, **arguments)
        return data


class AddLinkFeatures(_Adder):
    """A PyG transform that stores the subgraph counts of the pairs in `edge_label_index`.

    The counts are those of `Neighborhoods.link_features`, computed on the graph's `edge_index`.
    They have the shape `[E, k * (k + 2)]`, where k is the model's `num_hops`. The counts of
    `pos_edge_label_index` and `neg_edge_label_index`, from `RandomLinkSplit(split_labels=True)`,
    are stored with the same prefixes before `attr_name`. On a `HeteroData`, all edge types are
    treated as one undirected graph, and the counts are stored on the edge type of their pairs.

    Args:
        model: The `SubgraphSketch` that estimates the counts. By default `SubgraphSketch()`.
        attr_name: The attribute in which to store the counts.

    Examples:
        >>> from torch_geometric.data import Data
        >>> data = Data(edge_index=torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]]), num_nodes=3)
        >>> data.edge_label_index = torch.tensor([[0], [2]])
        >>> counts = hashgnn.pyg.AddLinkFeatures()(data).link_features
        >>> counts.shape, round(counts[0, 0].item())  # Nodes 0 and 2 have one common neighbour.
        (torch.Size([1, 8]), 1)
    """

    def __init__(
        self, model: SubgraphSketch | None = None, attr_name: str = "link_features"
    ) -> None:
        if not isinstance(model, SubgraphSketch | None):
            raise InputError(f"model is {describe(model)}; pass a SubgraphSketch.")
        super().__init__(SubgraphSketch() if model is None else model, attr_name)

    def forward(self, data: Data | HeteroData) -> Data | HeteroData:
        """Compute the counts of the labelled pairs of `data`, store them on it, and return it."""
        asked = [
            (store, prefix)
            for store in data.edge_stores
            for prefix in ("", "pos_", "neg_")
            if f"{prefix}edge_label_index" in store
        ]
        if not asked:
            raise InputError("The graph has no edge_label_index; put this after RandomLinkSplit.")
        flat = Flat(data) if isinstance(data, HeteroData) else None
        neighborhoods = self.model(None, flat.graph) if flat else self.model(data)
        for store, prefix in asked:
            pairs = store[f"{prefix}edge_label_index"]
            pairs = flat.pairs(pairs, store._key) if flat else pairs
            store[prefix + self.attr_name] = neighborhoods.link_features(pairs)
        return data
