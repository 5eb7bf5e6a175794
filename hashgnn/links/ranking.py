"""The best targets of many sources, in bounded memory."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets, concat, places_in_rows, sorting_order
from hashgnn.links.model import Model
from hashgnn.links.node_types import UNKNOWN, may_link
from hashgnn.links.rows import weight_at

_PAIRS = 2**20  # About how many are held at a time.


class Rules(NamedTuple):
    """What may be recommended, in the problem's numbering.

    Attributes:
        allowed: A mask of targets.
        offered: If not None, the only targets of each source.
        blocked: If not None, targets that each source must not get.
        repeats: Whether a source may get a target that it is linked to.
    """

    allowed: Tensor
    offered: Sets | None = None
    blocked: Sets | None = None
    repeats: bool = False


def rank(
    model: Model, nodes: Tensor, k: int, rules: Rules
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """One block of `nodes` after another, with its scores and targets, `[rows, k]`.

    Targets are numbered from 0, and a short list ends in -inf and -1.
    """
    problem, targets = model.problem, rules.allowed.nonzero()[:, 0].int()
    barriers = [rules.blocked, None if rules.repeats else problem.known()]
    propose: Callable[[Tensor], Sets]
    if rules.offered is not None:
        propose, length = rules.offered.select, int(rules.offered.sizes().max())
    elif len(targets) <= max(model.exact_targets, 3 * k):
        propose, length = (
            lambda block: Sets.from_sketch(targets.expand(len(block), -1)),
            len(targets),
        )
    else:
        propose, length = _shortlists(model, k, rules), 256
    for block in track(nodes.split(max(1, _PAIRS // max(length, 3 * k))), "blocks of nodes"):
        lists = propose(block)
        rows, found = lists.rows(), lists.ids.long()
        fresh = rules.allowed[found] & (found != block[rows])
        if problem.node_type is not None and rules.offered is None:
            fresh &= may_link(problem.node_type, block[rows], found)
        for barred in barriers:
            if barred is not None:
                fresh &= weight_at(barred.select(block), rows, found) == 0
        rows, found = rows[fresh], found[fresh]
        scores = model.score_runs(torch.stack([block[rows], found]))
        yield block, *best_of_rows(rows, found - problem.targets.start, scores, len(block), k)


def _shortlists(model: Model, k: int, rules: Rules) -> Callable[[Tensor], Sets]:
    """With node types, a source's shortlist is drawn from the other types alone."""
    node_type = model.problem.node_type
    if node_type is None:
        return model.shortlists(k, rules.allowed, rules.repeats, rules.blocked)

    @functools.cache
    def of_type(own: int) -> Callable[[Tensor], Sets]:
        allowed = rules.allowed & ((node_type != own) | (own == UNKNOWN))
        return model.shortlists(k, allowed, rules.repeats, rules.blocked)

    def propose(nodes: Tensor) -> Sets:
        types, order = node_type[nodes].sort(stable=True)
        present = types.unique().tolist() or [UNKNOWN]
        lists = concat([of_type(own)(nodes[order[types == own]]) for own in present])
        return lists.select(order.argsort())

    return propose


def best_of_rows(
    rows: Tensor, found: Tensor, scores: Tensor, count: int, k: int
) -> tuple[Tensor, Tensor]:
    """The k best scores of each of `count` ascending rows, and what was found with them."""
    order = sorting_order(rows, ops.ranks.pack(0 - scores, found))
    places = places_in_rows(rows)
    kept = places < k
    at, order = (rows[kept], places[kept]), order[kept]
    return (
        scores.new_full((count, k), -torch.inf).index_put_(at, scores[order]),
        found.new_full((count, k), -1).index_put_(at, found[order]),
    )
