"""Counting the items in runs of a list, as a search of an inverted index does."""

import itertools

import torch
from torch import Tensor

from hashgnn.core.sets import Sets, concat, cuts_by_load, offsets, places_in_rows
from hashgnn.ops.portable import ranks
from hashgnn.ops.portable.chunks import chunk_size
from hashgnn.ops.portable.walks import multiply_sets

VOTE = 1 / 4  # The weight of one mention. The sums of `multiply_sets` stay below 2**14.


def most_listed(items: Tensor, starts: Tensor, sizes: Tensor, count: int, k: int) -> Tensor:
    """For each row, the k of `count` items that its runs hold most often.

    Args:
        items: int32, each below `count`. No run holds one twice.
        starts: int64 `[Q, R]`, where each run begins in `items`. R is below 2**16.
        sizes: Likewise, their lengths.
        count: At least k.
        k: How many to keep.

    Returns:
        int64 `[Q, k]`, the ascending `ranks.pack` of (0 - times, item).
    """
    parts, loads = [], sizes.sum(1)
    for start, stop in itertools.pairwise(cuts_by_load(loads, chunk_size(items.device))):
        runs = Sets.gather(items, None, starts[start:stop].flatten(), sizes[start:stop].flatten())
        ptr = torch.arange(stop - start + 1, device=items.device)
        each = Sets(ptr, ptr[:-1].int(), torch.full_like(ptr[1:], VOTE, dtype=torch.float32))
        parts.append(multiply_sets(each, Sets(offsets(loads[start:stop]), runs.ids), k, None))
    return as_ranks(concat(parts), k)


def as_ranks(found: Sets, k: int) -> Tensor:
    """Rows of up to k items and their votes, filled up with the lowest items that have none."""
    rows, ids = found.rows(), found.ids.long()
    unlisted = torch.arange(k + 1, device=found.device).repeat(len(found), 1)  # Ranks of score 0.
    unlisted.index_put_((rows, ids.clamp(max=k)), rows.new_full((), ranks.WORST))
    listed = torch.full_like(unlisted[:, :k], ranks.WORST)
    listed[rows, places_in_rows(rows)] = ranks.pack(found.weights_or_ones() / -VOTE, ids)
    return torch.cat([listed, unlisted[:, :k]], 1).topk(k, largest=False).values
