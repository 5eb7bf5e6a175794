"""Ways to search, with rough costs in nanoseconds a row on two CPU cores. Only ratios matter."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.ops import ranks

_BYTES_A_NANOSECOND = {torch.float32: 256, torch.int32: 36, torch.uint8: 48}


class Plan(NamedTuple):
    """`search` takes row numbers, and gives each one's candidates as int64, padded with -1."""

    name: str
    cost: float
    search: Callable[[Tensor], Tensor]
    exact: bool = False


Ladder = list[Plan]  # Each plan costs more than the one before, and finds more.


def pair_cost(z: Tensor) -> float:
    """Of one comparison within a block of them."""
    return 0.5 + z.size(1) * z.element_size() / _BYTES_A_NANOSECOND[z.dtype]


def shortlist(k: int) -> int:
    """How many candidates a rough comparison keeps, for k to be chosen from."""
    return 4 * k + 32


def shortlist_cost(z: Tensor, length: int) -> float:
    """Of keeping so many candidates in order, and comparing each in full."""
    return length * (40 * math.log2(length + 1) + 4 * pair_cost(z))


def ranked(z: Tensor, rows: Tensor, candidates: Tensor, k: int) -> Tensor:
    """The k most similar of each row's candidates, as ascending ranks."""

    def best(span: slice) -> Tensor:
        others = candidates[span].clamp(min=0)
        own = rows[span, None].expand_as(others)
        scores = ops.match_pairs(z, z, own.flatten(), others.flatten()).view_as(others)
        found = ranks.pack(0 - scores, others).masked_fill_(candidates[span] < 0, ranks.WORST)
        return found.topk(k, largest=False).values

    return ops.fill_rows(rows.new_empty(len(rows), k), best, candidates.size(1))


def without_self(rows: Tensor, scores: Tensor, index: Tensor) -> tuple[Tensor, Tensor]:
    """Lists less each row itself, or less their last entry where it is absent."""
    passed = (index[:, :-1] == rows[:, None]).cumsum(1) > 0
    return (
        torch.where(passed, scores[:, 1:], scores[:, :-1]),
        torch.where(passed, index[:, 1:], index[:, :-1]),
    )
