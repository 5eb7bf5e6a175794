"""Finding the top-k targets of many sources, in bounded memory."""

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

_PAIRS = 2**20  # About this many candidate pairs are held in memory at a time.


class Rules(NamedTuple):
    """Limits on what may be recommended, in the problem's node numbering.

    Attributes:
        allowed: A mask of the targets that may be recommended, or None for all.
        offered: If not None, a row for each source with the only targets that it may get.
        blocked: If not None, a row for each source with the targets that it must not get.
        repeats: Whether a source may get a target that it is already linked to.
    """

    allowed: Tensor | None = None
    offered: Sets | None = None
    blocked: Sets | None = None
    repeats: bool = False


def rank(
    model: Model, nodes: Tensor, k: int, rules: Rules
) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Yield `nodes` in blocks, each with its best scores and targets, both `[rows, k]`.

    Targets are numbered from 0. A short list is padded with scores of -inf and targets of -1.
    """
    problem, targets = model.problem, targets_to_score(model, k, rules)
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


def targets_to_score(model: Model, k: int, rules: Rules) -> Tensor | None:
    """The allowed targets as int32 if they are few enough to score them all, and otherwise None."""
    span, most = model.problem.targets, max(model.exact_targets, 3 * k)
    if rules.allowed is not None:
        return rules.allowed.nonzero()[:, 0].int() if int(rules.allowed.sum()) <= most else None
    if len(span) > most:
        return None
    return torch.arange(span.start, span.stop, dtype=torch.int32, device=model.problem.device)


def _shortlists(model: Model, nodes: Tensor, k: int, rules: Rules, blocked: Sets | None) -> Sets:
    """The candidates of each of `nodes`, generated for one node type at a time."""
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
    """The top k scores of each of `count` rows, and their ids in `found`, both `[count, k]`.

    `rows` gives the row of each score, and must ascend.
    """
    ranks = ops.ranks.pack(0 - scores, found)[:, None]
    return ops.ranks.best_first(ops.ranks.least_of_rows(rows, ranks, count, k))
