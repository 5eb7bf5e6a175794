"""Choosing the links to hide in training: random folds, or the latest overall or per source."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.inputs.edges import EdgeList
from hashgnn.links.evidence.history import checkpoints, stamps
from hashgnn.links.graph.problem import Problem

MAX_LINKS = 40_000  # More positives than this improve the head little.
_SOURCE_ROUNDS = 3
# With features, roughly this fraction of hidden links should touch a node with no visible link.
_NEWCOMERS = 0.03


class Round(NamedTuple):
    """One split of the links into a visible graph and hidden positives.

    Attributes:
        seen: The graph without the hidden links.
        hidden: The indices of the positives among the links of the full problem.
        by_source: Whether the positives are each source's latest links. If so, `seen` may contain
            later events of other sources.
    """

    seen: Problem
    hidden: Tensor
    by_source: bool = False


def by_fold(problem: Problem, num_folds: int, rng: np.random.Generator) -> Iterator[Round]:
    """Hide one random fold of the links in each round, up to `MAX_LINKS` positives in all."""
    count = problem.links.size(1)
    folds = make_folds(count, num_folds, rng)
    folds = folds[: max(1, MAX_LINKS // len(folds[0]))]
    for fold in folds:
        kept = torch.ones(count, dtype=torch.bool, device=problem.device)
        kept[torch.from_numpy(fold).to(problem.device)] = False
        if problem.x is not None:
            kept &= ~_newcomers(problem, kept, rng)[problem.links].any(0)
        hidden = (~kept).nonzero()[:, 0]
        yield Round(problem.keeping(kept), _some(hidden, MAX_LINKS // len(folds), rng))


def _newcomers(problem: Problem, kept: Tensor, rng: np.random.Generator) -> Tensor:
    """A mask of random nodes whose links are all to be hidden.

    They give the head cold-start examples: nodes that have features but no links.
    """
    degrees = problem.links[:, kept].flatten().bincount(minlength=problem.num_nodes)
    hidden = problem.links[:, ~kept]
    lacking = _NEWCOMERS * hidden.size(1) - int((degrees[hidden] == 0).any(0).sum())
    luck = torch.from_numpy(rng.random(len(degrees), np.float32)).to(problem.device)
    return luck < lacking / max(1, int(degrees.sum()))


def by_time(problem: Problem, num_folds: int, rng: np.random.Generator) -> Iterator[Round]:
    """Hide the links between two consecutive checkpoints in each round, the latest span first.

    Only the links before the span are visible.
    """
    assert problem.times is not None
    cuts = sorted({*checkpoints(problem.times).tolist()[1:], len(problem.times)})
    if len(cuts) < 2:
        raise InputError("All links have one time, so none follows another; drop the times.")
    left = MAX_LINKS
    for start, stop in [*itertools.pairwise(cuts)][::-1][:num_folds]:
        hidden = _some(torch.arange(start, stop, device=problem.device), left, rng)
        yield Round(problem.until(start), hidden)
        if (left := left - len(hidden)) < MAX_LINKS // 10:
            return


def by_source(problem: Problem, num_folds: int, rng: np.random.Generator) -> Iterator[Round]:
    """Hide the latest links of some sources, and in further rounds the links before those.

    Every edge that touches such a source from then on is removed too, so that a reply or a review
    cannot leak a hidden link. An undirected link has no source, so an undirected graph gets no
    rounds.
    """
    assert problem.times is not None
    (u, v), stamped = problem.links, stamps(problem.times).to(problem.device)
    kept, others, left = torch.ones_like(u, dtype=torch.bool), problem.others, MAX_LINKS // 2
    for _ in range(0 if problem.symmetric else min(num_folds, _SOURCE_ROUNDS)):
        events = ops.compress(u[kept], stamped[kept], None, problem.num_nodes)
        sources = _some((events.sizes() > 1).nonzero()[:, 0], left, rng)
        if not len(sources):
            return
        cut = torch.full_like(events.ptr[1:], len(u) + 1)
        cut[sources] = events.ids[events.ptr[sources + 1] - 1].long()
        hidden = _some((kept & (stamped == cut[u])).nonzero()[:, 0], left, rng)
        kept = kept & (stamped < cut[u].minimum(cut[v]))
        if others is not None and others.times is not None:
            # Cuts are counted in links, so convert each edge time to a number of links too.
            times = problem.times.double(), others.times.double()
            reached = torch.searchsorted(*times, right=True).to(problem.device)
            early = reached < cut[others.pairs].amin(0)
            others = EdgeList(others.pairs[:, early], None, others.times[early.to("cpu")])
        yield Round(replace(problem.keeping(kept), others=others), hidden, by_source=True)
        if (left := left - len(hidden)) < MAX_LINKS // 10:
            return


def _some(numbers: Tensor, most: int, rng: np.random.Generator) -> Tensor:
    """A random sample of at most `most` of `numbers`, without replacement."""
    return numbers[torch.from_numpy(rng.permutation(len(numbers))[:most]).to(numbers.device)]


def make_folds(count: int, folds: int, rng: np.random.Generator) -> list[NDArray[Any]]:
    """Split `range(count)` into at most `folds` random parts of nearly equal size."""
    return np.array_split(rng.permutation(count), max(1, min(folds, count)))
