"""Pair features from the order of events (links with times): their counts and recency.

Time is measured in events, so the unit of time and bursts of activity do not matter. A *moment* is
the number of events strictly before some time, and is said to *see* those events. An event's
*stamp* is the first moment that sees it. Its *age* at a moment is the number of strictly later
events that the moment sees.
"""

import math
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.links.evidence.columns import PairColumns
from hashgnn.links.graph.problem import Problem

_BACK = (1, 2, 4, 16)  # The ages of the latest, 2nd, 4th and 16th latest events are features.
_PARTNERS = 12  # How many of a node's latest events are searched for their other endpoints.
_PER_DOUBLING = 8  # Checkpoints for each doubling of the number of events.


def stamps(times: Tensor) -> Tensor:
    """The stamp of each event: the number of the ascending `times` that are at most its own."""
    return torch.searchsorted(times, times, right=True)


def checkpoints(times: Tensor) -> Tensor:
    """The moments at which snapshots of the graph are built: from 0, each about 9% after the last.

    Adding later events does not change the earlier checkpoints.
    """
    count = math.ceil(_PER_DOUBLING * math.log2(len(times) + 1)) + 1
    grid = times.new_tensor(
        [int(2 ** (i / _PER_DOUBLING)) for i in range(count)], dtype=torch.int64
    )
    ends = stamps(times)[grid[grid <= len(times)] - 1]
    return torch.nn.functional.pad(ends.unique(), (1, 0))


class _Timelines:
    """Events sorted by group (a node or a pair) and then by stamp, for binary search."""

    def __init__(self, groups: Tensor, stamped: Tensor) -> None:
        self.groups, places = groups.unique(return_inverse=True)
        keys, self.order = (places << 32 | stamped).sort(stable=True)
        self.keys = torch.nn.functional.pad(keys, (0, 1), value=2**62)
        self.groups = torch.nn.functional.pad(self.groups, (0, 1), value=2**62)

    def span(self, groups: Tensor, moments: Tensor) -> tuple[Tensor, Tensor]:
        """The start and stop indices of each group's events that its moment sees."""
        places = torch.searchsorted(self.groups, groups.contiguous())
        start = torch.searchsorted(self.keys, places << 32)
        stop = torch.searchsorted(self.keys, places << 32 | moments, right=True)
        return start, torch.where(self.groups[places] == groups, stop, start)

    def freshness(self, places: Tensor, live: Tensor, moments: Tensor) -> Tensor:
        """`1 / (1 + age)` for the events at `places`, or 0 where `live` marks no event."""
        ages = moments - (self.keys[places.clamp(min=0)] & 0xFFFFFFFF)
        return live / (1 + ages.clamp(min=0))

    def summary(self, groups: Tensor, moments: Tensor) -> list[Tensor]:
        """Each group's number of events, and the freshness of its `_BACK` events and its first."""
        start, stop = self.span(groups, moments)
        places = torch.stack([*(stop - back for back in _BACK), start])
        live = (places >= start) & (places < stop)
        return [(stop - start).float(), self.freshness(places, live, moments)]


