"""Sums over the ids that two sparse rows share.

A thread scatters ("spreads") one row into a dense table indexed by id, and looks up the other row's
ids there. Pairs that have the same spread row are processed together.
"""

import numpy as np
import torch
from numba import float32, uint64
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run
from hashgnn.ops.cpu.walks import parts_of
from hashgnn.ops.portable.walks import SHARED_SUMS

# A row over this many times as long as its partner is binary-searched instead of spread.
_SEARCH_RATIO = 24
# A row over this many times as long as its partner counts as a hub's.
_HUB_RATIO = 8


def shared_sums(a: Sets, b: Sets, left: Tensor, right: Tensor, worth: Tensor) -> Tensor:
    firsts, seconds = array(left), array(right)
    if np.count_nonzero(np.diff(firsts)) > np.count_nonzero(np.diff(seconds)):
        # Spread the side that changes less often from one pair to the next.
        a, b, firsts, seconds = b, a, seconds, firsts
    out = empty((SHARED_SUMS, len(firsts)), np.float32)
    scratch = (len(worth), np.float32), (len(worth) + 1, np.uint64)
    sides = (parts_of(a), firsts), (parts_of(b), seconds)
    short, long = (ptr[ends + 1] - ptr[ends] for (ptr, _, _), ends in sides)
    # A hub's row is spread once for all its pairs, whichever side it is on.
    at_hub = long > _HUB_RATIO * short
    for ((held, own), (read, other)), chosen in ((sides, ~at_hub), (sides[::-1], at_hub)):
        if len(pairs := np.flatnonzero(chosen)):
            pairs = pairs[own[pairs].argsort(kind="stable")]
            arguments = *held, *read, pairs, own[pairs], other[pairs], array(worth), out
            run(_shared_sums, len(pairs), 512, *arguments, scratch=scratch, reuse_scratch=True)
    return torch.from_numpy(out)


@kernel
def _shared_sums(
    start: int,
    stop: int,
    ptr_a: Array,
    a: Array,
    weights_a: Array,
    ptr_b: Array,
    b: Array,
    weights_b: Array,
    places: Array,
    left: Array,
    right: Array,
    worth: Array,
    out: Array,
    spread: Array,
    found: Array,
) -> None:
    held, first, is_spread, searched = a[:0], 0, False, 0
    for pair in range(start, stop):
        if pair == start or left[pair] != left[pair - 1]:
            for id_ in held[: held.size * is_spread]:
                spread[id_] = 0
            first, is_spread, searched = ptr_a[left[pair]], False, 0
            held = a[first : ptr_a[left[pair] + 1]]
        low, end, count = ptr_b[right[pair]], ptr_b[right[pair] + 1], uint64(0)
        # A long row is searched until the searches have cost as much as spreading it would.
        searched += _SEARCH_RATIO * (end - low)
        if not is_spread and searched >= held.size:
            is_spread = True
            for i in range(held.size):
                spread[held[i]] = weights_a[first + i]
        if not is_spread:
            at = first
            for j in range(low, end):
                at = _last_up_to(a, at, first + held.size, b[j])
                if a[at] == b[j]:
                    spread[b[j]], found[count] = weights_a[at], j
                    count += uint64(1)
        else:
            for j in range(uint64(low), uint64(end)):
                found[count] = j
                count += uint64(spread[b[j]] != 0)
        plain = raised = lowered = squares = top = float32(0)
        for k in range(count):
            id_ = b[found[k]]
            p, w = spread[id_] * weights_b[found[k]], worth[id_]
            plain, raised, lowered = plain + p, raised + p * w, lowered + p / w
            squares, top = squares + p * p, max(top, p)
        place = places[pair]
        out[0, place], out[1, place], out[2, place] = count, plain, raised
        out[3, place], out[4, place], out[5, place] = lowered, squares, top
        for k in range(uint64(0) if is_spread else count):
            spread[b[found[k]]] = 0
    for id_ in held[: held.size * is_spread]:
        spread[id_] = 0


@helper
def _last_up_to(ids: Array, low: int, end: int, sought: int) -> int:
    """The place of the last id up to `sought` in the ascending `ids[low:end]`, or else `low`."""
    size = end - low
    while size > 1:
        low += (ids[uint64(low + size // 2)] <= sought) * (size // 2)
        size -= size // 2
    return low
