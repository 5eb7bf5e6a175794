"""Counting the items in runs of a list, as a search of an inverted index does."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

from hashgnn.core.sets import Sets, cuts_by_load
from hashgnn.ops.portable import ranks
from hashgnn.ops.portable.chunks import chunk_size, fill_rows
from hashgnn.ops.portable.match import keep_best


def _tally(items: Tensor, starts: Tensor, sizes: Tensor, count: int) -> Tensor:
    out = items.new_zeros(len(starts) * count, dtype=torch.float32)
    starts, runs, sizes = starts.flatten(), sizes.size(1), sizes.flatten()
    for first, stop in itertools.pairwise(cuts_by_load(sizes, chunk_size(items.device))):
        listed = Sets.gather(items, None, starts[first:stop], sizes[first:stop])
        places = (listed.rows() + first) // runs * count + listed.ids
        out.index_add_(0, places, listed.weights_or_ones())
    return out.view(-1, count)


def most_listed(
    items: Tensor,
    starts: Tensor,
    sizes: Tensor,
    count: int,
    k: int,
    tally: Callable[[Tensor, Tensor, Tensor, int], Tensor] = _tally,
) -> Tensor:
    """For each row, the k of `count` items that its runs hold most often.

    Args:
        items: int32, each below `count`. No run holds one twice.
        starts: int64 `[Q, R]`, where each run begins in `items`. R is below 2**16.
        sizes: Likewise, their lengths.
        count: At least k.
        k: How many to keep.
        tally: Counts every item for some rows, as float32 `[rows, count]`.

    Returns:
        int64 `[Q, k]`, the ascending `ranks.pack` of (0 - times, item).
    """
    best = starts.new_full((len(starts), k), ranks.WORST)
    return fill_rows(
        best, lambda s: keep_best(best[s], tally(items, starts[s], sizes[s], count), 0), count
    ).sort()[0]
