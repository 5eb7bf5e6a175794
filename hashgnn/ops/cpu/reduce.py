"""Neighbour reductions: the accumulator stays in registers while the next rows are prefetched."""

import functools
from typing import Any

import numpy as np
import torch
from numba import float32, uint64
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops.cpu import lanes
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run, words
from hashgnn.ops.cpu.threads import thread_count
from hashgnn.ops.portable.chunks import identity

# A strip is the columns that are reduced together. This fills half of AVX2's registers.
_STRIP_BYTES = 256
_GROUP = 32  # Neighbours whose rows are read strip by strip while they are still in cache.
# How many entries ahead a neighbour's row is prefetched.
_AHEAD = 16
_CACHED_BYTES, _PACKED_ROWS, _REUSE = 2**22, 2**15, 16
_PACKED_BYTES = 128
_COMBINE = {"min": lanes.minimum, "max": lanes.maximum, "sum": lanes.add}


def neighbor_reduce(x: Tensor, sets: Sets, op: str, out: Tensor | None = None) -> Tensor:
    x = x.float() if x.dtype == torch.float16 and not lanes.READS_HALVES else x
    halved, ptr = x.dtype == torch.float16, array(sets.ptr)
    source = array(x, np.uint16 if halved else None)
    dtype = np.dtype(np.float32) if halved else source.dtype
    target = empty((len(sets), x.size(1)), dtype) if out is None else out.numpy()
    weights = sets.weights if op == "sum" and x.is_floating_point() else None
    edges = ptr, words(sets.ids), None if weights is None else array(weights)
    nothing = dtype.type(identity(x.dtype, op))
    if not halved and _pays_to_pack(source, sets):
        strips = x.size(1) * source.itemsize // _PACKED_BYTES
        scratch = _PACKED_BYTES * len(source) + 64, np.uint8
        loop, cost = _packed_reduction(op, source.itemsize), 32 * len(sets.ids)
        run(loop, strips, cost, *edges, nothing, source, target, scratch=[scratch])
    else:
        run(_reduction(op, source.itemsize), ptr, x.size(1) + 8, *edges, nothing, source, target)
    return torch.from_numpy(target) if out is None else out


def to_half(x: Tensor) -> Tensor:
    """The result is allocated in huge pages, so that later random reads miss the TLB less often."""
    return torch.from_numpy(empty(x.shape, np.float16)).copy_(x)


def shifted_sums(x: Tensor, sets: Sets, shifts: Tensor, width: int) -> Tensor:
    assert sets.types is not None
    out, ptr = empty((len(sets), width), np.float32), array(sets.ptr)
    entries = words(sets.ids), array(sets.weights_or_ones()), words(sets.types)
    run(_shifted_sums, ptr, x.size(1) + 8, ptr, *entries, words(shifts), array(x), out)
    return torch.from_numpy(out)


def scale_add(x: Tensor, scale: float, y: Tensor | None) -> Tensor:
    out = empty(x.shape, np.float32)
    addend = None if y is None else array(y)
    run(_scale_add, len(out), x.size(1), array(x), np.float32(scale), addend, out)
    return torch.from_numpy(out)


def _pays_to_pack(x: Array, sets: Sets) -> bool:
    """Whether `_packed_reduction` would be faster than `_reduction`.

    It is when `x` is too large for a core's own cache but one strip of its columns is not, rows are
    read often enough to be worth copying, and the strips divide evenly among the threads.
    """
    strips, rest = divmod(x.shape[1] * x.itemsize, _PACKED_BYTES)
    fits = x.nbytes > _CACHED_BYTES and len(x) <= _PACKED_ROWS
    reused = len(sets.ids) >= _REUSE * max(len(x), len(sets))
    return fits and reused and not rest and strips % thread_count() == 0


def _held(itemsize: int) -> int:
    """The bytes of an accumulator. Sums of float16 are held as float32."""
    return 4 if itemsize == 2 else itemsize


def _strips(combine: Any, count: int, itemsize: int) -> Any:
    """Make a helper that reduces a group of neighbours into `out[row]`, `count` columns at a time.

    The helper starts at `column` and returns the first column that it left undone. Its `span` holds
    the row, the bounds of the group in `ids`, and whether this is the row's first group. `nothing`
    is the reduction's identity.
    """
    line, fetched = 64 // itemsize, count if count > 1 else 0
    short = count * _held(itemsize) < _STRIP_BYTES

    @helper
    def fold(
        column: int, span: Any, ids: Array, weights: Any, nothing: Any, x: Array, out: Array
    ) -> int:
        (row, first, end, fresh), width, blank = span, x.shape[1], lanes.splat(nothing, count)
        while column + count <= width:
            at = row * width + column
            total = blank if fresh else lanes.load(out, at, blank)
            # The first pass over short rows fetches them whole, for the passes that follow.
            whole = column == 0 and short and x.size > _CACHED_BYTES
            for i in range(first, end):
                soon = ids[uint64(min(i + _AHEAD, ids.size - 1))] * width + column
                for offset in range(0, fetched, line):
                    lanes.prefetch(x, soon + offset)
                if whole:
                    later = ids[uint64(min(i + 2 * _AHEAD, ids.size - 1))] * width
                    for offset in range(0, width + line - 1, line):
                        lanes.prefetch(x, later + min(offset, width - 1))
                values = lanes.load(x, ids[uint64(i)] * width + column, total)
                if weights is not None:
                    values = lanes.mul(values, lanes.splat(weights[uint64(i)], count))
                total = combine(total, values)
            lanes.store(out, at, total)
            column += count
        return column

    return fold


