"""HyperLogLog estimates, and ELPH's structure features with the overlaps held in GPU registers."""

import triton
import triton.language as tl
from torch import Tensor

from hashgnn.ops.cuda.launch import COLUMNS, ROWS, kernel, launch
from hashgnn.ops.portable.overlap import RANK_SCALE

_ONE = tl.constexpr(1 << RANK_SCALE)


def cardinality(registers: Tensor, table: Tensor) -> Tensor:
    out = table.new_empty(len(registers))
    launch(_cardinality, triton.cdiv(len(out), ROWS.value), out, registers, table, *registers.shape)
    return out


def link_counts(
    minima: Tensor, registers: Tensor, sizes: Tensor, table: Tensor, left: Tensor, right: Tensor
) -> Tensor:
    balls, nodes, perms = minima.shape
    out = table.new_empty(len(left), balls * balls - 1)
    arguments = out, minima, registers, sizes, table, left, right, len(out), balls, nodes, perms
    programs, padded = triton.cdiv(len(out), ROWS.value), max(8, triton.next_power_of_2(balls))
    # Left to itself, ptxas stops at 64 registers and spills.
    launch(_link_counts, programs, *arguments, registers.size(2), BALLS=padded, maxnreg=96)
    return out


@triton.jit
def _union_size(a: tl.tensor, b: tl.tensor, table: tl.tensor, width: tl.tensor) -> tl.tensor:
    """The HyperLogLog estimate of the size of each union of two sets.

    `a` and `b` are `[ROWS, 1]` pointers to rows of `width` HyperLogLog registers.
    """
    total, blanks = tl.zeros((ROWS, COLUMNS), tl.int64), tl.zeros((ROWS, COLUMNS), tl.int32)
    first = 0
    while first < width:
        columns = first + tl.arange(0, COLUMNS)[None, :]
        live = columns < width
        rank = tl.maximum(tl.load(a + columns, live, other=0), tl.load(b + columns, live, other=0))
        total += tl.where(rank > 0, tl.full((1, 1), _ONE, tl.int32) >> rank.to(tl.int32), 0)
        blanks += (live & (rank == 0)).to(tl.int32)
        first += COLUMNS
    terms = tl.sum(total, 1).to(tl.float32) * (1 / _ONE)
    return tl.div_rn(tl.load(table + width + 1), tl.load(table + tl.sum(blanks, 1)) + terms)


@kernel
def _cardinality(
    out: tl.tensor, registers: tl.tensor, table: tl.tensor, count: tl.int64, width: tl.int64
) -> None:
    width = width // 16 * 16
    rows = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    own = registers + tl.minimum(rows, count - 1)[:, None] * width
    tl.store(out + rows, _union_size(own, own, table, width), rows < count)


@kernel
def _link_counts(
    out: tl.tensor,
    minima: tl.tensor,
    registers: tl.tensor,
    sizes: tl.tensor,
    table: tl.tensor,
    left: tl.tensor,
    right: tl.tensor,
    count: tl.int64,
    balls: tl.int64,
    nodes: tl.int64,
    perms: tl.int64,
    width: tl.int64,
    BALLS: tl.constexpr,
) -> None:
    width, k = width // 16 * 16, balls - 1
    pairs = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    live = pairs < count
    u = tl.load(left + pairs, live, other=0)
    v = tl.load(right + pairs, live, other=0)
    left_sizes, right_sizes = sizes + u * balls, sizes + v * balls
    out += pairs * (balls * balls - 1)
    place = tl.arange(0, BALLS)[None, :]
    above = tl.zeros((ROWS, BALLS), tl.float32)  # Row a - 1 of the overlaps; row a overwrites it.
    a = k * 0
    while a < balls:
        before, corner = tl.zeros((ROWS,), tl.float32), tl.zeros((ROWS,), tl.float32)
        b = k * 0
        while b < balls:
            apart = tl.zeros((ROWS, COLUMNS), tl.int32)
            first = 0
            while first < perms:
                columns = first + tl.arange(0, COLUMNS)[None, :]
                x = tl.load(
                    minima + (a * nodes + u)[:, None] * perms + columns, columns < perms, other=0
                )
                y = tl.load(
                    minima + (b * nodes + v)[:, None] * perms + columns, columns < perms, other=0
                )
                # A single node is outside a ball only if it has a lower hash somewhere.
                if (a == 0) & (b > 0):
                    x = tl.minimum(x, y)
                if (b == 0) & (a > 0):
                    y = tl.minimum(x, y)
                apart += (x != y).to(tl.int32)
                first += COLUMNS
            matches = perms - tl.sum(apart, 1)
            if (a > 0) & (b > 0):
                mine = registers + (a * nodes + u)[:, None] * width
                union = _union_size(
                    mine, registers + (b * nodes + v)[:, None] * width, table, width
                )
                shared = tl.div_rn(matches.to(tl.float32) * union, perms.to(tl.float32))
            else:
                shared = (matches == perms).to(tl.float32)
            over = tl.sum(tl.where(place == b, above, 0), 1)
            both = tl.maximum((shared + corner) - (over + before), 0)
            if (a > 0) & (b > 0):
                tl.store(out + (a - 1) * k + b - 1, both, live)
            if (b == k) & (a > 0):
                alone = (tl.load(left_sizes + a) - shared) - (tl.load(left_sizes + a - 1) - over)
                tl.store(out + k * k + a - 1, tl.maximum(alone, 0), live)
            if (a == k) & (b > 0):
                alone = (tl.load(right_sizes + b) - shared) - (
                    tl.load(right_sizes + b - 1) - before
                )
                tl.store(out + k * k + k + b - 1, tl.maximum(alone, 0), live)
            above = tl.where(place == b, shared[:, None], above)
            before, corner = shared, over
            b += 1
        a += 1
