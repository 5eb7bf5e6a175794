"""Arithmetic on rows, in place."""

import triton
import triton.language as tl
from torch import Tensor

from hashgnn.ops.cuda.launch import COLUMNS, ROWS, alignment, kernel, launch, launch_tiles, tile
from hashgnn.ops.portable import rows as portable

_TINY = tl.constexpr(portable.TINY)


def add_rows(x: Tensor, y: Tensor | None, weight: float, factors: Tensor | None) -> Tensor:
    shared = y is not None and len(y) != len(x)
    return launch_tiles(_add_rows, len(x), x, y, weight, factors, SHARED=shared)


def unit_rows(x: Tensor) -> Tensor:
    launch(_unit_rows, triton.cdiv(len(x), ROWS.value), x, *x.shape, ALIGN=alignment(x.size(1)))
    return x


@kernel
def _add_rows(
    x: tl.tensor,
    y: tl.tensor,
    weight: tl.float32,
    factors: tl.tensor,
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
    SHARED: tl.constexpr,
) -> None:
    rows, columns, width = tile(width, ALIGN)
    at, live = rows * width + columns, (rows < count) & (columns < width)
    total = tl.load(x + at, live)
    if y is not None:
        total += weight * (
            tl.load(y + columns, columns < width) if SHARED else tl.load(y + at, live)
        )
    if factors is not None:
        total *= tl.load(factors + rows, rows < count)
    tl.store(x + at, total, live)


@kernel
def _unit_rows(x: tl.tensor, count: tl.int64, width: tl.int64, ALIGN: tl.constexpr) -> None:
    """The squares are summed at three scales, so that one sum neither overflows nor underflows."""
    width = width // ALIGN * ALIGN
    rows = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)[:, None]
    x += rows * width
    plain = tl.zeros((ROWS, COLUMNS), tl.float32)
    raised, lowered = plain, plain
    first = 0
    while first < width:
        columns = first + tl.arange(0, COLUMNS)[None, :]
        values = tl.load(x + columns, (rows < count) & (columns < width), other=0)
        size = tl.abs(values)
        high, low = tl.minimum(size, 2.0**-30) * 2.0**80, size * 2.0**-80
        size = tl.minimum(size, 2.0**45)
        plain, raised, lowered = plain + size * size, raised + high * high, lowered + low * low
        first += COLUMNS
    length = tl.sqrt(tl.sum(plain, 1))
    length = tl.where(length < 2.0**-31, tl.sqrt(tl.sum(raised, 1)) * 2.0**-80, length)
    length = tl.where(length > 2.0**44, tl.sqrt(tl.sum(lowered, 1)) * 2.0**80, length)
    factor = tl.where(length > _TINY, 1 / tl.maximum(length, _TINY), 0)[:, None]
    first = 0
    while first < width:
        columns = first + tl.arange(0, COLUMNS)[None, :]
        live = (rows < count) & (columns < width)
        tl.store(x + columns, tl.load(x + columns, live) * factor, live)
        first += COLUMNS
