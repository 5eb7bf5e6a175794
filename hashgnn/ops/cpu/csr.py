"""Building CSR rows.

These functions avoid torch's operations where they can, because torch's threads busy-wait after
each one.
"""

from typing import Any

import numpy as np
import torch
from numba import int64, uint32, uint64
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops import portable
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import GRAIN, Array, array, run
from hashgnn.ops.cpu.threads import thread_count

_PIECE = 2**15  # The fewest elements that are worth a task of their own.
_BLOCK = 64  # A block of this many columns is skipped at once if it is all zeros.
_SCANNED = ("i4", "i8", "f4", "f8")


def value_range(values: Tensor) -> tuple[float, float]:
    if values.dtype == torch.bfloat16:
        return portable.value_range(values)
    view = values.numpy(force=True)
    # NumPy needs two passes on one thread, but a small input is not worth compiling a kernel for.
    if view.size >= GRAIN and view.flags.c_contiguous and view.dtype.str[1:] in _SCANNED:
        floats, pieces = view.dtype.kind == "f", -(-view.size // _PIECE)
        found = np.empty((pieces, 2), f"i{view.itemsize}")
        run(_extremes, pieces, _PIECE, view.reshape(-1).view(found.dtype), found)
        if not floats or found.min() >= 0:  # Unless negative, floats order as their bits do.
            view = found.view(view.dtype)
    return view.min().item(), view.max().item()


def narrow(ids: Tensor) -> Tensor:
    return torch.from_numpy(array(ids).astype(np.int32, copy=False))


def compress(rows: Tensor, ids: Tensor, weights: Tensor | None, num_rows: int) -> Sets:
    major, minor = array(rows), array(ids)
    # Each thread counts the rows of its own part of the input. That pays only while there are fewer
    # counters than pairs.
    parts = max(1, min(thread_count(), major.size // max(num_rows, _PIECE)))
    places, orders = np.zeros((parts, num_rows), np.int64), np.empty(parts, np.uint8)
    run(_count, parts, 16 * major.size, major, minor, places, orders)
    if np.bitwise_and.reduce(orders):
        # The pairs are distinct and sorted by row or by id, as PyG keeps its edges, so a counting
        # sort is enough.
        ptr, out = np.empty(num_rows + 1, np.int64), np.empty(minor.size, np.int32)
        values = None if weights is None else array(weights)
        moved = None if values is None else np.empty_like(values)
        _accumulate(places, ptr)
        run(_deal, parts, 16 * major.size, major, minor, values, places, out, moved)
        moved_weights = None if moved is None else torch.from_numpy(moved)
        return Sets(torch.from_numpy(ptr), torch.from_numpy(out), moved_weights)
    del places
    if weights is not None:
        return portable.compress(rows, ids, weights, num_rows)
    pairs = major << 32
    pairs |= minor
    pairs.sort()
    ptr, out = np.zeros(num_rows + 1, np.int64), np.empty(len(pairs), np.int32)
    _split_pairs(pairs, ptr, out)
    return Sets(torch.from_numpy(ptr), torch.from_numpy(out[: ptr[-1]]))


def add_loops(edges: Sets, names: Tensor | None) -> Sets:
    ptr, weights = array(edges.ptr), None if edges.weights is None else array(edges.weights)
    senders, order = array(edges.ids), None if names is None else array(names)
    new_ptr, places = np.zeros_like(ptr), np.empty(len(edges), np.int64)
    run(_find_loops, len(edges), 128, ptr, senders, order, places, new_ptr[1:])
    np.cumsum(new_ptr, out=new_ptr)

    def widen(old: Array, loops: Array) -> Tensor:
        out = np.empty(new_ptr[-1], np.int32)
        run(_insert, ptr, 4, ptr, old.view(np.int32), places, loops.view(np.int32), new_ptr, out)
        return torch.from_numpy(out.view(old.dtype))

    ids = widen(senders, np.arange(len(edges), dtype=np.int32))
    moved = None if weights is None else widen(weights, np.ones(len(edges), np.float32))
    return Sets(torch.from_numpy(new_ptr), ids, moved)


def nonzero_columns(x: Tensor) -> Sets:
    if x.dtype == torch.bfloat16 or x.is_complex():
        return portable.nonzero_columns(x)
    dense = array(x)
    return list_nonzeros(dense, count_nonzeros(dense))


def list_nonzeros(dense: Array, ptr: Array) -> Sets:
    """The non-zero columns of each row, given the `ptr` from `count_nonzeros`."""
    columns = np.empty(ptr[-1], np.int32)
    run(_list_nonzeros, len(dense), dense.shape[1], *_bits(dense), ptr, columns)
    return Sets(torch.from_numpy(ptr), torch.from_numpy(columns))


def count_nonzeros(dense: Array) -> Array:
    """The CSR pointer of the non-zero entries of a dense matrix."""
    ptr = np.zeros(len(dense) + 1, np.int64)
    run(_count_nonzeros, len(dense), dense.shape[1], *_bits(dense), ptr[1:])
    return np.cumsum(ptr, out=ptr)


def _bits(dense: Array) -> tuple[Array, Any]:
    """The elements as unsigned words, and a mask of the bits that make one non-zero.

    Comparing floats would not do: whether a denormal equals 0 is a setting of each thread.
    """
    bits = dense.view(f"u{dense.itemsize}")
    return bits, bits.dtype.type(np.iinfo(bits.dtype).max >> (dense.dtype.kind == "f"))


@kernel
def _extremes(start: int, stop: int, values: Array, out: Array) -> None:
    """The minimum and maximum of each piece of `_PIECE` values."""
    for row in range(start, stop):
        piece = values[row * _PIECE : (row + 1) * _PIECE]
        low = high = piece[0]
        for i in range(piece.size):
            low, high = min(low, piece[i]), max(high, piece[i])
        out[row, 0], out[row, 1] = low, high


@kernel
def _count_nonzeros(start: int, stop: int, x: Array, mask: int, counts: Array) -> None:
    for row in range(start, stop):
        count = uint32(0)
        for k in range(x.shape[1]):
            count = uint32(count + (x[row, k] & mask != 0))
        counts[row] = count


@kernel
def _list_nonzeros(start: int, stop: int, x: Array, mask: int, ptr: Array, columns: Array) -> None:
    for row in range(start, stop):
        at, end = ptr[row], ptr[row + 1]
        for first in range(0, x.shape[1], _BLOCK):
            block, found = x[row, first : first + _BLOCK], uint32(0)
            for k in range(block.size):
                found = uint32(found + (block[k] & mask != 0))
            k, after = uint64(0), min(at + found, end)
            while at < after:
                columns[at] = first + int64(k)
                at += block[k] & mask != 0
                k += uint64(1)


@helper
def _part(number: int, parts: int, size: int) -> tuple[int, int]:
    """The bounds of one of `parts` nearly equal parts of `range(size)`."""
    return number * size // parts, (number + 1) * size // parts


@kernel
def _count(start: int, stop: int, rows: Array, ids: Array, counts: Array, orders: Array) -> None:
    """Check whether each part of the pairs is sorted, and if it is, count its entries in each row.

    Bit 0 of `orders` says that a part strictly ascends by (row, id), and bit 1 by (id, row).
    """
    for part in range(start, stop):
        first, end = _part(part, len(counts), rows.size)
        a, b = rows[max(first - 1, 0) : end], ids[max(first - 1, 0) : end]
        by_row = by_id = 0  # These turn negative if any pair is not above the one before it.
        for i in range(a.size - 1):
            by_row |= (a[i + 1] - a[i] << 32) + b[i + 1] - b[i] - 1
            by_id |= (b[i + 1] - b[i] << 32) + a[i + 1] - a[i] - 1
        orders[part] = (by_row >= 0) + 2 * (by_id >= 0)
        if orders[part]:
            own = counts[part]
            for row in rows[first:end]:
                own[uint64(row)] += 1


@kernel
def _accumulate(places: Array, ptr: Array) -> None:
    """Replace each part's count for a row by the output position of its first entry in that row."""
    total = 0
    for row in range(places.shape[1]):
        ptr[row] = total
        for part in range(len(places)):
            places[part, row], total = total, total + places[part, row]
    ptr[places.shape[1]] = total


@kernel
def _deal(
    start: int,
    stop: int,
    rows: Array,
    ids: Array,
    weights: Array | None,
    places: Array,
    out: Array,
    moved: Array,
) -> None:
    """The scatter step of the counting sort: write each id and weight to its output position."""
    for part in range(start, stop):
        (first, end), own = _part(part, len(places), rows.size), places[part]
        for i in range(uint64(first), uint64(end)):
            row = uint64(rows[i])
            place = own[row]
            own[row], out[uint64(place)] = place + 1, ids[i]
            if weights is not None:
                moved[uint64(place)] = weights[i]


@kernel
def _find_loops(
    start: int,
    stop: int,
    ptr: Array,
    senders: Array,
    names: Array | None,
    places: Array,
    sizes: Array,
) -> None:
    """Find where each row's self-loop belongs, and the row's size once it has one."""
    for row in range(start, stop):
        own, place = senders[ptr[row] : ptr[row + 1]], 0
        for i in range(own.size):
            place += own[i] < row if names is None else names[own[i]] < names[row]
        places[row], sizes[row] = place, own.size + (place == own.size or own[place] != row)


@kernel
def _insert(
    start: int,
    stop: int,
    ptr: Array,
    old: Array,
    places: Array,
    loops: Array,
    new_ptr: Array,
    out: Array,
) -> None:
    """Copy each row to `out`, with `loops[row]` inserted at `places[row]` if the row has grown."""
    for row in range(start, stop):
        source, target = old[ptr[row] : ptr[row + 1]], out[new_ptr[row] : new_ptr[row + 1]]
        place, shifted = uint64(places[row]), target[target.size - source.size :]
        target[place] = loops[row]  # Overwritten, if the row has its loop already.
        for i in range(place):
            target[i] = source[i]
        for i in range(place, uint64(source.size)):
            shifted[i] = source[i]


@kernel
def _split_pairs(pairs: Array, ptr: Array, out: Array) -> None:
    """Turn sorted `row << 32 | id` values into a CSR pointer and ids, dropping repeats."""
    size = 0
    for i in range(pairs.size):
        if i == 0 or pairs[i] != pairs[i - 1]:
            ptr[(pairs[i] >> 32) + 1] += 1
            out[size] = pairs[i] & 0x7FFFFFFF
            size += 1
    for row in range(1, ptr.size):
        ptr[row] += ptr[row - 1]
