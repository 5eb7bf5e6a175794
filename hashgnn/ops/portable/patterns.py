"""64-bit words that stand for patterns: hashing, choosing and counting them."""

from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn.core.hashing import add_signs, mix64
from hashgnn.core.sets import Sets, offsets_of_sorted, places_in_rows, sorting_order


class Bags(NamedTuple):
    """Row i of `members` lists the rows of `words`, int64 `[n, m]`, that are in bag i."""

    words: Tensor
    members: Sets
    size: int  # Buckets to count each bag in.

    @property
    def device(self) -> torch.device:
        return self.words.device


def hash64(words: Tensor, offset: int, plus: Tensor | None) -> Tensor:
    """`mix64(words + offset) + plus` on int64 tensors of one shape. None is 0."""
    return mix64(words + offset) if plus is None else mix64(words + offset).add_(plus)


def count_words(*parts: Bags) -> Tensor:
    """Each bag's words, feature-hashed by `add_signs`: float32 `[bags, sum of the sizes]`."""
    width, first = sum(part.size for part in parts), 0
    out = parts[0].words.new_zeros((len(parts[0].members), width), dtype=torch.float32)
    for words, members, size in parts:
        add_signs(out, members.rows()[:, None] * width + first, words[members.ids], size)
        first += size
    return out


def keep_least(sets: Sets, major: Tensor, minor: Tensor, limit: int) -> Sets:
    """Of each row, the `limit` ids of least int64 `(major[id], minor[id])`, in any order.

    Which of two ids with equal pairs is kept is the back end's choice.
    """
    sizes = sets.sizes()
    if not (sizes > limit).any():
        return sets
    rows = sets.rows()
    crowded = (sizes > limit)[rows].nonzero()[:, 0]
    crowded = crowded[sorting_order(rows[crowded], *(k[sets.ids[crowded]] for k in (major, minor)))]
    keep = torch.ones_like(rows, dtype=torch.bool)
    keep[crowded[places_in_rows(rows[crowded]) >= limit]] = False
    return Sets(offsets_of_sorted(rows[keep], len(sets)), sets.ids[keep])
