"""Neighbour reductions: coalesced reads along `dim` into an accumulator held in registers."""

from collections.abc import Callable
from typing import Any

import torch
import triton.language as tl
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops.cuda.launch import COLUMNS, ROWS, kernel, launch_tiles, tile
from hashgnn.ops.cuda.plan import plan, work
from hashgnn.ops.portable.chunks import identity

UNROLL = tl.constexpr(4)  # Independent reads in flight for each thread.
_NARROW = 4


def over_rows(
    start: Callable[..., Any],
    kernel: Any,
    sets: Sets,
    width: int,
    dtype: torch.dtype,
    op: str,
    *args: Any,
    **constants: Any,
) -> Tensor:
    """Run a kernel that reduces each row of `sets`, then merge the pieces of hubs with `op`.

    `start` is the launcher, `launch_tiles` or `launch_strips`. `cuda.plan` explains how hubs are
    cut into pieces.
    """
    starts, lengths, slots, hubs, pieces = plan(sets)
    spare = 0 if pieces is None else pieces.ids.numel()
    out = starts.new_empty((len(sets) + spare, width), dtype=dtype)
    start(kernel, len(starts), out, starts, lengths, slots, *args, **constants)
    if hubs is not None and pieces is not None:
        out.index_copy_(0, hubs, neighbor_reduce(out[len(sets) :], pieces, op))
    return out[: len(sets)]


def neighbor_reduce(x: Tensor, sets: Sets, op: str, out: Tensor | None = None) -> Tensor:
    if out is not None:  # `out` has no spare rows for the pieces of hubs.
        return out.copy_(neighbor_reduce(x, sets, op))
    weights = sets.weights if op == "sum" and x.is_floating_point() else None
    constants = {"OP": op, "NOTHING": identity(x.dtype, op), **_shape(x)}
    entries, dtype = (sets.ids, weights, x), torch.float32 if x.is_floating_point() else x.dtype
    return over_rows(launch_tiles, _reduce, sets, x.size(1), dtype, op, *entries, **constants)


def shifted_sums(x: Tensor, sets: Sets, shifts: Tensor, width: int) -> Tensor:
    entries = sets.ids, sets.weights_or_ones(), sets.types, shifts, x, x.size(1)
    return over_rows(launch_tiles, _shifted_sums, sets, width, x.dtype, "sum", *entries)


def _shape(x: Tensor) -> dict[str, int]:
    """The tile shape for `x`. A narrow matrix gives each thread its own row, so that none idles."""
    if x.size(1) <= _NARROW:
        return {"HEIGHT": 128, "BREADTH": 1}
    shape = {"HEIGHT": ROWS.value, "BREADTH": COLUMNS.value}
    # Told that it may have this many registers, ptxas issues the four loads before the first use.
    return shape | {"maxnreg": 64} if x.element_size() in (2, 4) and x.size(1) % 4 == 0 else shape


def scale_add(x: Tensor, scale: float, y: Tensor | None) -> Tensor:
    return launch_tiles(_scale_add, len(x), x.new_empty(x.shape), x, scale, y)


@kernel
def _reduce(
    out: tl.tensor,
    starts: tl.tensor,
    lengths: tl.tensor,
    slots: tl.tensor,
    ids: tl.tensor,
    weights: tl.tensor,
    x: tl.tensor,
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
    OP: tl.constexpr,
    NOTHING: tl.constexpr,
    HEIGHT: tl.constexpr,
    BREADTH: tl.constexpr,
) -> None:
    items, columns, width = tile(width, ALIGN, HEIGHT, BREADTH)
    start, length, slot = work(starts, lengths, slots, items, count)
    total = tl.full((HEIGHT, BREADTH), NOTHING, out.dtype.element_ty)
    step, steps = 0, tl.max(length)
    while step < steps:
        for j in tl.static_range(UNROLL):
            live = step + j < length
            sender = tl.load(ids + start + step + j, live, other=0).to(tl.int64)
            at, inside = x + sender * width + columns, live & (columns < width)
            if x.dtype.element_ty == tl.int8:
                # Triton packs a negative int8 `other` into a word with sign extension, which
                # overwrites the neighbouring bytes. So load 0, and substitute afterwards.
                values = tl.where(live, tl.load(at, inside, other=0), NOTHING).to(tl.int8)
            else:
                values = tl.load(at, inside, other=NOTHING).to(out.dtype.element_ty)
            if weights is not None:
                values *= tl.load(weights + start + step + j, live, other=0)
            if OP == "sum":
                total += values
            elif OP == "min":
                total = tl.minimum(total, values, tl.PropagateNan.ALL)
            else:
                total = tl.maximum(total, values, tl.PropagateNan.ALL)
        step += UNROLL
    tl.store(out + slot * width + columns, total, (items < count) & (columns < width))


@kernel
def _shifted_sums(
    out: tl.tensor,
    starts: tl.tensor,
    lengths: tl.tensor,
    slots: tl.tensor,
    ids: tl.tensor,
    weights: tl.tensor,
    types: tl.tensor,
    shifts: tl.tensor,
    x: tl.tensor,
    each: tl.int64,
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
) -> None:
    """A tile of the result reads only the part of each sender's row that lands in it."""
    items, columns, width = tile(width, ALIGN)
    start, length, slot = work(starts, lengths, slots, items, count)
    total = tl.zeros((ROWS, COLUMNS), tl.float32)
    step, steps = 0, tl.max(length)
    while step < steps:
        live = step < length
        sender = tl.load(ids + start + step, live, other=0).to(tl.int64)
        place = columns - tl.load(
            shifts + tl.load(types + start + step, live, other=0), live, other=0
        )
        values = tl.load(x + sender * each + place, live & (place >= 0) & (place < each), other=0)
        total += values * tl.load(weights + start + step, live, other=0)
        step += 1
    tl.store(out + slot * width + columns, total, (items < count) & (columns < width))


@kernel
def _scale_add(
    out: tl.tensor,
    x: tl.tensor,
    scale: tl.float32,
    y: tl.tensor,
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
) -> None:
    rows, columns, width = tile(width, ALIGN)
    at, live = rows * width + columns, (rows < count) & (columns < width)
    total = tl.load(x + at, live) * scale
    if y is not None:
        total += tl.load(y + at, live)
    tl.store(out + at, total, live)
