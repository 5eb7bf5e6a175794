"""The best k of each row of scores, in one pass. A warp holds the best so far in registers."""

import triton
import triton.language as tl
from torch import Tensor

from hashgnn.ops import portable
from hashgnn.ops.cuda.launch import kernel, launch, warp_breadth
from hashgnn.ops.portable import ranks

_MOST = 256  # A longer list does not fit in a warp's registers.
_WARPS = 4096  # With fewer rows than this, each is cut into pieces, to fill the GPU.
_SHORTEST = 64  # A piece has at least this many scores for each one that is kept.
_BLOCK, _WORST = tl.constexpr(128), tl.constexpr(ranks.WORST)


def keep_best(best: Tensor, scores: Tensor, first: int, rows: Tensor | None = None) -> Tensor:
    (count, width), k = scores.shape, best.size(1)
    if not 0 < k <= _MOST or not scores.numel():
        return portable.keep_best(best, scores, first, rows)
    pieces = max(1, min(_WARPS // count, width // (_SHORTEST * max(k, 8))))
    out, held = best.new_empty(count, pieces * k), best if rows is None else best[rows]
    sizes = first, width, triton.cdiv(width, pieces), pieces, k
    shape = {"PLACES": warp_breadth(k, _MOST), "num_warps": 1}
    launch(_keep_best, count * pieces, out, held, scores, *sizes, **shape)
    out = out if pieces == 1 else out.topk(k, largest=False, sorted=False).values
    return out if rows is None else best.index_copy_(0, rows, out)


@triton.jit
def _least(values: tl.tensor) -> tl.tensor:
    """The least int64, found from its two 32-bit halves.

    A warp reduces 32-bit values in one instruction, but needs dozens for 64-bit values.
    """
    highs = (values >> 32).to(tl.int32)
    high, lows = tl.min(highs, 0), values.to(tl.uint32)
    low = tl.min(tl.where(highs == high, lows, tl.full(lows.shape, 2**32 - 1, tl.uint32)), 0)
    return high.to(tl.int64) << 32 | low.to(tl.int64)


@kernel
def _keep_best(
    out: tl.tensor,
    best: tl.tensor,
    scores: tl.tensor,
    first: tl.int64,
    width: tl.int64,
    length: tl.int64,
    pieces: tl.int64,
    k: tl.int64,
    PLACES: tl.constexpr,
) -> None:
    program, places = tl.program_id(0).to(tl.int64), tl.arange(0, PLACES)
    row, at = program // pieces, program % pieces * length
    stop, nothing = tl.minimum(at + length, width), tl.full((), _WORST, tl.int64)
    held = tl.where(at == 0, tl.load(best + row * k + places, places < k, other=0), nothing)
    # Padding gets a very low rank, so it is never replaced.
    held = tl.where(places < k, held, -nothing)
    worst = ~_least(~held)
    while at < stop:
        columns = at + tl.arange(0, _BLOCK)
        negated = 0.0 - tl.load(scores + row * width + columns, columns < stop, other=0)
        bits = negated.to(tl.int32, bitcast=True)
        offers = (bits ^ (bits >> 31 & 0x7FFFFFFF)).to(tl.int64) << 32 | (first + columns)
        offers = tl.where(columns < stop, offers, nothing)
        least = _least(offers)
        while least < worst:
            held = tl.where(places == tl.max(tl.where(held == worst, places, 0), 0), least, held)
            offers = tl.where(offers == least, nothing, offers)
            worst, least = ~_least(~held), _least(offers)
        at += _BLOCK
    tl.store(out + program * k + places, held, places < k)
