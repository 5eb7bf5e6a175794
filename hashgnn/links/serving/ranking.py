"""The best targets of many sources, in bounded memory."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets, concat
from hashgnn.links.evidence.rows import weight_at
from hashgnn.links.graph.node_types import UNKNOWN, may_link
from hashgnn.links.model import Model

_PAIRS = 2**20  # About how many are held at a time.


class Rules(NamedTuple):
    """What may be recommended, in the problem's numbering.

    Attributes:
        allowed: A mask of targets, or None for all.
        offered: If not None, the only targets of each source.
        blocked: If not None, targets that each source must not get.
        repeats: Whether a source may get a target that it is linked to.
    """

    allowed: Tensor | None = None
    offered: Sets | None = None
    blocked: Sets | None = None
    repeats: bool = False


def rank(
    model: Model, nodes: Tensor, k: int, rules: Rules
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """One block of `nodes` after another, with its scores and targets, `[rows, k]`.

    Targets are numbered from 0, and a short list ends in -inf and -1.
    """
    problem, targets = model.problem, scores_all(model, k, rules)
    if rules.offered is not None:
        length = int(rules.offered.sizes().max())
    else:
        length = 256 if targets is None else len(targets)
    for block in track(nodes.split(max(1, _PAIRS // max(length, 3 * k))), "blocks of nodes"):
        barred = [rows.select(block) for rows in (rules.blocked, model.refused) if rows is not None]
        blocked = (
            ops.add_sets(barred[0], barred[1], 1, 1) if barred[1:] else next(iter(barred), None)
        )
        if rules.offered is not None:
            lists = rules.offered.select(block)
        elif targets is not None:
            lists = Sets.from_sketch(targets.expand(len(block), -1))
        else:
            lists = _shortlists(model, block, k, rules, blocked)
        rows, found = lists.rows(), lists.ids.long()
        fresh = found != block[rows]
        if rules.allowed is not None:
            fresh &= rules.allowed[found]
        if problem.node_type is not None and rules.offered is None:
            fresh &= may_link(problem.node_type, block[rows], found)
        for barrier in (blocked, None if rules.repeats else model.known.select(block)):
            if barrier is not None:
                fresh &= weight_at(barrier, rows, found) == 0
        rows, found = rows[fresh], found[fresh]
        scores = model.score_runs(torch.stack([block[rows], found]))
        yield block, *best_of_rows(rows, found - problem.targets.start, scores, len(block), k)


def scores_all(model: Model, k: int, rules: Rules) -> Tensor | None:
    """The allowed targets as int32, if they are few enough to need no shortlist."""
    span, most = model.problem.targets, max(model.exact_targets, 3 * k)
    if rules.allowed is not None:
        return rules.allowed.nonzero()[:, 0].int() if int(rules.allowed.sum()) <= most else None
    if len(span) > most:
        return None
    return torch.arange(span.start, span.stop, dtype=torch.int32, device=model.problem.device)


def _shortlists(model: Model, nodes: Tensor, k: int, rules: Rules, blocked: Sets | None) -> Sets:
    if (node_type := model.problem.node_type) is None:
        return model.shortlists(nodes, k, UNKNOWN, rules.repeats, blocked, rules.allowed)
    (types, order), parts = node_type[nodes].sort(stable=True), []
    for own in types.unique().tolist() or [UNKNOWN]:
        rows = order[types == own]
        barred = None if blocked is None else blocked.select(rows)
        parts.append(model.shortlists(nodes[rows], k, own, rules.repeats, barred, rules.allowed))
    return concat(parts).select(order.argsort())


def best_of_rows(
    rows: Tensor, found: Tensor, scores: Tensor, count: int, k: int
) -> tuple[Tensor, Tensor]:
    """The k best scores of each of `count` ascending rows, and what was found with them."""
    ranks = ops.ranks.pack(0 - scores, found)[:, None]
    return ops.ranks.best_first(ops.ranks.least_of_rows(rows, ranks, count, k))
