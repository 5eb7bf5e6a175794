"""Products of sparse rows. Each thread spreads one row over a table with a slot for every id."""

import numpy as np
import torch
from numba import float32, int64, uint64
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run, words
from hashgnn.ops.cpu.sparse import transpose
from hashgnn.ops.portable.walks import SHARED_SUMS, UNITS

_SEARCH_RATIO = 24  # A row this many times as long as its partner is searched, and not spread.
_HUB_RATIO = 8
_SORT_RATIO = 16  # With so many ids for each entry, comparing entries beats counting ids.


def multiply_sets(a: Sets, b: Sets, keep: int, without: Sets | None) -> Sets:
    if "ids below" not in b.cache:
        b.cache["ids below"] = int(words(b.ids).max()) + 1 if len(b.ids) else 0
    width = b.cache["ids below"]
    loads = np.zeros(len(a) + 1, np.int64)
    run(_count_products, array(a.ptr), 8, array(a.ptr), words(a.ids), array(b.ptr), loads[1:])
    room = np.minimum(loads, min(keep, width)).cumsum()
    ids, sums = np.empty(room[-1], np.int32), np.empty(room[-1], np.float32)
    ptr = np.zeros(len(a) + 1, np.int64)
    barred = (ptr * 0, words(a.ids)) if without is None else _parts(without)[:2]
    scratch = (width, np.int64), (width + 1, np.int64)
    arguments = *_parts(a), *_parts(b), *barred, room, ptr[1:], ids, sums
    run(_multiply, loads.cumsum(), 16, *arguments, scratch=scratch, tidy=True)
    _close_gaps(room, ptr, ids, sums)
    kept = slice(ptr[-1])
    if _SORT_RATIO * ptr[-1] < width:
        order = np.lexsort((ids[kept], np.repeat(np.arange(len(a)), np.diff(ptr))))
        return Sets(
            torch.from_numpy(ptr), torch.from_numpy(ids[order]), torch.from_numpy(sums[order])
        )
    rows = Sets(torch.from_numpy(ptr), torch.from_numpy(ids[kept]), torch.from_numpy(sums[kept]))
    return transpose(transpose(rows, width), len(a))  # Two counting sorts order each row.


def shared_sums(a: Sets, b: Sets, left: Tensor, right: Tensor, worth: Tensor) -> Tensor:
    firsts, seconds = array(left), array(right)
    if np.count_nonzero(np.diff(firsts)) > np.count_nonzero(np.diff(seconds)):
        a, b, firsts, seconds = b, a, seconds, firsts  # A run of pairs shares its spread row.
    out = empty((SHARED_SUMS, len(firsts)), np.float32)
    scratch = (len(worth), np.float32), (len(worth) + 1, np.uint64)
    sides = (_parts(a), firsts), (_parts(b), seconds)
    short, long = (ptr[ends + 1] - ptr[ends] for (ptr, _, _), ends in sides)
    # A hub's row is spread once for all its pairs, whichever side it is on.
    at_hub = long > _HUB_RATIO * short
    for ((held, own), (read, other)), chosen in ((sides, ~at_hub), (sides[::-1], at_hub)):
        if len(pairs := np.flatnonzero(chosen)):
            pairs = pairs[own[pairs].argsort(kind="stable")]
            arguments = *held, *read, pairs, own[pairs], other[pairs], array(worth), out
            run(_shared_sums, len(pairs), 512, *arguments, scratch=scratch, tidy=True)
    return torch.from_numpy(out)


def _parts(sets: Sets) -> tuple[Array, Array, Array]:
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
        for i in range(sizes[row]):
            ids[room[row] + i] = 0x7FFFFFFF - (met[i] & 0x7FFFFFFF)
            sums[room[row] + i] = np.int32(met[i] >> 32).view(np.float32)


@helper
def _greatest_first(keys: Array, count: int, wanted: int) -> None:
    """Quickselect among distinct keys, with no branch on their values."""
    low, high, luck = 0, count, 1
    while low < wanted < high:
        luck = luck * 48271 % 2147483647
        at = low + luck % (high - low)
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
    """`ptr[1:]` comes holding the sizes of the rows, which start at `room`."""
    for row in range(ptr.size - 1):
        for i in range(ptr[row + 1]):
            ids[ptr[row] + i], sums[ptr[row] + i] = ids[room[row] + i], sums[room[row] + i]
        ptr[row + 1] += ptr[row]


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
