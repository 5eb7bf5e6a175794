"""Merging Misra-Gries summaries in a small hash table."""

import numpy as np
import torch
from numba import float32, int64
from torch import Tensor

from hashgnn.core.hashing import GOLDEN, NOTHING
from hashgnn.core.sets import Sets
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run, words
from hashgnn.ops.cpu.words import times


def merge_summaries(ids: Tensor, scores: Tensor, sets: Sets, size: int) -> tuple[Tensor, Tensor]:
    shape, ptr = (len(sets), ids.size(1), size), array(sets.ptr)
    out = empty(shape, np.int32), empty(shape, np.float32)
    most = int(np.diff(ptr).max(initial=0)) * ids.size(2) + 1
    # A slot holds an id plus one, so that 0 is free. The list of used slots clears the table.
    table = (4 * most, np.int64), (4 * most, np.float32), (most, np.int64)
    top = (size + 1, np.int32), (size + 1, np.float32)
    inputs = ptr, words(sets.ids), array(sets.weights_or_ones()), array(ids), array(scores)
    run(_merge, ptr, 16 * ids.size(1) * ids.size(2), *inputs, *out, scratch=[*table, *top])
    return torch.from_numpy(out[0]), torch.from_numpy(out[1])


@helper
def _insert(top_ids: Array, top_scores: Array, id_: int, score: float) -> None:
    """Insert an id into a fixed-size list sorted by descending score. The last entry drops out."""
    place = top_ids.size
    while place > 0 and (
        top_ids[place - 1] == NOTHING
        or score > top_scores[place - 1]
        or (score == top_scores[place - 1] and id_ < top_ids[place - 1])
    ):
        place -= 1
        if place + 1 < top_ids.size:
            top_ids[place + 1], top_scores[place + 1] = top_ids[place], top_scores[place]
    if place < top_ids.size:
        top_ids[place], top_scores[place] = id_, score


@kernel
def _merge(
    start: int,
    stop: int,
    ptr: Array,
    senders: Array,
    weights: Array,
    ids: Array,
    scores: Array,
    out_ids: Array,
    out_scores: Array,
    tags: Array,
    totals: Array,
    used: Array,
    top_ids: Array,
    top_scores: Array,
) -> None:
    for row in range(start, stop):
        slots = 4 * ((ptr[row + 1] - ptr[row]) * ids.shape[2] + 1)
        for k in range(ids.shape[1]):
            found = 0
            for i in range(ptr[row], ptr[row + 1]):
                for j in range(ids.shape[2]):
                    tag = int64(ids[senders[i], k, j]) + 1
                    if tag <= 0:
                        break
                    slot = int64(times(tag, GOLDEN)) * slots >> 32
                    while tags[slot] != 0 and tags[slot] != tag:
                        slot = slot + 1 if slot + 1 < slots else 0
                    if tags[slot] == 0:
                        tags[slot], totals[slot], used[found] = tag, float32(0), slot
                        found += 1
                    totals[slot] += scores[senders[i], k, j] * weights[i]
            for j in range(top_ids.size):
                top_ids[j], top_scores[j] = NOTHING, float32(0)
            for slot in used[:found]:
                _insert(top_ids, top_scores, tags[slot] - 1, totals[slot])
                tags[slot] = 0
            for j in range(out_ids.shape[2]):
                out_ids[row, k, j] = top_ids[j]
                out_scores[row, k, j] = top_scores[j] - top_scores[-1]