@functools.cache
def _reduction(op: str, itemsize: int) -> Any:
    """Make the kernel for one reduction and element size. It works on a range of rows."""
    held = _held(itemsize)
    wide, half, narrow, single = (
        _strips(_COMBINE[op], size // held, itemsize)
        for size in (_STRIP_BYTES, _STRIP_BYTES // 2, 32, held)
    )

    def reduce(
        start: int,
        stop: int,
        ptr: Array,
        ids: Array,
        weights: Any,
        nothing: Any,
        x: Array,
        out: Array,
    ) -> None:
        for row in range(start, stop):
            first = begin = ptr[row]
            while True:
                end = min(first + _GROUP, ptr[row + 1])
                span = row, first, end, first == begin
                column = wide(0, span, ids, weights, nothing, x, out)
                column = half(column, span, ids, weights, nothing, x, out)
                column = narrow(column, span, ids, weights, nothing, x, out)
                single(column, span, ids, weights, nothing, x, out)
                first = end
                if end == ptr[row + 1]:
                    break

    reduce.__qualname__ = f"_{op}_{itemsize}"
    return kernel(reduce)


@functools.cache
def _packed_reduction(op: str, itemsize: int) -> Any:
    """Make a kernel that works on a range of column strips, copying each to a compact buffer first.

    It reduces in the same order as `_reduction`, so the results are identical.
    """
    combine, count = _COMBINE[op], _PACKED_BYTES // itemsize

    def reduce(
        start: int,
        stop: int,
        ptr: Array,
        ids: Array,
        weights: Any,
        nothing: Any,
        x: Array,
        out: Array,
        scratch: Array,
    ) -> None:
        skipped = np.int64(-scratch.ctypes.data & uint64(63))
        packed = scratch[skipped : skipped + _PACKED_BYTES * len(x)].view(x.dtype)
        width, blank = x.shape[1], lanes.splat(nothing, count)
        for column in range(start * count, stop * count, count):
            for row in range(len(x)):
                for offset in (0, count // 2):
                    lanes.prefetch(x, (row + 16) * width + column + offset)
                lanes.store(packed, row * count, lanes.load(x, row * width + column, blank))
            for row in range(len(out)):
                for offset in (0, count // 2):
                    lanes.prefetch(out, (row + 4) * width + column + offset)
                total = blank
                for i in range(uint64(ptr[row]), uint64(ptr[row + 1])):
                    values = lanes.load(packed, ids[i] * count, blank)
                    if weights is not None:
                        values = lanes.mul(values, lanes.splat(weights[i], count))
                    total = combine(total, values)
                lanes.store(out, row * width + column, total)

    reduce.__qualname__ = f"_packed_{op}_{itemsize}"
    return kernel(reduce)


@kernel
def _scale_add(start: int, stop: int, x: Array, scale: float, y: Array | None, out: Array) -> None:
    for row in range(start, stop):
        for k in range(x.shape[1]):
            out[row, k] = scale * x[row, k] + (float32(0) if y is None else y[row, k])


@kernel
def _shifted_sums(
    start: int,
    stop: int,
    ptr: Array,
    ids: Array,
    weights: Array,
    types: Array,
    shifts: Array,
    x: Array,
    out: Array,
) -> None:
    each, width = x.shape[1], out.shape[1]
    for row in range(start, stop):
        for k in range(width):
            out[row, k] = 0
        for i in range(ptr[row], ptr[row + 1]):
            soon = ids[uint64(min(i + _AHEAD, ids.size - 1))] * each
            for offset in range(0, each, 16):
                lanes.prefetch(x, soon + offset)
            weight, source, target = weights[i], ids[i] * each, row * width + shifts[types[i]]
            factor, whole = lanes.splat(weight, 8), each - each % 8
            for k in range(0, whole, 8):
                values = lanes.mul(lanes.load(x, source + k, factor), factor)
                lanes.store(out, target + k, lanes.add(lanes.load(out, target + k, factor), values))
            for k in range(whole, each):
                out[row, shifts[types[i]] + k] += weight * x[ids[i], k]
