"""PyG transforms."""

from typing import Any

from torch_geometric.data import Data, HeteroData
from torch_geometric.transforms import BaseTransform

from hashgnn.core.errors import InputError
from hashgnn.inputs.tensors import describe
from hashgnn.methods.embedding import Embedding
from hashgnn.methods.hashgnn import HashGNN
from hashgnn.methods.stack import SketchStack
from hashgnn.methods.subgraph_sketch import SubgraphSketch


class _Adder(BaseTransform):
    def __init__(self, model: Any, attr_name: str) -> None:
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

    def __call__(self, data: Any) -> Any:
        """`RandomLinkSplit` gives a tuple of graphs; each is transformed on its own edges."""
        if isinstance(data, tuple | list):
            return type(data)(map(self, data))
        return super().__call__(data)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model!r}, attr_name={self.attr_name!r})"

    def _run(self, data: Data) -> Any:
        edges = data.get("edge_index", data.get("adj_t"))
        if edges is None:
            raise InputError(
                "The graph has no edge_index or adj_t; give it one, even an empty one."
            )
        options = {name: data.get(name) for name in ("batch", "n_id")}
        if isinstance(self.model, HashGNN):
            options["edge_type"] = data.get("edge_type")
        weighted = all(layer.uses_edge_weight for layer in self.model.layers)
        weights = data.get("edge_weight") if weighted else None
        return self.model(data.get("x"), edges, weights, num_nodes=data.num_nodes, **options)


class AddSketch(_Adder):
    """Store a graph's sketch on it. Works as `transform` and as `pre_transform`.

    `batch` and `n_id` are passed on, and so are `edge_weight` and `edge_type` where the model uses
    them. On `HeteroData`, which needs `SpectralSketch`, `FastRP` or `HashGNN`, each node type
    gets its own rows.

    Args:
        model: A method, or any `SketchStack`.
        attr_name: Where to store the sketch, `[N, width]`.
    """

    def __init__(self, model: SketchStack, attr_name: str = "sketch") -> None:
        if not isinstance(model, SketchStack) or isinstance(model, SubgraphSketch):
            raise InputError(
                f"model is {describe(model)}; pass a method such as HashGNN(), "
                "or use AddLinkFeatures for a SubgraphSketch."
            )
        super().__init__(model, attr_name)

    def forward(self, data: Data | HeteroData) -> Data | HeteroData:
        if not isinstance(data, HeteroData):
            data[self.attr_name] = self._run(data)
        elif isinstance(self.model, HashGNN | Embedding):
            for kind, z in self.model(data).items():
                data[kind][self.attr_name] = z
        else:
            raise InputError(
                f"{type(self.model).__name__} cannot sketch HeteroData; "
                "use HashGNN, SpectralSketch or FastRP."
            )
        return data


class AddLinkFeatures(_Adder):
    """Store the subgraph counts of a graph's labelled pairs, computed on its `edge_index`.

    `edge_label_index` gives `attr_name`, `[E, k * (k + 2)]`. The `pos_edge_label_index` and
    `neg_edge_label_index` of `RandomLinkSplit(split_labels=True)` give it with the same prefixes.

    Args:
        model: By default `SubgraphSketch()`.
        attr_name: Where to store the counts.
    """

    def __init__(
        self, model: SubgraphSketch | None = None, attr_name: str = "link_features"
    ) -> None:
        if not isinstance(model, SubgraphSketch | None):
            raise InputError(f"model is {describe(model)}; pass a SubgraphSketch.")
        super().__init__(SubgraphSketch() if model is None else model, attr_name)

    def forward(self, data: Data) -> Data:
        prefixes = [p for p in ("", "pos_", "neg_") if f"{p}edge_label_index" in data]
        if isinstance(data, HeteroData) or not prefixes:
            raise InputError(
                "AddLinkFeatures needs a homogeneous graph with an edge_label_index; "
                "put it after RandomLinkSplit."
            )
        neighborhoods = self._run(data)
        for prefix in prefixes:
            data[prefix + self.attr_name] = neighborhoods.link_features(
                data[f"{prefix}edge_label_index"]
            )
        return data
