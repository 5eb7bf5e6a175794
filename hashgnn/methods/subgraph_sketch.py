"""The subgraph sketches of ELPH and BUDDY, which estimate the overlap of k-hop neighbourhoods.

A node's ball of radius r is the set of nodes within r hops of it, including itself.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.seeded import Seeded
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_int, check_seed
from hashgnn.inputs.edges import check_links
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.memory import check_room
from hashgnn.inputs.views import Edges, Nodes
from hashgnn.lsh import HyperLogLog, MinHash
from hashgnn.lsh.hyperloglog import estimator_table
from hashgnn.methods.layer import SketchLayer, State
from hashgnn.methods.stack import SketchStack


class Ball(NamedTuple):
    """The sketches of each node's ball of one radius: MinHash values and HyperLogLog registers."""

    minima: Tensor
    registers: Tensor


@dataclass(frozen=True, eq=False)
class Neighborhoods:
    """The result of `SubgraphSketch`, with sketches of each node's 0-hop to k-hop neighbourhoods.

    Attributes:
        sizes: The estimated number of nodes within 0 to k hops of each node, counting the node
            itself, float32 `[N, k + 1]`.

    Examples:
        >>> path = torch.tensor([[0, 1, 1, 2], [1, 0, 2, 1]])
        >>> neighborhoods = hashgnn.SubgraphSketch(num_hops=2)(None, path)
        >>> neighborhoods.sizes[0].round().tolist()
        [1.0, 2.0, 3.0]
        >>> neighborhoods.link_features(torch.tensor([[0], [2]])).shape
        torch.Size([1, 8])
    """

    _minima: Tensor
    _registers: Tensor
    sizes: Tensor

    @eager
    def link_features(self, edge_label_index: Tensor) -> Tensor:
        """Estimate how many nodes lie at each pair of distances from each link's endpoints.

        Args:
            edge_label_index: Pairs (u, v), integer `[2, E]`.

        Returns:
            float32 `[E, k * (k + 2)]`, not negative. Column `(a - 1) * k + b - 1` counts the nodes
            at distance exactly a from u and b from v, for a and b in 1..k. The next k count those
            at distance 1..k from u and beyond k from v, and the last k the reverse.
        """
        left, right = check_links(edge_label_index, self.sizes)
        table = estimator_table(self._registers.size(2), self.sizes.device)
        return ops.link_counts(self._minima, self._registers, self.sizes, table, left, right)

    def to(self, device: torch.device | str) -> "Neighborhoods":
        """Return these sketches on another device."""
        return Neighborhoods(
            self._minima.to(device), self._registers.to(device), self.sizes.to(device)
        )


class SubgraphSketchLayer(SketchLayer):
    """One hop of `SubgraphSketch`. Its state is a tuple: MinHash minima, HyperLogLog registers.

    `readout` gives the MinHash of the nodes within the hops so far, int32 `[N, num_perm]` node ids.

    Args:
        num_perm: MinHash positions.
        hll_p: There are `2**hll_p` registers.
        seed: Chooses the hashes, which all hops share.

    Examples:
        >>> layer, path = hashgnn.SubgraphSketchLayer(64), torch.tensor([[0, 1, 2], [1, 2, 3]])
        >>> h = layer(layer(None, path), path)
        >>> layer.readout(h)[3].unique().tolist()  # The nodes within two hops of node 3.
        [1, 2, 3]
    """

    def __init__(self, num_perm: int = 128, hll_p: int = 8, *, seed: int = 0) -> None:
        super().__init__("min")
        self._minhash = MinHash(check_int("num_perm", num_perm), seed=seed, salt="balls")
        self._counter = HyperLogLog(check_int("hll_p", hll_p, 4, 16), seed=seed, salt="sizes")

    def initialize(self, x: Tensor | None, graph: Nodes) -> Ball:
        """The sketches of the set that holds only the node itself. `x` is not read."""
        own = Sets.from_labels(graph.ids)
        return Ball(self._minhash.minima(own), self._counter(own))

    def aggregate(self, messages: State, graph: Edges) -> State:
        """The sketches of the union of each node's set with those of its neighbours."""
        if not isinstance(messages, Ball):
            raise InputError("SubgraphSketchLayer takes features or its own state; pass x.float().")
        return _widen(messages, graph)

    def readout(self, h: Ball) -> Tensor:
        """The MinHash of each node's neighbourhood, int32 `[N, num_perm]` node ids."""
        return self._minhash.invert(h.minima)


