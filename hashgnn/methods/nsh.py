"""Nested Subtree Hashing: whole-graph vectors of feature-hashed Weisfeiler-Lehman labels."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import bucket_of
from hashgnn.inputs.arguments import check_choice, check_int
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.views import Edges, Nodes
from hashgnn.lsh.family import Family
from hashgnn.methods.labels import by_relation, node_labels
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.stack import depths
from hashgnn.methods.whole_graph import GraphMethod, Owners


class Labels(NamedTuple):
    """The state of NSH: each node's current label."""

    values: Tensor  # int64 [N, 1]


class RelabelLayer(SketchLayer):
    """One round of Weisfeiler-Lehman relabelling.

    The multiset of the neighbours' labels is represented by the sum of their hashes, which needs no
    sorting.
    """

    _uses_edge_type = True

    def __init__(self, layer: int, seed: int) -> None:
        super().__init__("sum")
        self.uses_edge_weight = False
        self.hashes = Family(1, seed=seed, salt=("relabel", layer))

    def initialize(self, x: Tensor | None, graph: Nodes) -> Labels:
        return Labels(node_labels(x, graph)[:, None])

    def message(self, h: Labels) -> Tensor:
        return self.hashes.hash64(h.values, "sent")

    def update(self, h: Labels, aggregated: Tensor) -> Labels:
        return Labels(self.hashes.hash64(h.values, "own", plus=aggregated))

    def _propagate(self, h: Labels, graph: Edges) -> Tensor:
        if graph.relations is not None:
            nodes, marks, graph = by_relation(graph)
            h = Labels(h.values[nodes] + marks[:, None])
        return super()._propagate(h, graph)


class NSH(GraphMethod):
    """NSH: "Nested Subtree Hash Kernels for Large-Scale Graph Classification over Streams" (Li et
    al., 2012).

    It gives one row for each graph. A node's next label is a hash of its label and the multiset of
    its neighbours' labels. Each level's labels are counted by feature hashing, in buckets of that
    level's own. Unless `nested` is set, labels stay 64-bit between levels, so the inner product of
    two rows is an unbiased estimate of the Weisfeiler-Lehman subtree kernel. With `edge_type`, a
    neighbour's label is combined with the label of its edge.

    Args:
        dim: Buckets for each level, or a list with one for each of the `num_layers + 1` levels.
        num_layers: Rounds of relabelling.
        nested: Pass each label's bucket on to the next round, as the paper does.
        seed: Chooses the hashes.

    Shapes:
        Output: float32 `[G, (num_layers + 1) * dim]`, signed counts.

    Examples:
        >>> x = torch.tensor([5, 6, 6, 5, 5, 5])
        >>> edge_index = torch.tensor([[0, 3, 4], [1, 2, 5]])
        >>> batch = torch.tensor([0, 0, 1, 1, 2, 2])  # Graphs 0 and 1 are isomorphic.
        >>> z = hashgnn.NSH(dim=64, num_layers=2)(x, edge_index, batch=batch)
        >>> z.shape, torch.equal(z[0], z[1]), torch.equal(z[0], z[2])
        (torch.Size([3, 192]), True, False)
    """

    def __init__(
        self,
        dim: int | Sequence[int] = 4096,
        num_layers: int = 4,
        nested: bool = False,
        *,
        seed: int = 0,
    ) -> None:
        super().__init__([RelabelLayer(i, seed) for i in depths(num_layers)], 1, seed)
        listed = isinstance(dim, list | tuple)
        given: Any = dim if listed else [dim]
        sizes = [check_int("dim", size) for size in given]
        if listed and len(sizes) != num_layers + 1:
            raise InputError(
                f"dim lists {len(sizes)} sizes; give {num_layers + 1}, one for the labels and one "
                f"for each of the {num_layers} layers, or change num_layers."
            )
        vars(self)["dim"] = sizes if listed else sizes[0]
        self._sizes = sizes if listed else sizes * (num_layers + 1)
        self.nested = check_choice("nested", nested, (False, True))
        self._buckets = Family(1, seed=seed, salt="buckets")

    def _widths(self) -> list[int]:
        return self._sizes

    def _levels(self, x: Tensor | None, graph: Graph, owners: Owners) -> Tensor:
        h, members, levels = self.layers[0].initialize(x, graph), owners.group(), []
        for level, size in enumerate(self._sizes):
            h = self.layers[level - 1](h, graph) if level else h
            words = self._buckets.hash64(h.values, level)
            levels.append(ops.Bags(words, members, size))
            h = Labels(bucket_of(words, size)) if self.nested else h
        return ops.count_words(*levels)
