"""Counting the items in runs of a list, with a warp for each run. Torch then selects."""

import torch
import triton.language as tl
from torch import Tensor

from hashgnn.ops import portable
from hashgnn.ops.cuda.launch import kernel, launch

_ENTRIES = tl.constexpr(128)


def most_listed(items: Tensor, starts: Tensor, sizes: Tensor, count: int, k: int) -> Tensor:
    return portable.most_listed(items, starts, sizes, count, k, _tally)


def _tally(items: Tensor, starts: Tensor, sizes: Tensor, count: int) -> Tensor:
    out = items.new_zeros((len(starts), count), dtype=torch.float32)
    launch(_vote, starts.numel(), out, items, starts, sizes, starts.size(1), count, num_warps=1)
    return out


@kernel
def _vote(
    out: tl.tensor,
    items: tl.tensor,
    starts: tl.tensor,
    sizes: tl.tensor,
    runs: tl.int64,
    count: tl.int64,
) -> None:
    run = tl.program_id(0).to(tl.int64)
    items += tl.load(starts + run) + tl.arange(0, _ENTRIES)
    out, left = out + run // runs * count, tl.load(sizes + run)
    while left > 0:
        live = tl.arange(0, _ENTRIES) < left
        # Sums of ones are exact, so the order of these additions does not matter.
        tl.atomic_add(out + tl.load(items, live, other=0), 1.0, live, sem="relaxed")
        items, left = items + _ENTRIES, left - _ENTRIES
