"""Kernels that pack and compare sketches."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core.bits import count_positions
from hashgnn.ops import portable
from hashgnn.ops.cuda.launch import (
    COLUMNS,
    ROWS,
    alignment,
    kernel,
    launch,
    launch_tiles,
    tile,
    warp_breadth,
)
from hashgnn.ops.cuda.words import popcount

_BYTES = tl.constexpr(128)
_STEPS = tl.constexpr(4)
_SCORES = 1024  # The number of scores in one warp's tile of an all-pairs comparison.
_KINDS = {torch.int32: "ids", torch.uint8: "bits", torch.float32: "cosine"}


def pack_bits(x: Tensor) -> Tensor:
    out = x.new_empty((x.size(0), x.size(1) // 8), dtype=torch.uint8)
    launch(_pack_bits, triton.cdiv(out.numel(), _BYTES.value), out, x, out.numel())
    return out


def fold_bits(bits: Tensor, flips: Tensor, width: int, scale: float, last: float) -> Tensor:
    out = bits.new_empty((len(bits), width), dtype=torch.float32)
    return launch_tiles(_fold_bits, len(out), out, bits, flips, scale, last, bits.size(1))


def match_pairs(a: Tensor, b: Tensor, left: Tensor, right: Tensor) -> Tensor:
    out = left.new_empty(left.shape, dtype=torch.float32)
    kind, total = _KINDS[a.dtype], count_positions(a)
    a, b = _widest(a), _widest(b)
    sizes = len(out), a.size(1), total
    programs = triton.cdiv(len(out), ROWS.value)
    launch(_pairs, programs, out, a, b, left, right, *sizes, ALIGN=alignment(a.size(1)), KIND=kind)
    return out


def match_all(a: Tensor, b: Tensor) -> Tensor:
    if a.is_floating_point():
        return portable.match_all(a, b)  # A matrix product.
    return match_tiles(a[None], b[None])[0]


def match_tiles(a: Tensor, b: Tensor) -> Tensor:
    if a.is_floating_point():
        return portable.match_tiles(a, b)
    (tiles, height), breadth = a.shape[:2], b.size(1)
    out = a.new_empty((tiles, height, breadth), dtype=torch.float32)
    kind, total = _KINDS[a.dtype], count_positions(a[0])
    lanes = warp_breadth(height, 128)
    shape = {"LANES": lanes, "OTHERS": _SCORES // lanes, "num_warps": 1}
    programs = tiles * triton.cdiv(height, lanes) * triton.cdiv(breadth, shape["OTHERS"])
    # With `a` transposed, one position of many rows is one coalesced read. `b` needs no
    # transposing.
    a, b = _widest(a).mT, _widest(b)
    launch(_all, programs, out, a, b, height, breadth, a.size(1), total, KIND=kind, **shape)
    return out


def _widest(z: Tensor) -> Tensor:
    """Packed bits as 32-bit words where the width allows."""
    if z.dtype != torch.uint8 or z.size(-1) % 4 or not z.numel():
        return z
    flat = z.contiguous().view(-1)
    flat = flat.clone() if flat.storage_offset() % 4 else flat
    return flat.view(torch.int32).view(*z.shape[:-1], -1)


@kernel
def _pack_bits(out: tl.tensor, x: tl.tensor, count: tl.int64) -> None:
    at = tl.program_id(0).to(tl.int64) * _BYTES + tl.arange(0, _BYTES)
    bit = tl.arange(0, 8)[None, :]
    values = tl.load(x + at[:, None] * 8 + bit, at[:, None] < count, other=0)
    tl.store(out + at, tl.sum(tl.where(values > 0, 128 >> bit, 0), 1).to(tl.uint8), at < count)


@kernel
def _fold_bits(
    out: tl.tensor,
    bits: tl.tensor,
    flips: tl.tensor,
    scale: tl.float32,
    last: tl.float32,
    length: tl.int64,
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
) -> None:
    rows, columns, width = tile(width, ALIGN)
    total, first = tl.zeros((ROWS, COLUMNS), tl.int32), width * 0
    while first < 8 * length:
        place = first + columns
        used = (columns < width - 1) & (place < 8 * length)
        byte = tl.load(bits + rows * length + (place >> 3), used & (rows < count), other=0)
        byte = (byte ^ tl.load(flips + (place >> 3), used, other=0)).to(tl.int32)
        total += tl.where(used, ((byte >> (7 - (place & 7)).to(tl.int32)) & 1) * 2 - 1, 0)
        first += width - 1
    values = tl.where(columns == width - 1, last, total.to(tl.float32) * scale)
    tl.store(out + rows * width + columns, values, (rows < count) & (columns < width))


@triton.jit
def _tally(x: tl.tensor, y: tl.tensor, KIND: tl.constexpr) -> tl.tensor:
    """1 where two ids match and are not -1, or for packed bits the number that differ."""
    if KIND == "ids":
        found = tl.where(x == y, (x != -1).to(tl.int32), 0)
    else:
        found = popcount((x ^ y).to(tl.uint32))
    return found


@triton.jit
def _share(tally: tl.tensor, total: tl.tensor, KIND: tl.constexpr) -> tl.tensor:
    """Turn a sum of `_tally` into the fraction of the `total` positions that match."""
    matches = tally.to(tl.int64)
    if KIND == "bits":
        matches = total - matches
    return tl.div_rn(matches.to(tl.float32), total.to(tl.float32))


@kernel
def _pairs(
    out: tl.tensor,
    a: tl.tensor,
    b: tl.tensor,
    left: tl.tensor,
    right: tl.tensor,
    count: tl.int64,
    width: tl.int64,
    total: tl.int64,
    ALIGN: tl.constexpr,
    KIND: tl.constexpr,
) -> None:
    width = width // ALIGN * ALIGN
    pairs = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    a += tl.load(left + pairs, pairs < count, other=0)[:, None] * width
    b += tl.load(right + pairs, pairs < count, other=0)[:, None] * width
    tally = tl.zeros((ROWS, COLUMNS), tl.int32)
    xy = tl.zeros((ROWS, COLUMNS), tl.float32)
    xx, yy = xy, xy
    first = 0
    while first < width:
        columns = first + tl.arange(0, COLUMNS)[None, :]
        live = (pairs[:, None] < count) & (columns < width)
        x, y = tl.load(a + columns, live, other=0), tl.load(b + columns, live, other=0)
        if KIND == "cosine":
            xy, xx, yy = xy + x * y, xx + x * x, yy + y * y
        else:
            tally += tl.where(live, _tally(x, y, KIND), 0)
        first += COLUMNS
    if KIND == "cosine":
        norms = tl.maximum(tl.sqrt(tl.sum(xx, 1)) * tl.sqrt(tl.sum(yy, 1)), 1e-37)
        score = tl.minimum(
            tl.maximum(tl.sum(xy, 1) / norms, -1.0, tl.PropagateNan.ALL), 1.0, tl.PropagateNan.ALL
        )
    else:
        score = _share(tl.sum(tally, 1), total, KIND)
    tl.store(out + pairs, score, pairs < count)


@kernel
def _all(
    out: tl.tensor,
    a: tl.tensor,
    b: tl.tensor,
    height: tl.int64,
    breadth: tl.int64,
    width: tl.int64,
    total: tl.int64,
    KIND: tl.constexpr,
    LANES: tl.constexpr,
    OTHERS: tl.constexpr,
) -> None:
    """All-pairs similarity. Threads compare their own rows of `a` with the same rows of `b`."""
    program, down = tl.program_id(0).to(tl.int64), (height + LANES - 1) // LANES
    each = down * ((breadth + OTHERS - 1) // OTHERS)  # Programs for one pair of matrices.
    batch, program = program // each, program % each
    a, b = a + batch * height * width, b + batch * breadth * width
    out += batch * height * breadth
    rows = program % down * LANES + tl.arange(0, LANES)[None, :]
    columns = program // down * OTHERS + tl.arange(0, OTHERS)[:, None]
    # Past the end the last row is read again, which is cheaper than a mask on every load.
    a += tl.minimum(rows, height - 1)
    b += tl.minimum(columns, breadth - 1) * width
    tally, left = tl.zeros((OTHERS, LANES), tl.int32), width.to(tl.int32)
    while left >= _STEPS:
        for k in tl.static_range(_STEPS):
            tally += _tally(tl.load(a), tl.load(b + k), KIND)
            a += height
        b, left = b + _STEPS, left - _STEPS
    while left > 0:
        tally += _tally(tl.load(a), tl.load(b), KIND)
        a, b, left = a + height, b + 1, left - 1
    live = (rows < height) & (columns < breadth)
    tl.store(out + rows * breadth + columns, _share(tally, total, KIND), live)
