"""Finding the items that occur most often in a query's posting lists, in an inverted index."""

import itertools

import torch
from torch import Tensor

from hashgnn.core.sets import Sets, concat, cuts_by_load, offsets, places_in_rows
from hashgnn.ops.portable import ranks
from hashgnn.ops.portable.chunks import chunk_size
from hashgnn.ops.portable.walks import multiply_sets

# The weight of one occurrence. It keeps the sums below 2**14, as `multiply_sets` requires.
VOTE = 1 / 4


def most_listed(items: Tensor, starts: Tensor, sizes: Tensor, count: int, k: int) -> Tensor:
    """For each of Q queries, the k items that occur most often in its R posting lists.

    Args:
        items: int32, all posting lists end to end. No list holds an item twice.
        starts: int64 `[Q, R]`, where each list begins in `items`. R is below 2**16.
        sizes: int64 `[Q, R]`, the lengths of the lists.
        count: The number of items, at least k. Every entry of `items` is below it.
        k: How many to keep.

    Returns:
        int64 `[Q, k]`, the ascending `ranks.pack` of (0 - occurrences, item).
    """
    parts, loads = [], sizes.sum(1)
    for start, stop in itertools.pairwise(cuts_by_load(loads, chunk_size(items.device))):
        runs = Sets.gather(items, None, starts[start:stop].flatten(), sizes[start:stop].flatten())
        ptr = torch.arange(stop - start + 1, device=items.device)
        each = Sets(ptr, ptr[:-1].int(), torch.full_like(ptr[1:], VOTE, dtype=torch.float32))
        parts.append(multiply_sets(each, Sets(offsets(loads[start:stop]), runs.ids), k, None))
    return as_ranks(concat(parts), k)


def as_ranks(found: Sets, k: int) -> Tensor:
    """Turn rows of up to k items, weighted by their votes, into the result of `most_listed`.

    A short row is padded with the lowest-numbered items that have no votes.
    """
    rows, ids = found.rows(), found.ids.long()
    unlisted = torch.arange(k + 1, device=found.device).repeat(len(found), 1)  # Ranks of score 0.
    unlisted.index_put_((rows, ids.clamp(max=k)), rows.new_full((), ranks.WORST))
    listed = torch.full_like(unlisted[:, :k], ranks.WORST)
    listed[rows, places_in_rows(rows)] = ranks.pack(found.weights_or_ones() / -VOTE, ids)
    return torch.cat([listed, unlisted[:, :k]], 1).topk(k, largest=False).values
