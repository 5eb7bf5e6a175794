"""Hiding some links of a graph: a fold, the latest of all, or the latest of each source."""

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

MAX_LINKS = 40_000  # More true links than these teach the head little.
_SOURCE_ROUNDS = 3
_NEWCOMERS = (
    0.03  # With features, this share of the hidden links is from nodes that have no others.
)


class Round(NamedTuple):
    """The graph that is seen, and the numbers of some links that are hidden from it.

    `by_source` says that they are each source's latest, so others' later events are seen.
    """

    seen: Problem
    hidden: Tensor
    by_source: bool = False


def by_fold(problem: Problem, num_folds: int, rng: np.random.Generator) -> Iterator[Round]:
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
    """A mask of nodes to hide whole, so that the head meets some that have features alone."""
    degrees = problem.links[:, kept].flatten().bincount(minlength=problem.num_nodes)
    hidden = problem.links[:, ~kept]
    lacking = _NEWCOMERS * hidden.size(1) - int((degrees[hidden] == 0).any(0).sum())
    luck = torch.from_numpy(rng.random(len(degrees), np.float32)).to(problem.device)
    return luck < lacking / max(1, int(degrees.sum()))


def by_time(problem: Problem, num_folds: int, rng: np.random.Generator) -> Iterator[Round]:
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
    """Hide the last links of some sources, and in further rounds those before them.

    Whatever touches such a source from then on goes too, so that no reply or review gives a link
    away. An undirected link has no source, so such a graph gets no rounds.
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
            # The number of links up to an edge's time reaches a cut just when that time does.
            times = problem.times.double(), others.times.double()
            reached = torch.searchsorted(*times, right=True).to(problem.device)
            early = reached < cut[others.pairs].amin(0)
            others = EdgeList(others.pairs[:, early], None, others.times[early.to("cpu")])
        yield Round(replace(problem.keeping(kept), others=others), hidden, by_source=True)
        if (left := left - len(hidden)) < MAX_LINKS // 10:
            return


def _some(numbers: Tensor, most: int, rng: np.random.Generator) -> Tensor:
    return numbers[torch.from_numpy(rng.permutation(len(numbers))[:most]).to(numbers.device)]


def make_folds(count: int, folds: int, rng: np.random.Generator) -> list[NDArray[Any]]:
    """The numbers below `count` in at most `folds` random parts of near-equal size."""
    return np.array_split(rng.permutation(count), max(1, min(folds, count)))
