"""The one internal form of every graph that links are predicted in, and the merging of repeats."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, offsets
from hashgnn.inputs.edges import EdgeList
from hashgnn.inputs.hetero import EdgeType
from hashgnn.links.evidence.rows import weight_at

Events = EdgeList  # The pickles of an earlier release refer to `EdgeList` by this name.


@dataclass(frozen=True, eq=False)
class Problem:
    """A link prediction problem: the links to learn from, and all else that is known of the graph.

    The nodes of all types share one numbering. The sources' type comes first, then the targets'
    type if it is a different one, and then any others.

    Attributes:
        counts: The number of nodes of each type.
        two_sided: Whether sources and targets are of different types, like users and items.
        directed: Whether (u, v) and (v, u) are different links among the nodes of one type.
        links: The edges of the relation to predict, `[2, M]`, as `merge_repeats` returns them.
        weights: The weights of the links, `[M]`.
        times: The times of the links, `[M]`, ascending and on the CPU.
        others: The edges of all other relations.
        x: The weighted features of every node.
        zero_pairs: Pairs of weight 0, `[2, Z]`. They do not count as edges, and are not
            recommended.
        node_type: The type of each node, `[N]`, if nodes that were given as one set have types and
            no link joins two nodes of the same type.
        left_out: The relations that are not in `others` because they would leak the links.
        rules: The version of the rules by which a newer graph is read. Stored predictors may have
            version 1, in which only exact copies of the links are left out, and a pair that is
            listed in both directions gets the greater of its two weights.
    """

    counts: tuple[int, ...]
    two_sided: bool
    directed: bool
    links: Tensor
    weights: Tensor | None = None
    times: Tensor | None = None
    others: EdgeList | None = None
    x: Sets | None = None
    zero_pairs: Tensor | None = None
    node_type: Tensor | None = None
    left_out: tuple[EdgeType, ...] = ()
    rules: int = 1

    @property
    def device(self) -> torch.device:
        return self.links.device

    @property
    def num_nodes(self) -> int:
        return sum(self.counts)

    @property
    def symmetric(self) -> bool:
        """Whether (u, v) and (v, u) are the same link."""
        return not (self.two_sided or self.directed)

    @property
    def sources(self) -> range:
        return range(self.counts[0])

    @property
    def targets(self) -> range:
        return range(self.counts[0], sum(self.counts[:2])) if self.two_sided else self.sources

    def mask(self, nodes: range) -> Tensor:
        """A mask `[N]` that is true for a range of nodes."""
        numbers = torch.arange(self.num_nodes, device=self.device)
        return (numbers >= nodes.start) & (numbers < nodes.stop)

    def known(self) -> Sets:
        """The targets that each source is linked to."""
        return self.by_source(self.links)

    def by_source(self, pairs: Tensor) -> Sets:
        """Group pairs into a row of targets for each node. Undirected pairs count both ways."""
        pairs = torch.cat([pairs, pairs.flip(0)], 1) if self.symmetric else pairs
        return ops.compress(pairs[0], pairs[1], None, self.num_nodes)

    def refused(self) -> Tensor:
        """The pairs that were listed only with weight 0, and so are not also links."""
        if self.zero_pairs is None:
            return self.links[:, :0]
        return self.zero_pairs[:, weight_at(self.known(), *self.zero_pairs) == 0]

    def keeping(self, kept: Tensor) -> "Problem":
        """A copy with only the links for which the mask `kept` is true."""
        weights = None if self.weights is None else self.weights[kept]
        times = None if self.times is None else self.times[kept.to("cpu")]
        return replace(self, links=self.links[:, kept], weights=weights, times=times)

    def until(self, moment: int) -> "Problem":
        """A copy with the first `moment` links, and the other edges up to their latest time."""
        assert self.times is not None
        others = self.others
        if others is not None and others.times is not None:
            latest = self.times[moment - 1] if moment else earliest(others.times)
            others = EdgeList(others.pairs[:, (others.times <= latest).to(self.device)])
        weights = None if self.weights is None else self.weights[:moment]
        links, times = self.links[:, :moment], self.times[:moment]
        return replace(self, links=links, weights=weights, times=times, others=others)

    def grown(self, counts: tuple[int, ...]) -> "Problem":
        """A copy with `counts` nodes of each type. The added nodes have no edges or features."""
        if counts == self.counts:
            return self
        starts = [sum(counts[:i]) for i in range(len(counts))]
        numbers = [torch.arange(s, s + n) for s, n in zip(starts, self.counts, strict=True)]
        moved, x, others = torch.cat(numbers).to(self.device), self.x, self.others
        if x is not None:
            sizes = moved.new_zeros(sum(counts)).index_put_((moved,), x.sizes())
            x = Sets(offsets(sizes), x.ids, x.weights)
        others = None if others is None else others._replace(pairs=moved[others.pairs])
        zero_pairs = None if self.zero_pairs is None else moved[self.zero_pairs]
        grown = replace(self, counts=counts, links=moved[self.links], others=others, x=x)
        return replace(grown, zero_pairs=zero_pairs, node_type=None)


def earliest(times: Tensor) -> float:
    """The lowest time in the dtype of `times`, given to edges that have always existed."""
    return -torch.inf if times.is_floating_point() else torch.iinfo(torch.int64).min


def merge_repeats(events: EdgeList, symmetric: bool, add_directions: bool = False) -> EdgeList:
    """Merge links with the same pair and time, drop self-loops, and sort by time and then pair.

    The weights of repeats add up. With `symmetric`, a link is stored with its lower node first, and
    one that is listed in both directions gets the greater of its two weights. With `add_directions`
    it gets their sum instead, unless every link is listed both ways with equal weights. That is the
    rule of `undirected_graph`.
    """
    (u, v), weights, times = events[:3]
    proper = u != v
    u, v, weights = u[proper], v[proper], None if weights is None else weights[proper]
    distinct, stages = None, torch.zeros_like(u)
    if times is not None:
        distinct, stages = times[proper.to("cpu")].unique(return_inverse=True)
    turned = (u > v) & symmetric
    keys, places = torch.where(turned, v << 32 | u, u << 32 | v).unique(return_inverse=True)
    count = 1 if distinct is None else len(distinct)
    merged = ops.compress(stages.to(u.device), 2 * places + turned, weights, count)
    stages, places, weights = merged.rows(), merged.ids.long() >> 1, merged.weights
    first = (stages << 32 | places).diff(prepend=places.new_full((1,), -1)) != 0
    if weights is not None:
        forth, back = weights[first], (weights * ~first).roll(-1)[first]
        summed = add_directions and not torch.equal(forth, back)
        weights = forth + back if summed else torch.maximum(forth, back)
    keys = keys[places[first]]
    times = None if distinct is None else distinct[stages[first].to("cpu")]
    pairs = torch.stack([keys >> 32, keys & 0xFFFFFFFF])
    return events._replace(pairs=pairs, weights=weights, times=times)
