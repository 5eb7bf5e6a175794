"""K-Ary Tree Hashing: whole-graph sketches from subtrees with a bounded branching factor."""

from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, offsets_of_sorted, sorting_order
from hashgnn.inputs.arguments import check_choice, check_int
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.views import Edges, Nodes
from hashgnn.lsh import MinHash
from hashgnn.methods.labels import by_relation, node_labels
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.stack import depths
from hashgnn.methods.whole_graph import GraphMethod, Owners


class Trees(NamedTuple):
    """Each node's own label, and its pattern: the hash of its tree so far. Both are int64 `[N]`."""

    labels: Tensor
    patterns: Tensor


class KATHLayer(SketchLayer):
    """Grows each node's tree by one level of at most `arity` children.

    The paper sorts the children and pads them with dummy nodes. Both the order and the padding
    follow from which children were kept, so the sum of their hashed patterns identifies the tree.
    """

    _uses_edge_type = True

    def __init__(self, arity: int, select: str, layer: int, seed: int) -> None:
        super().__init__("sum")
        self.uses_edge_weight = False
        self.select = check_choice("select", select, ("truncate", "minhash"))
        self.draws = MinHash(check_int("arity", arity, 1, 4096), seed=seed, salt=("kath", layer))

    def initialize(self, x: Tensor | None, graph: Nodes) -> Trees:
        labels = node_labels(x, graph)
        return Trees(labels, labels)

    def message(self, h: Trees) -> Trees:
        return Trees(h.labels, self.draws.hash64(h.patterns, "sent"))

    def aggregate(self, messages: Trees, graph: Edges) -> Tensor:
        if self.select == "truncate":
            kept = ops.keep_least(graph.senders, *messages, self.draws.dim)
        else:
            kept = self._draw(messages, graph.senders)
        return ops.neighbor_reduce(messages.patterns[:, None], kept, "sum")

    def update(self, h: Trees, aggregated: Tensor) -> Trees:
        return Trees(h.labels, self.draws.hash64(h.patterns, "own", plus=aggregated[:, 0]))

    def _propagate(self, h: Trees, graph: Edges) -> Tensor:
        if graph.relations is not None:
            nodes, marks, graph = by_relation(graph)
            h = Trees(h.labels[nodes], h.patterns[nodes] + marks)
        return super()._propagate(h, graph)

    def _draw(self, trees: Trees, edges: Sets) -> Sets:
        """The edges that `select="minhash"` keeps.

        A label that wins n of a node's draws keeps up to n neighbours, those of the least patterns.
        """
        rows, heard = edges.rows(), _ids(self.draws.hash64(trees.labels, "label"))[edges.ids]
        wins = torch.zeros_like(rows)
        for winners in self.draws(Sets(edges.ptr, heard)).t():
            wins += winners[rows] == heard
        drawn = wins.nonzero()[:, 0]
        senders = edges.ids[drawn]
        drawn = drawn[sorting_order(rows[drawn], trees.labels[senders], trees.patterns[senders])]
        drawn = drawn[_places_in_runs(rows[drawn] << 32 | heard[drawn]) < wins[drawn]]
        return Sets(offsets_of_sorted(rows[drawn], len(edges)), edges.ids[drawn])


class KATH(GraphMethod):
    """KATH: "K-Ary Tree Hashing for Fast Graph Classification" (Wu et al., 2018).

    It gives one row for each graph. A node's pattern is a hash of the tree rooted at it, and starts
    as its label. In each layer a node selects at most `arity` neighbours, and its next pattern is a
    hash of its own pattern and theirs. For each level, the row holds the MinHash of the graph's set
    of patterns. Ties between equal labels are broken by pattern, so the numbering of the nodes
    never matters. With `edge_type`, a child's pattern includes the label of its edge.

    Args:
        dim: MinHash positions for each level.
        num_layers: The depth of the trees.
        arity: The most children of a tree node.
        select: "truncate" keeps the first neighbours by label. "minhash" keeps those whose labels
            win `arity` MinHash draws; a label that wins twice brings a second neighbour, if any.
        seed: Chooses the hashes.

    Shapes:
        Output: int32 `[G, (num_layers + 1) * dim]`, hashed patterns.

    Examples:
        >>> model = hashgnn.KATH(dim=16, num_layers=2)
        >>> a = model(torch.tensor([5, 6, 7]), torch.tensor([[0, 1], [1, 2]]))
        >>> b = model(torch.tensor([7, 6, 5]), torch.tensor([[2, 1], [1, 0]]))  # Renumbered.
        >>> a.shape, torch.equal(a, b)
        (torch.Size([1, 48]), True)
    """

    def __init__(
        self,
        dim: int = 200,
        num_layers: int = 3,
        arity: int = 4,
        select: str = "truncate",
        *,
        seed: int = 0,
    ) -> None:
        layers = [KATHLayer(arity, select, i, seed) for i in depths(num_layers)]
        super().__init__(layers, dim, seed)
        self.arity, self.select = layers[0].draws.dim, layers[0].select
        self._fingerprint = MinHash(dim, seed=seed, salt="patterns")

    def _levels(self, x: Tensor | None, graph: Graph, owners: Owners) -> Tensor:
        h, members, parts = self.layers[0].initialize(x, graph), owners.group(), []
        for level in range(self.num_layers + 1):
            h = self.layers[level - 1](h, graph) if level else h
            patterns = _ids(self._fingerprint.hash64(h.patterns)).index_select(0, members.ids)
            parts.append(self._fingerprint.sample_sets(Sets(members.ptr, patterns), level))
        return torch.cat(parts, dim=1)


def _ids(words: Tensor) -> Tensor:
    return (words & 0x7FFFFFFF).int()


def _places_in_runs(groups: Tensor) -> Tensor:
    """Each element's place in its run of equal ones."""
    _, run, sizes = groups.unique_consecutive(return_inverse=True, return_counts=True)
    return torch.arange(len(groups), device=groups.device) - (sizes.cumsum(0) - sizes)[run]
