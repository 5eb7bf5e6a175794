"""The head's training examples: hidden links and negatives, with their pair features.

The features are computed on the graph without the hidden links. Most negatives are hard ones from
the sources' shortlists, since those are the pairs that will be ranked. On its own, that would teach
the head that a plausible pair is unlikely to be a link. A logQ correction removes this bias: in
training, the log of each pair's sampling rate as a negative, relative to uniform sampling, is
subtracted from its logit.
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
# Negatives for each link: a source with a target from its shortlist, a source with a uniformly
# random target, and a uniformly random pair.
_LISTED, _ANY_TARGET, _ANY_PAIR = 6, 2, 1


class Examples(NamedTuple):
    """The features and labels of E training pairs.

    Attributes:
        count_features: `[features, E]`, as in `PairColumns`.
        bounded_features: `[features, E]`, as in `PairColumns`.
        truth: Whether each pair is a link, `[E]`.
        offsets: The logQ correction that is added to each pair's logit in training, `[E]`.
    """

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
    """Hide links in several rounds, and join the examples of all the rounds."""
    ways = [by_fold] if problem.times is None else [by_time, by_source]
    rounds = [found for way in ways for found in way(problem, num_folds, rng)]
    draw, names = _Drawer(problem, rng), evidence_for(problem)
    parts = [
        draw(Snapshot(found.seen, content, dim, seed, names), found)
        for found in track(rounds, "folds")
    ]
    return Examples(*(torch.cat(columns, -1) for columns in zip(*parts, strict=True)))


class _Drawer:
    """Samples negatives for the hidden links of a `Round`, and computes the features of both."""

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
        if self.history is None:  # Nodes of high degree have more links, so get more negatives.
            degrees = snapshot.links.sizes()[:sources].float() + 1
            rates = 0.8 * degrees / degrees.mean() + 0.2
            everyone = Sets(hidden.new_tensor([0, sources]), hidden[:0], rates)
            anchors = self._weighted(everyone, torch.zeros_like(hidden))
        else:  # Activity changes too fast to go by degree, so negatives use the event's source.
            if problem.symmetric:
                links = torch.where(self._uniform(range(2), count) == 1, links, links.flip(0))
            rates, anchors = torch.ones(sources, dtype=torch.float32, device=links.device), links[0]
        ends = links.flatten() if problem.symmetric else links[0]
        lists = _lists(snapshot, history, torch.cat([anchors, ends]).unique())

        origins = torch.arange(count, device=links.device)  # Each pair's hidden link.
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
        """Return each pair's moment, its `live` flag (see `Past`), and whether it is a true link.

        `origins` gives the hidden link that each pair was made for. In a `by_time` round, half of
        the hidden links are seen from their own time, and half from the start of the round. Without
        times, only the third result has a meaning.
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
        """Sample one entry of each of `rows` by weight, and return its index in `sets.ids`."""
        marks = offsets((sets.weights_or_ones() * 2**20).ceil().long())
        low, high = marks[sets.ptr[rows]], marks[sets.ptr[rows + 1]]
        drawn = low + self._uniform(range(2**62), len(rows)) % (high - low)
        return torch.searchsorted(marks, drawn, right=True) - 1


def _lists(snapshot: Snapshot, history: History | None, nodes: Tensor) -> Sets:
    """The shortlists of `nodes`, which must ascend. Every other node gets an empty row."""
    problem = snapshot.problem
    length, allowed = list_length(problem.num_nodes), problem.mask(problem.targets)
    shortlists, parts = Shortlists(snapshot, length, allowed), []
    for block in nodes.split(ops.sized_for(nodes.device, 2**13)):
        past = None if history is None else history.at(problem.links.size(1), block)
        parts.append(shortlists(snapshot.seekers(block, past), repeats=history is not None))
    found = concat(parts)
    sizes = nodes.new_zeros(problem.num_nodes).index_put_((nodes,), found.sizes())
    return Sets(offsets(sizes), found.ids, found.weights)
