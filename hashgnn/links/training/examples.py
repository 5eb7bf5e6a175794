"""What the head learns from: hidden links, and wrong answers, described on the graph without them.

Most wrong answers come from the sources' shortlists, since those are what will be ranked. That
would teach the head that looking likely is a bad sign. So each example carries the log of how much
rarer it is among the wrong answers than under uniform draws, and the head learns only the rest.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets, concat, offsets
from hashgnn.links.evidence.content import Content
from hashgnn.links.evidence.history import History, Past, stamps
from hashgnn.links.evidence.rows import weight_at
from hashgnn.links.evidence.snapshot import Snapshot, evidence_for
from hashgnn.links.graph.problem import Problem
from hashgnn.links.serving.candidates import Shortlists, list_length
from hashgnn.links.training.folds import Round, by_fold, by_source, by_time

_REFERENCE = 5  # Scores are log-odds against this many random pairs for each link.
# Wrong answers for each link: from a source's shortlist, with any target, and any pair at all.
_LISTED, _ANY_TARGET, _ANY_PAIR = 6, 2, 1


class Examples(NamedTuple):
    """The `PairColumns` of some pairs, whether each is a link, and what is added to its score."""

    count_features: Tensor
    bounded_features: Tensor
    truth: Tensor
    offsets: Tensor


def make_examples(
    problem: Problem,
    content: Content | None,
    num_folds: int,
    dim: int,
    seed: int,
    rng: np.random.Generator,
) -> Examples:
    ways = [by_fold] if problem.times is None else [by_time, by_source]
    rounds = [found for way in ways for found in way(problem, num_folds, rng)]
    draw, names = _Drawer(problem, rng), evidence_for(problem)
    parts = [
        draw(Snapshot(found.seen, content, dim, seed, names), found)
        for found in track(rounds, "folds")
    ]
    return Examples(*(torch.cat(columns, -1) for columns in zip(*parts, strict=True)))


class _Drawer:
    """Turns a round into examples."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.known = problem, rng, problem.known()
        self.history = None if problem.times is None else History(problem)

    def __call__(self, snapshot: Snapshot, found: Round) -> Examples:
        problem, hidden = self.problem, found.hidden
        links, history = (
            problem.links[:, hidden],
            History(found.seen) if found.by_source else self.history,
        )
        count, sources = len(hidden), len(problem.sources)
        if self.history is None:  # Busy nodes get more wrong answers, as they have more links.
            degrees = snapshot.links.sizes()[:sources].float() + 1
            rates = 0.8 * degrees / degrees.mean() + 0.2
            everyone = Sets(hidden.new_tensor([0, sources]), hidden[:0], rates)
            anchors = self._weighted(everyone, torch.zeros_like(hidden))
        else:  # Who is active changes too fast for that, so an event's own source gets them.
            if problem.symmetric:
                links = torch.where(self._uniform(range(2), count) == 1, links, links.flip(0))
            rates, anchors = torch.ones(sources, dtype=torch.float32, device=links.device), links[0]
        ends = links.flatten() if problem.symmetric else links[0]
        lists = _lists(snapshot, history, torch.cat([anchors, ends]).unique())

        origins = torch.arange(count, device=links.device)  # The hidden link behind each pair.
        listed = origins[lists.sizes()[anchors] > 0].repeat(_LISTED)
        wrong = torch.cat(
            [
                torch.stack([anchors[listed], lists.ids[self._weighted(lists, anchors[listed])]]),
                torch.stack(
                    [
                        anchors.repeat(_ANY_TARGET),
                        self._uniform(problem.targets, count * _ANY_TARGET),
                    ]
                ),
                torch.stack(
                    [
                        self._uniform(ends, count * _ANY_PAIR)
                        for ends in (problem.sources, problem.targets)
                    ]
                ),
            ],
            1,
        )
        pairs = torch.cat([links, wrong], 1)
        truth = torch.arange(pairs.size(1), device=links.device) < count
        origins = torch.cat([origins, listed, origins.repeat(_ANY_TARGET + _ANY_PAIR)])
        moments, live, real = self._timing(found, origins, pairs)
        kept = (truth | ~real & (pairs[0] != pairs[1])).nonzero()[:, 0]
        kept = kept[pairs[0, kept].argsort(stable=True)]
        pairs, past = pairs[:, kept], None
        if history is not None:
            past = Past(history, moments[kept], live[kept])
        both_ways = problem.symmetric and self.history is None
        frequency = torch.stack(
            [
                _ANY_PAIR
                + rates[u] * (_ANY_TARGET + _LISTED * len(problem.targets) * weight_at(lists, u, v))
                for u, v in ((pairs, pairs.flip(0)) if both_ways else (pairs,))
            ]
        ).mean(0)
        return Examples(
            *snapshot.describe(pairs, past), truth[kept], (_REFERENCE / frequency).log()
        )

    def _timing(
        self, found: Round, origins: Tensor, pairs: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Each pair's moment, whether that is its own time, and whether the pair is a link then.

        Of the latest events of all, half are seen from their own time, and half from the start
        of the round.
        """
        if self.history is None:
            return origins, origins, weight_at(self.known, *pairs) > 0
        times, hidden, seen = self.problem.times, found.hidden, found.seen.links.size(1)
        if found.by_source:
            real = weight_at(self.problem.by_source(self.problem.links[:, hidden]), *pairs) > 0
            return torch.full_like(origins, seen), origins < 0, real
        assert times is not None
        ends = stamps(times).to(pairs.device)[hidden]
        own = torch.searchsorted(times, times).to(pairs.device)[hidden]
        live = origins % 2 == 0
        moments = torch.where(live, own[origins], seen)
        stops = torch.where(live, ends[origins], ends.max())
        return moments, live, self.history.happens(pairs, moments, stops)

    def _uniform(self, nodes: range, count: int) -> Tensor:
        drawn = self.rng.integers(nodes.start, nodes.stop, count)
        return torch.from_numpy(drawn).to(self.problem.device)

    def _weighted(self, sets: Sets, rows: Tensor) -> Tensor:
        """The place of one entry of each row, drawn by weight."""
        marks = offsets((sets.weights_or_ones() * 2**20).ceil().long())
        low, high = marks[sets.ptr[rows]], marks[sets.ptr[rows + 1]]
        drawn = low + self._uniform(range(2**62), len(rows)) % (high - low)
        return torch.searchsorted(marks, drawn, right=True) - 1


def _lists(snapshot: Snapshot, history: History | None, nodes: Tensor) -> Sets:
    """A row for every node, which is empty unless it is among the ascending `nodes`."""
    problem = snapshot.problem
    length, allowed = list_length(problem.num_nodes), problem.mask(problem.targets)
    shortlists, parts = Shortlists(snapshot, length, allowed), []
    for block in nodes.split(ops.sized_for(nodes.device, 2**13)):
        past = None if history is None else history.at(problem.links.size(1), block)
        parts.append(shortlists(snapshot.seekers(block, past), repeats=history is not None))
    found = concat(parts)
    sizes = nodes.new_zeros(problem.num_nodes).index_put_((nodes,), found.sizes())
    return Sets(offsets(sizes), found.ids, found.weights)
