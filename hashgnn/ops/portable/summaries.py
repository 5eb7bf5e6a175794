"""Merging Misra-Gries summaries: short lists of the heaviest ids, with their scores."""

from collections.abc import Callable

import torch
from torch import Tensor

from hashgnn.core.hashing import NOTHING
from hashgnn.core.sets import Sets, offsets, offsets_of_sorted
from hashgnn.ops.portable import ranks
from hashgnn.ops.portable.chunks import spans
from hashgnn.ops.portable.reduce import neighbor_reduce


def merge_summaries(
    ids: Tensor,
    scores: Tensor,
    sets: Sets,
    size: int,
    reduce: Callable[[Tensor, Sets, str], Tensor] = neighbor_reduce,
) -> tuple[Tensor, Tensor]:
    """Merge the summaries that each row of `sets` lists, separately at each of `dim` positions.

    Scores are added up by id, and the `size` heaviest ids are kept. The next heaviest total is
    subtracted from those kept. Ties go to the smaller id.

    Args:
        ids: int32 `[N, dim, s]`, -1 for an empty slot.
        scores: float32 `[N, dim, s]`, not negative.
        sets: Rows of `ids` to merge. Its weights scale their scores.
        size: The number of slots in each merged summary.
        reduce: The implementation of `neighbor_reduce` to use.

    Returns:
        Ids and scores `[rows, dim, size]`, the heaviest first.
    """
    shape = len(sets), ids.size(1), size
    out_ids, out_scores = ids.new_empty(shape), scores.new_empty(shape)
    rows, senders, weights = sets.rows(), sets.ids.long(), sets.weights_or_ones()
    for columns in spans(shape[1], max(len(rows) * ids.size(2), len(sets) * size), ids.device):
        width, received = columns.stop - columns.start, ids[senders, columns]
        cells = rows[:, None] * width + torch.arange(width, device=ids.device)
        pairs, order = (cells[:, :, None] << 32 | received)[received >= 0].sort(stable=True)
        terms = (scores[senders, columns] * weights[:, None, None])[received >= 0]
        pairs, repeats = pairs.unique_consecutive(return_counts=True)
        totals = reduce(terms[:, None], Sets(offsets(repeats), order.int()), "sum")[:, 0]

        cell, rank = pairs >> 32, ranks.pack(0 - totals, pairs & 0x7FFFFFFF)
        members = torch.arange(len(cell), dtype=torch.int32, device=ids.device)
        groups, best = Sets(offsets_of_sorted(cell, len(sets) * width), members), []
        for _ in range(size + 1):
            best.append(reduce(rank[:, None], groups, "min")[:, 0])
            rank = rank.masked_fill(rank == best[-1][cell], torch.iinfo(torch.int64).max)
        top = torch.stack(best, dim=1).view(len(sets), width, size + 1)
        kept = ranks.winners(top)
        heaviest = torch.where(kept == NOTHING, 0, 0 - ranks.unpack(top)[0])
        out_ids[:, columns] = kept[:, :, :size]
        out_scores[:, columns] = heaviest[:, :, :size] - heaviest[:, :, size:]
    return out_ids, out_scores
