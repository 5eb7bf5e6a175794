"""Reductions over neighbours."""

import torch
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops.abilities import able
from hashgnn.ops.portable.chunks import reduce_entries, spans


def neighbor_reduce(x: Tensor, sets: Sets, op: str, out: Tensor | None = None) -> Tensor:
    """Row i is the "min", "max" or "sum" of the rows of `x` that row i of `sets` lists.

    A float32 sum is weighted by `sets.weights`. An integer sum wraps around. An empty row gives
    the operation's identity: the type's largest value, its smallest, or 0. A contiguous `out`
    receives the result. Rows of float16 can only be summed, and are added up in float32.
    """
    x = x.float() if x.dtype == torch.float16 else x
    if out is not None:
        return out.copy_(neighbor_reduce(x, sets, op))
    if op == "sum" and x.is_floating_point() and x.numel() > 0 and len(sets) > 0:
        # A sparse product with no temporary, which unlike index_add_ is deterministic on a GPU.
        bags = sets.to(able(x.device, "embedding_bag"))
        return torch.nn.functional.embedding_bag(
            bags.ids.long(),
            x.to(bags.device).contiguous(),
            bags.ptr[:-1],
            mode="sum",
            per_sample_weights=bags.weights,
        ).to(x.device)
    return reduce_entries(sets, lambda s: x.index_select(0, sets.ids[s]), x.size(1), x.dtype, op)


def to_half(x: Tensor) -> Tensor:
    """A float32 matrix, rounded to the nearest float16."""
    return x.half()


def shifted_sums(x: Tensor, sets: Sets, shifts: Tensor, width: int) -> Tensor:
    """A weighted sum over neighbours, in which an edge's type decides the columns that it adds to.

    `x` is float32, and the result is `[rows, width]`. An entry of type t adds its weighted row of
    `x` to the columns from `shifts[t]` on. `shifts` is int32, and every shifted row must fit within
    `width`.
    """
    assert sets.types is not None
    out, weights = x.new_zeros(len(sets), width), sets.weights_or_ones()
    firsts = sets.rows() * width + shifts[sets.types]
    columns = torch.arange(x.size(1), device=x.device)
    for span in spans(len(firsts), x.size(1), x.device):
        values = x.index_select(0, sets.ids[span]) * weights[span, None]
        out.view(-1).index_add_(0, (firsts[span, None] + columns).flatten(), values.flatten())
    return out


def scale_add(x: Tensor, scale: float, y: Tensor | None) -> Tensor:
    """`scale * x + y` on float32 matrices, with no fused multiply-add. None counts as 0."""
    return x * scale if y is None else (x * scale).add_(y)