class History:
    """An index of events by node and by pair.

    It holds the problem's events or, if given, `events`: pairs `[2, E]` and their stamps.
    """

    def __init__(self, problem: Problem, events: tuple[Tensor, Tensor] | None = None) -> None:
        assert problem.times is not None
        links, stamped = events or (problem.links, stamps(problem.times).to(problem.device))
        both = torch.cat([links, links.flip(0)], 1)
        self.nodes = _Timelines(both[0], stamped.repeat(2))
        self.partners = torch.nn.functional.pad(both[1, self.nodes.order], (0, 1))
        if problem.symmetric:
            links, stamped = both, stamped.repeat(2)
        self.pairs = _Timelines(links[0] << 32 | links[1], stamped)
        self.roles = [_Timelines(ends, stamped) for ends in links] if problem.directed else []
        # A source's own history. In a directed graph it lacks the events that others started.
        self.own, self.targets = self.nodes, self.partners
        if problem.directed:
            self.own = self.roles[0]
            self.targets = torch.nn.functional.pad(links[1, self.own.order], (0, 1))

    def at(self, moment: int, nodes: Tensor) -> "Past":
        """A `Past` in which each of `nodes` forecasts from the same `moment`."""
        return Past(self, torch.full_like(nodes, moment), torch.zeros_like(nodes, dtype=torch.bool))

    def events_of(self, node: Tensor) -> tuple[Tensor, Tensor]:
        """The indices and stamps of one node's events. `node` is `[1]`, or empty for no events."""
        count = len(self.nodes.order) // 2
        ends = self.nodes.span(node, torch.full_like(node, count))
        span = slice(*torch.cat(ends).tolist()) if len(node) else slice(0)
        return self.nodes.order[span] % max(1, count), self.nodes.keys[span] & 0xFFFFFFFF

    def happens(self, pairs: Tensor, start: Tensor, stop: Tensor) -> Tensor:
        """Whether each pair has an event that the moment `stop` sees and `start` does not."""
        keys = pairs[0] << 32 | pairs[1]
        return self.pairs.span(keys, stop)[1] > self.pairs.span(keys, start)[1]

    def latest_partners(self, nodes: Tensor, moments: Tensor) -> tuple[Tensor, Tensor]:
        """The other endpoints of each node's latest events, and those events' freshness.

        Both are `[_PARTNERS, E]`, latest first. The freshness is 0 where there is no such event.
        """
        start, stop = self.nodes.span(nodes, moments)
        places = stop - torch.arange(1, _PARTNERS + 1, device=nodes.device)[:, None]
        fresh = self.nodes.freshness(places, places >= start, moments)
        return self.partners[places.clamp(min=0)], fresh


class Past:
    """A history as seen from one moment for each pair. It is the `Evidence` named "past".

    Attributes:
        moments: The number of events that each pair sees.
        live: True where the moment is the pair's own time, and false where it is the start of a
            longer span that is being forecast.
        name: For a `Guest`, its node number in `history`, which then holds only its own events.
    """

    def __init__(
        self, history: History, moments: Tensor, live: Tensor, name: int | None = None
    ) -> None:
        self.history, self.moments, self.live, self.name = history, moments, live, name

    def named(self, rows: Tensor) -> Tensor:
        """Convert table rows to node numbers in the history. They differ only for a guest."""
        return rows if self.name is None else torch.full_like(rows, self.name)

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        """How recently u and v both had an event with the same node, and the `live` flag."""
        (a, fresh_a), (b, fresh_b) = (
            side.history.latest_partners(side.named(n), self.moments)
            for side, n in ((self, u), (other, v))
        )
        met = torch.zeros_like(fresh_a)
        for partner, fresh in zip(b, fresh_b, strict=True):
            met = torch.maximum(met, torch.minimum(fresh_a, fresh) * (a == partner))
        return PairColumns([met.amax(0)], [self.live.float()])

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        """Event counts and recency for the pair and for u, and v's share of u's latest events."""
        history, moments, u, v = self.history, self.moments, self.named(u), other.named(v)
        count_features = (self if other.name is None else other).history.pairs.summary(
            u << 32 | v, moments
        )
        for timelines in (history.nodes, *history.roles):
            count_features += timelines.summary(u, moments)
        partners, fresh = history.latest_partners(u, moments)
        with_v = ((partners == v) & (fresh > 0)).float()
        return PairColumns(count_features, [with_v[0], with_v[:4].mean(0), with_v.mean(0)])

    def latest_targets(self, sources: Tensor, decays: Sequence[float]) -> tuple[list[Sets], Tensor]:
        """Tables of the sources' latest targets, and the row of each source in those tables.

        There is one table for each decay d. In it, a source's latest target has weight 1, the one
        before has weight d, the one before that d squared, and so on.
        """
        keys, rows = (self.named(sources) << 32 | self.moments).unique_consecutive(
            return_inverse=True
        )
        start, stop = self.history.own.span(keys >> 32, keys & 0xFFFFFFFF)
        owners, back = (
            (torch.arange(_PARTNERS, device=keys.device) < (stop - start)[:, None]).nonzero().t()
        )
        targets = self.history.targets[stop[owners] - 1 - back]
        return [ops.compress(owners, targets, d ** back.float(), len(keys)) for d in decays], rows
