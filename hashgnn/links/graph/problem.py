"""`Problem`: every kind of graph that links are predicted in, in one form."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, offsets
from hashgnn.inputs.edges import EdgeList
from hashgnn.inputs.hetero import EdgeType
from hashgnn.links.evidence.rows import weight_at

Events = EdgeList  # Its name in the pickles of an earlier release.


@dataclass(frozen=True, eq=False)
class Problem:
    """The nodes of all types are numbered together: the sources' type, the targets', the rest.

    Attributes:
        counts: The number of nodes of each type.
        two_sided: Whether the targets are a type of their own.
        directed: Whether (u, v) and (v, u) are different links among the nodes of one type.
        links: The relation to predict, as `merge_repeats` leaves it.
        weights: Of the links.
        times: Of the links, ascending.
        others: The edges of all other relations.
        x: The weighted features of every node.
        zero_pairs: Pairs of weight 0, `[2, Z]`. They are no evidence, and are not recommended.
        node_type: `[N]`, where one set of nodes has types that never link to their own.
        left_out: The relations that were found to give the links away.
        rules: How a newer graph is read. Stored predictors may have 1: only exact copies of the
            links are left out, and a pair that is listed both ways gets the greater weight.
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
        return not (self.two_sided or self.directed)

    @property
    def sources(self) -> range:
        return range(self.counts[0])

    @property
    def targets(self) -> range:
        return range(self.counts[0], sum(self.counts[:2])) if self.two_sided else self.sources

    def mask(self, nodes: range) -> Tensor:
        numbers = torch.arange(self.num_nodes, device=self.device)
        return (numbers >= nodes.start) & (numbers < nodes.stop)

    def known(self) -> Sets:
        """The targets that each source is linked to."""
        return self.by_source(self.links)

    def by_source(self, pairs: Tensor) -> Sets:
        """Some pairs as a row of targets for each node, both ways if links have no direction."""
        pairs = torch.cat([pairs, pairs.flip(0)], 1) if self.symmetric else pairs
        return ops.compress(pairs[0], pairs[1], None, self.num_nodes)

    def refused(self) -> Tensor:
        """The pairs that were listed at weight 0 and at no other."""
        if self.zero_pairs is None:
            return self.links[:, :0]
        return self.zero_pairs[:, weight_at(self.known(), *self.zero_pairs) == 0]

    def keeping(self, kept: Tensor) -> "Problem":
        """With the links that a mask keeps."""
        weights = None if self.weights is None else self.weights[kept]
        times = None if self.times is None else self.times[kept.to("cpu")]
        return replace(self, links=self.links[:, kept], weights=weights, times=times)

    def until(self, moment: int) -> "Problem":
        """With the first `moment` links, and the other edges that are no later than those."""
        assert self.times is not None
        others = self.others
        if others is not None and others.times is not None:
            latest = self.times[moment - 1] if moment else earliest(others.times)
            others = EdgeList(others.pairs[:, (others.times <= latest).to(self.device)])
        weights = None if self.weights is None else self.weights[:moment]
        links, times = self.links[:, :moment], self.times[:moment]
        return replace(self, links=links, weights=weights, times=times, others=others)

    def grown(self, counts: tuple[int, ...]) -> "Problem":
        """With further nodes of each type, which have no edges and no features."""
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
    """The time of an edge that has always been there."""
    return -torch.inf if times.is_floating_point() else torch.iinfo(torch.int64).min


def merge_repeats(events: EdgeList, symmetric: bool, add_directions: bool = False) -> EdgeList:
    """Each link once for each of its times, in order of time and pair, and without loops.

    The weights of repeats add up. A symmetric link starts at its lower node. If it is listed both
    ways, it gets the greater of the two weights; or with `add_directions` their sum, by the rule
    of `undirected_graph`.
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
