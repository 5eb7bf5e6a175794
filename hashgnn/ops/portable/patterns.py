"""Hashing, selecting and counting patterns, such as subtrees, that are held as 64-bit words."""

from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn.core.hashing import add_signs, mix64
from hashgnn.core.sets import Sets, offsets_of_sorted, places_in_rows, sorting_order


class Bags(NamedTuple):
    """Multisets (bags) of 64-bit words, as `count_words` takes them.

    Attributes:
        words: int64 `[n, m]`, the hashes of patterns.
        members: Row i lists the rows of `words` that are in bag i.
        size: The number of buckets, or output columns, that each bag is counted in.
    """

    words: Tensor
    members: Sets
    size: int  # Buckets to count each bag in.

    @property
    def device(self) -> torch.device:
        return self.words.device


def hash64(words: Tensor, offset: int, plus: Tensor | None) -> Tensor:
    """`mix64(words + offset) + plus` on int64 tensors of one shape. None counts as 0."""
    return mix64(words + offset) if plus is None else mix64(words + offset).add_(plus)


def count_words(*parts: Bags) -> Tensor:
    """Signed feature hashing of each bag's words: float32 `[bags, sum of the sizes]`.

    Each word adds 1 or -1 to one bucket, as in `add_signs`. The parts' columns lie side by side.
    """
    width, first = sum(part.size for part in parts), 0
    out = parts[0].words.new_zeros((len(parts[0].members), width), dtype=torch.float32)
    for words, members, size in parts:
        add_signs(out, members.rows()[:, None] * width + first, words[members.ids], size)
        first += size
    return out


def keep_least(sets: Sets, major: Tensor, minor: Tensor, limit: int) -> Sets:
    """Keep in each row the `limit` ids with the least int64 `(major[id], minor[id])`, in any order.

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
