"""NetHash: recursive MinHash of the attributes in the tree that is rooted at each node."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import NOTHING, Keys
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_float, check_int
from hashgnn.inputs.features import state_sets
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.views import Nodes
from hashgnn.lsh import MinHash
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.stack import Method, SketchStack, depths


class Subtrees(NamedTuple):
    """The state of NetHash at one level of the trees.

    Attributes:
        digest: The sketch of each node's subtree at this level, int32 `[N, width]`.
        attributes: Each node's own attributes.
        decays: One decay rate for all nodes, or one for each graph of a batch.
        graphs: Each node's index into `decays`, or None if one rate holds for all.
    """

    digest: Tensor
    attributes: Sets
    decays: list[float]
    graphs: Tensor | None


class NetHashLayer(SketchLayer):
    """One level of `NetHash`. Layers run from the deepest level to level 0, the root.

    Its state is a tuple, from which `readout` takes the level's sketch: int32 `[N, dim]` at
    the root, and narrower below.

    Args:
        dim: The length of the sketch at the root.
        decay: See `NetHash`. The first layer's value holds for all.
        level: The distance from the root.
        seed: Chooses the hashes.

    Examples:
        >>> x, edge_index = torch.tensor([10, 20, 30]), torch.tensor([[0, 1], [1, 2]])
        >>> inner, root = (hashgnn.NetHashLayer(64, decay=0.5, level=i) for i in (1, 0))
        >>> h = inner(x, edge_index)
        >>> inner.readout(h).shape, root.readout(root(h, edge_index)).shape
        (torch.Size([3, 39]), torch.Size([3, 64]))
    """

    def __init__(
        self, dim: int = 200, decay: float | None = None, *, level: int = 0, seed: int = 0
    ) -> None:
        super().__init__("min")
        self.decay = None if decay is None else check_float("decay", decay)
        self.level = check_int("level", level, 0)
        self._minhash = MinHash(dim, seed=seed, salt="nethash")

    def initialize(self, x: Tensor | None, graph: Nodes) -> Subtrees:
        """Sketch the leaves of the trees, which are one level below this layer."""
        attributes = super().initialize(x, graph)
        decays, graphs = _entropies(graph) if self.decay is None else ([self.decay], None)
        level = self.level + 1
        digest = self._minhash.sample_sets(attributes, level, count=self._width(min(decays), level))
        return self._trim(Subtrees(digest, attributes, decays, graphs), digest, level)

    def message(self, h: Subtrees) -> Tensor:
        """The MinHash values of each subtree's sketch, under this level's hash functions."""
        if not isinstance(h, Subtrees):
            raise InputError("NetHashLayer takes features or its own state; drop the readout.")
        return ops.min_hash(state_sets(h.digest), self._keys(h))

    def update(self, h: Subtrees, aggregated: Tensor) -> Subtrees:
        """The MinHash of each node's own attributes together with its children's sketches."""
        keys = self._keys(h)
        digest = ops.contest(ops.min_hash(h.attributes, keys), keys, aggregated, keys, 1, 1)
        return self._trim(h, digest, self.level)

    def readout(self, h: Subtrees) -> Tensor:
        """The sketch at this level, int32 `[N, width]` attribute ids."""
        return h.digest

    def extra_repr(self) -> str:
        """The settings that `repr` shows."""
        return f"decay={self.decay}, level={self.level}"

    def _width(self, decay: float, level: int) -> int:
        return max(1, round(self._minhash.dim * math.exp(-level * decay)))

    def _keys(self, h: Subtrees) -> Keys:
        count = self._width(min(h.decays), self.level)
        return self._minhash.hash_keys(h.digest.device, self.level, count=count)

    def _trim(self, h: Subtrees, digest: Tensor, level: int) -> Subtrees:
        """In a batch, blank the positions beyond each graph's own width."""
        if h.graphs is not None and level > 0:
            widths = h.graphs.new_tensor([self._width(decay, level) for decay in h.decays])
            positions = torch.arange(digest.size(1), device=digest.device)
            digest = digest.masked_fill(positions >= widths[h.graphs, None], NOTHING)
        return h._replace(digest=digest)


class NetHash(Method):
    """NetHash: "Efficient Attributed Network Embedding via Recursive Randomized Hashing" (Wu et
    al., 2018).

    Each node's neighbourhood is unrolled into a tree. From the leaves up, each tree node takes the
    MinHash of its attributes together with its children's sketches. Level l, counted from the root,
    uses `max(1, round(dim * exp(-l * decay)))` hashes. A subtree does not depend on its root, so
    each level is computed once for all trees.

    Args:
        dim: The length of the sketch. Each of its positions is one sample.
        num_layers: The depth of the trees.
        decay: How fast far levels lose weight. None uses each graph's `degree_entropy`, and then
            `n_id` is refused, because a subgraph's entropy differs from the whole graph's.
        seed: Chooses the hashes.

    Shapes:
        Output: int32 `[N, dim]` attribute ids, -1 where no attribute is in reach.

    Examples:
        >>> x = torch.tensor([10, 20, 30])  # One attribute for each node.
        >>> edge_index = torch.tensor([[0, 1], [1, 2]])
        >>> z = hashgnn.NetHash(dim=64, num_layers=2)(x, edge_index)
        >>> z[2].unique().tolist()  # Node 2 samples the attributes within two hops.
        [10, 20, 30]
    """

    def __init__(
        self, dim: int = 200, num_layers: int = 2, decay: float | None = None, *, seed: int = 0
    ) -> None:
        layers = [
            NetHashLayer(dim, decay, level=i, seed=seed) for i in reversed(depths(num_layers))
        ]
        super().__init__(layers, dim, seed)
        self.decay = layers[0].decay

    @staticmethod
    def degree_entropy(edge_index: Tensor | Graph, num_nodes: int | None = None) -> float:
        """The entropy of a graph's in-degree distribution, which is the default `decay`.

        It is `-sum(p * ln(p))`, where p is the share of nodes that have each in-degree.
        """
        return _degree_entropy(as_graph(None, edge_index, num_nodes=num_nodes).degree())

    def _settle(self, x: Any, degree: Tensor) -> tuple[SketchStack, Any]:
        if self.decay is not None:
            return self, x
        return NetHash(self.dim, self.num_layers, _degree_entropy(degree), seed=self.seed), x


def _degree_entropy(degree: Tensor) -> float:
    counts = degree.bincount()
    return _entropy(counts[counts > 0].tolist())


def _entropy(counts: list[int]) -> float:
    """The entropy of positive counts, in nats."""
    total = sum(counts)
    return math.fsum(count / total * math.log(total / count) for count in counts)


def _entropies(graph: Nodes) -> tuple[list[float], Any]:
    """Each graph's degree entropy, and each node's index into that list (None with no batch)."""
    if graph.n_id is not None:
        raise InputError(
            "NetHash has decay=None, which it would take from this subgraph and not from the graph "
            "that n_id refers to; pass decay=NetHash.degree_entropy(the_whole_edge_index)."
        )
    if graph.batch is None or graph.num_nodes == 0:
        return [_degree_entropy(graph.degree())], None
    graphs = graph.batch.unique(return_inverse=True)[1]
    pairs, counts = (graphs << 32 | graph.degree()).unique(return_counts=True)
    histograms = defaultdict(list)
    for owner, count in torch.stack([pairs >> 32, counts], dim=1).tolist():
        histograms[owner].append(count)
    return [_entropy(histogram) for histogram in histograms.values()], graphs
