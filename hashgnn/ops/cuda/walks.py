"""Sums over the ids that two sparse rows share.

One warp takes a pair of rows, and finds the shorter row's ids in the longer by binary search.
"""

import triton.language as tl
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops.cuda.launch import kernel, launch
from hashgnn.ops.portable.walks import SHARED_SUMS

_LANES = tl.constexpr(32)


def shared_sums(a: Sets, b: Sets, left: Tensor, right: Tensor, worth: Tensor) -> Tensor:
    out = worth.new_empty(SHARED_SUMS, len(left))
    if not len(a.ids) or not len(b.ids):
        return out.zero_()
    rows = (part for sets in (a, b) for part in (sets.ptr, sets.ids, sets.weights_or_ones()))
    launch(_shared_sums, len(left), out, *rows, left, right, worth, len(left), num_warps=1)
    return out


@kernel
def _shared_sums(
    out: tl.tensor,
    ptr_a: tl.tensor,
    a: tl.tensor,
    weights_a: tl.tensor,
    ptr_b: tl.tensor,
    b: tl.tensor,
    weights_b: tl.tensor,
    left: tl.tensor,
    right: tl.tensor,
    worth: tl.tensor,
    count: tl.int64,
) -> None:
    pair = tl.program_id(0).to(tl.int64)
    u, v = tl.load(left + pair), tl.load(right + pair)
    start_a, start_b = tl.load(ptr_a + u), tl.load(ptr_b + v)
    size_a = (tl.load(ptr_a + u + 1) - start_a).to(tl.int32)
    size_b = (tl.load(ptr_b + v + 1) - start_b).to(tl.int32)
    if size_a <= size_b:
        few, few_weights = a + start_a, weights_a + start_a
        many, many_weights = b + start_b, weights_b + start_b
    else:
        few, few_weights = b + start_b, weights_b + start_b
        many, many_weights = a + start_a, weights_a + start_a
    shorter, longer = tl.minimum(size_a, size_b), tl.maximum(size_a, size_b)
    ids = tl.zeros((_LANES,), tl.float32)
    plain, raised, lowered, squares, top = ids, ids, ids, ids, ids
    first = 0
    while first < shorter:
        at = first + tl.arange(0, _LANES)
        sought = tl.load(few + at, at < shorter, other=-1)
        low, size = tl.zeros((_LANES,), tl.int32), longer
        while size > 1:
            low = tl.where(tl.load(many + low + size // 2) <= sought, low + size // 2, low)
            size -= size // 2
        hit = tl.load(many + low) == sought
        p = tl.load(few_weights + at, hit, other=0) * tl.load(many_weights + low, hit, other=0)
        w = tl.load(worth + sought, hit, other=1)
        ids, plain, raised = ids + hit.to(tl.float32), plain + p, raised + p * w
        lowered, squares, top = lowered + p / w, squares + p * p, tl.maximum(top, p)
        first += _LANES
    out += pair
    tl.store(out, tl.sum(ids, 0))
    tl.store(out + count, tl.sum(plain, 0))
    tl.store(out + 2 * count, tl.sum(raised, 0))
    tl.store(out + 3 * count, tl.sum(lowered, 0))
    tl.store(out + 4 * count, tl.sum(squares, 0))
    tl.store(out + 5 * count, tl.max(top, 0))
