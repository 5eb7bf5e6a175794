"""Search plans for `knn_graph`, and their cost model.

Costs are rough nanoseconds per query row on two CPU cores. Only their ratios matter.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.ops import ranks

_BYTES_A_NANOSECOND = {torch.float32: 256, torch.int32: 36, torch.uint8: 48}


class Plan(NamedTuple):
    """One search strategy with all its parameters fixed.

    Attributes:
        name: A description for the log.
        cost: The estimated cost per query row.
        search: Takes row numbers, and gives each one's candidates as int64, padded with -1.
        exact: Whether the candidates always include the true nearest neighbours.
    """

    name: str
    cost: float
    search: Callable[[Tensor], Tensor]
    exact: bool = False


Ladder = list[Plan]  # Each plan costs more than the one before, and has a higher recall.


def pair_cost(z: Tensor) -> float:
    """The cost of comparing two rows, as part of a block of comparisons."""
    return 0.5 + z.size(1) * z.element_size() / _BYTES_A_NANOSECOND[z.dtype]


def shortlist(k: int) -> int:
    """How many candidates an approximate comparison keeps for exact re-ranking to the top k."""
    return 4 * k + 32


def shortlist_cost(z: Tensor, length: int) -> float:
    """The cost of keeping a sorted shortlist of `length` candidates, and re-ranking it."""
    return length * (40 * math.log2(length + 1) + 4 * pair_cost(z))


def ranked(z: Tensor, rows: Tensor, candidates: Tensor, k: int) -> Tensor:
    """The k most similar of each row's candidates, as packed (score, row) pairs, best first."""

    def best(span: slice) -> Tensor:
        others = candidates[span].clamp(min=0)
        own = rows[span, None].expand_as(others)
        scores = ops.match_pairs(z, z, own.flatten(), others.flatten()).view_as(others)
        found = ranks.pack(0 - scores, others).masked_fill_(candidates[span] < 0, ranks.WORST)
        return found.topk(k, largest=False).values

    return ops.fill_rows(rows.new_empty(len(rows), k), best, candidates.size(1))


def without_self(rows: Tensor, scores: Tensor, index: Tensor) -> tuple[Tensor, Tensor]:
    """Drop each row from its own list of neighbours, or the last entry if it is not there."""
    passed = (index[:, :-1] == rows[:, None]).cumsum(1) > 0
    return (
        torch.where(passed, scores[:, 1:], scores[:, :-1]),
        torch.where(passed, index[:, 1:], index[:, :-1]),
    )
