"""Arithmetic on sparse matrices that are held as `Sets`."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets


def diagonal(values: Tensor) -> Sets:
    numbers = torch.arange(len(values) + 1, device=values.device)
    return Sets(numbers, numbers[:-1].int(), values)


def totals(rows: Sets) -> Tensor:
    """The sum of each row's weights."""
    ones = torch.ones(1, 1, dtype=torch.float32, device=rows.device)
    return ops.neighbor_reduce(ones, Sets(rows.ptr, rows.ids * 0, rows.weights), "sum")[:, 0]


def scaled(rows: Sets, by_row: Tensor, by_id: Tensor | None = None) -> Sets:
    """Multiply each entry by its row's factor in `by_row`, and by its column's in `by_id`."""
    factors = by_row[rows.rows()] if by_id is None else by_row[rows.rows()] * by_id[rows.ids]
    return Sets(rows.ptr, rows.ids, factors.mul_(rows.weights_or_ones()))


def shares(rows: Sets) -> Sets:
    """Scale each row's weights to sum to 1."""
    return scaled(rows, 1 / totals(rows).clamp(min=1e-30))


def heaviest(rows: Sets, keep: int) -> Sets:
    """Keep the `keep` entries of each row with the largest weights. Weights must be at most 1."""
    if not len(rows.ids) or int(rows.sizes().max()) <= keep:
        return rows
    own = diagonal(torch.ones(len(rows), dtype=torch.float32, device=rows.device))
    return ops.multiply_sets(own, rows, keep, None)


def among(rows: Sets, allowed: Tensor) -> Sets:
    """Keep the entries whose ids are true in the mask `allowed`."""
    return rows if allowed.all() else rows.where(allowed[rows.ids])


def reached(first: Sets, table: Sets) -> tuple[Sets, Sets]:
    """Drop the rows of `table` that `first @ table` does not use, and renumber `first` to match."""
    used, places = first.renumbered()
    return places, table.select(used.long())


def weight_at(rows: Sets, left: Tensor, right: Tensor) -> Tensor:
    """The weight of id `right[i]` in row `left[i]`, or 0."""
    if not len(rows.ids):
        return torch.zeros_like(left, dtype=torch.float32)
    if "keys" not in rows.cache:
        rows.cache["keys"] = rows.rows() << 32 | rows.ids
    keys, sought = rows.cache["keys"], left << 32 | right
    places = torch.searchsorted(keys, sought).clamp_(max=len(keys) - 1)
    found = (keys[places] == sought).float()
    return found if rows.weights is None else found.mul_(rows.weights[places])