class SubgraphSketch(SketchStack, Seeded):
    """The sketches of "Graph Neural Networks for Link Prediction with Subgraph Sketching"
    (Chamberlain et al., 2023).

    They estimate structural features of links, such as the number of common neighbours. Each node
    starts with the MinHash and the HyperLogLog of the set that holds only itself. Each hop takes
    the minimum of the former and the maximum of the latter over the node and its neighbours. The
    overlap of two neighbourhoods is estimated as their Jaccard similarity times the size of their
    union, and inclusion-exclusion turns those overlaps into node counts by distance.

    It is called like any method, reads only the row count of `x`, and returns `Neighborhoods`.

    Args:
        num_hops: The largest distance, k.
        num_perm: MinHash positions.
        hll_p: There are `2**hll_p` HyperLogLog registers.
        seed: Chooses the hashes.

    Shapes:
        The result's `link_features` maps pairs `[2, E]` to float32 `[E, k * (k + 2)]`.

    Examples:
        >>> edge_index = torch.tensor([[2, 3, 4, 2, 3, 4], [0, 0, 0, 1, 1, 1]])
        >>> neighborhoods = hashgnn.SubgraphSketch(num_hops=2)(None, edge_index)
        >>> features = neighborhoods.link_features(torch.tensor([[0], [1]]))
        >>> round(features[0, 0].item())  # The common neighbours of nodes 0 and 1.
        3
    """

    def __init__(
        self, num_hops: int = 2, num_perm: int = 128, hll_p: int = 8, seed: int = 0
    ) -> None:
        hops = range(check_int("num_hops", num_hops, 1, 63))
        super().__init__(SubgraphSketchLayer(num_perm, hll_p, seed=seed) for _ in hops)
        self.num_hops, self.num_perm, self.hll_p = len(hops), int(num_perm), int(hll_p)
        self.seed = check_seed(seed)

    @property
    def out_channels(self) -> int:
        """The number of columns in the result's `link_features`."""
        return self.num_hops * (self.num_hops + 2)

    def _sketch(self, x: Tensor | None, graph: Graph, every_layer: bool) -> list[Any]:
        width = self.num_perm + 2**self.hll_p // 4
        check_room(graph.num_nodes, width, 4 * (self.num_hops + 2), graph.device)
        start = self.layers[0].initialize(x, graph)
        balls = Ball(*(part.new_empty(self.num_hops + 1, *part.shape) for part in start))
        balls.minima[0], balls.registers[0] = start
        for hop in range(self.num_hops):  # Each layer's step, written straight into its place.
            inner, outer = (Ball(*(part[radius] for part in balls)) for radius in (hop, hop + 1))
            _widen(inner, graph, *outer)
        sizes = self.layers[0]._counter.count(balls.registers.flatten(0, 1))
        sizes = sizes.view(self.num_hops + 1, graph.num_nodes)
        radii = range(2 if every_layer else self.num_hops + 1, self.num_hops + 2)
        return [
            Neighborhoods(balls.minima[:n], balls.registers[:n], sizes[:n].t().contiguous())
            for n in radii
        ]


def _widen(
    ball: Ball, graph: Edges, minima: Tensor | None = None, registers: Tensor | None = None
) -> Ball:
    """Grow each ball by one hop, writing to `minima` and `registers` if they are given."""
    edges = graph.with_self_loops().senders  # A ball holds the one before it.
    return Ball(
        ops.neighbor_reduce(ball.minima, edges, "min", minima),
        ops.neighbor_reduce(ball.registers, edges, "max", registers),
    )


def swapped_columns(hops: int) -> list[int]:
    """The column permutation that turns the link features of (u, v) into those of (v, u)."""
    both = [b * hops + a for a in range(hops) for b in range(hops)]
    return [
        *both,
        *range(hops * (hops + 1), hops * (hops + 2)),
        *range(hops * hops, hops * (hops + 1)),
    ]
