"""Sparse matrix products. A thread adds up each row in a dense table with a slot for every id."""

import numpy as np
import torch
from numba import float32, int64, uint64

from hashgnn.core.sets import Sets
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, run, words
from hashgnn.ops.portable.walks import UNITS

_FEW = 24  # Up to so many keys, an insertion sort beats a radix sort.


def multiply_sets(a: Sets, b: Sets, keep: int, without: Sets | None) -> Sets:
    width = b.id_bound()
    loads = np.zeros(len(a) + 1, np.int64)
    run(_count_products, array(a.ptr), 8, array(a.ptr), words(a.ids), array(b.ptr), loads[1:])
    room = np.minimum(loads, min(keep, width)).cumsum()
    ids, sums = np.empty(room[-1], np.int32), np.empty(room[-1], np.float32)
    ptr = np.zeros(len(a) + 1, np.int64)
    barred = (ptr * 0, words(a.ids)) if without is None else parts_of(without)[:2]
    scratch = (
        (width, np.int64),
        (width + 1, np.int64),
        (min(keep, width), np.int64),
        (256, np.int64),
    )
    arguments = *parts_of(a), *parts_of(b), *barred, room, ptr[1:], ids, sums
    run(_multiply, loads.cumsum(), 16, *arguments, scratch=scratch, reuse_scratch=True)
    _close_gaps(room, ptr, ids, sums)
    ids, sums = (part[: ptr[-1]] for part in (ids, sums))
    if 4 * ptr[-1] < 3 * room[-1]:  # Do not hold on to much unused room.
        ids, sums = ids.copy(), sums.copy()
    return Sets(torch.from_numpy(ptr), torch.from_numpy(ids), torch.from_numpy(sums))


def parts_of(sets: Sets) -> tuple[Array, Array, Array]:
    """The CSR pointer, ids and weights of `sets`, as arrays for a kernel."""
    return array(sets.ptr), words(sets.ids), array(sets.weights_or_ones())


@kernel
def _count_products(start: int, stop: int, ptr: Array, a: Array, ptr_b: Array, out: Array) -> None:
    for row in range(start, stop):
        for i in range(ptr[row], ptr[row + 1]):
            out[row] += ptr_b[a[i] + 1] - ptr_b[a[i]]


@kernel
def _multiply(
    start: int,
    stop: int,
    ptr_a: Array,
    a: Array,
    weights_a: Array,
    ptr_b: Array,
    b: Array,
    weights_b: Array,
    ptr_barred: Array,
    barred: Array,
    room: Array,
    sizes: Array,
    ids: Array,
    sums: Array,
    totals: Array,
    met: Array,
    spare: Array,
    counts: Array,
) -> None:
    for row in range(start, stop):
        count = uint64(0)
        for i in range(ptr_a[row], ptr_a[row + 1]):
            weight = weights_a[i]
            for j in range(uint64(ptr_b[a[i]]), uint64(ptr_b[a[i] + 1])):
                id_, units = b[j], int64(np.ceil(weight * weights_b[j] * float32(UNITS)))
                before = totals[id_]
                met[count], totals[id_] = id_, before + units
                count += uint64((before == 0) & (units != 0))
        for i in range(ptr_barred[row], ptr_barred[row + 1]):
            if barred[i] < totals.size:
                totals[barred[i]] = 0
        live = 0
        for i in range(int64(count)):  # Each id becomes a key that orders by (sum, -id).
            slot = uint64(met[i])
            bits = int64(np.float32(float32(totals[slot]) / float32(UNITS)).view(np.int32))
            met[live], totals[slot] = bits << 32 | 0x7FFFFFFF - int64(slot), 0
            live += bits != 0
        sizes[row] = min(live, room[row + 1] - room[row])
        _greatest_first(met, live, sizes[row])
        for i in range(sizes[row]):  # Repack the kept keys so that they sort by id.
            met[i] = (0x7FFFFFFF - (met[i] & 0x7FFFFFFF)) << 32 | met[i] >> 32
        _sort_by_id(met[: sizes[row]], spare, counts, totals.size)
        for i in range(sizes[row]):
            ids[room[row] + i] = met[i] >> 32
            sums[room[row] + i] = np.int32(met[i] & 0x7FFFFFFF).view(np.float32)


@helper
def _sort_by_id(keys: Array, spare: Array, counts: Array, width: int) -> None:
    """Sort keys whose upper halves are distinct ids below `width`."""
    if keys.size <= _FEW:
        for i in range(1, keys.size):
            key, at = keys[i], i
            while at > 0 and keys[at - 1] > key:
                keys[at], at = keys[at - 1], at - 1
            keys[at] = key
        return
    shift = 32
    while (width - 1) >> (shift - 32):
        for digit in range(256):
            counts[digit] = 0
        for key in keys:
            counts[uint64(key >> shift & 255)] += 1
        place = 0
        for digit in range(256):
            counts[digit], place = place, place + counts[digit]
        for key in keys:
            spare[uint64(counts[uint64(key >> shift & 255)])] = key
            counts[uint64(key >> shift & 255)] += 1
        for i in range(keys.size):
            keys[i] = spare[i]
        shift += 8


@helper
def _greatest_first(keys: Array, count: int, wanted: int) -> None:
    """Move the `wanted` greatest of the first `count` keys to the front. Keys are distinct.

    This is quickselect, with a partition loop that does not branch on the keys.
    """
    low, high, luck = 0, count, 1
    while low < wanted < high:
        # The pivot is the greatest of a random sample, which is larger when fewer keys are wanted.
        at = -1
        for _ in range(max(1, min((high - low) // (3 * (wanted - low)), 16))):
            luck = luck * 48271 % 2147483647
            drawn = low + (luck * (high - low) >> 31)
            at = drawn if at < 0 or keys[drawn] > keys[at] else at
        pivot, split = keys[at], uint64(low)
        keys[at] = keys[high - 1]
        for i in range(uint64(low), uint64(high - 1)):
            key = keys[i]
            keys[i], keys[split] = keys[split], key
            split += uint64(key > pivot)
        keys[high - 1], keys[split] = keys[split], pivot
        if int64(split) < wanted:
            low = int64(split) + 1
        else:
            high = int64(split)


@kernel
def _close_gaps(room: Array, ptr: Array, ids: Array, sums: Array) -> None:
    """Compact rows that start at the offsets in `room`.

    `ptr[1:]` holds the rows' sizes on entry, and `ptr` is their CSR pointer on return.
    """
    for row in range(ptr.size - 1):
        for i in range(ptr[row + 1]):
            ids[ptr[row] + i], sums[ptr[row] + i] = ids[room[row] + i], sums[room[row] + i]
        ptr[row + 1] += ptr[row]
