"""Weighted sampling. Each draw is computed in registers and compared at once, never stored."""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core.hashing import Keys
from hashgnn.core.sets import Sets
from hashgnn.ops.cuda.draws import exponential, log, uniform
from hashgnn.ops.cuda.launch import kernel, launch_strips, strip
from hashgnn.ops.cuda.reduce import over_rows
from hashgnn.ops.cuda.words import GOLDEN, load_words, mix, scramble
from hashgnn.ops.portable import ranks

WIDEST = 128  # Four columns in each thread.
LAST_RANK = tl.constexpr(2**63 - 1)


def weighted_sample(sets: Sets, keys: Keys, scheme: str) -> Tensor:
    shape, entries = (sets, keys.dim, torch.int64, "min"), (sets.ids, sets.weights, keys.forward)
    least = over_rows(launch_strips, _sample, *shape, *entries, widest=WIDEST, SCHEME=scheme)
    return ranks.winners(least)


@triton.jit
def race(id_: tl.tensor, weight: tl.tensor, multipliers: tl.tensor) -> tl.tensor:
    """An id's exponential draw divided by its weight, in each column, as a `portable.ranks.pack`.

    No score is negative, so its bits already sort in the right order.
    """
    word = id_.to(tl.uint32)
    score = exponential(mix(scramble(word) * multipliers)) * (1 / weight)
    return score.to(tl.int32, bitcast=True).to(tl.int64) << 32 | word.to(tl.int64)


@triton.jit
def _icws(id_: tl.tensor, weight: tl.tensor, multipliers: tl.tensor) -> tl.tensor:
    word = scramble(id_.to(tl.uint32))
    stride, bits = _gamma(mix(word * multipliers))
    scale, bits = _gamma(bits)
    shift = uniform(bits)
    level = tl.floor(log(weight) / stride + shift)
    level = tl.minimum(tl.maximum(level, -(2.0**30)), 2.0**30)
    code = mix(word + level.to(tl.int32).to(tl.uint32) * GOLDEN) & 0x7FFFFFFF
    order = (log(scale) - stride * (level - shift + 1)).to(tl.int32, bitcast=True)
    return (order ^ ((order >> 31) & 0x7FFFFFFF)).to(tl.int64) << 32 | code.to(tl.int64)


@triton.jit
def _gamma(word: tl.tensor) -> Any:
    """A Gamma(2, 1) draw, and the next unused word."""
    second = mix(word + GOLDEN)
    return exponential(word) + exponential(second), mix(second + GOLDEN)


@kernel
def _sample(
    out: tl.tensor,
    starts: tl.tensor,
    lengths: tl.tensor,
    slots: tl.tensor,
    ids: tl.tensor,
    weights: tl.tensor,
    keys: tl.tensor,
    width: tl.int64,
    BREADTH: tl.constexpr,
    SCHEME: tl.constexpr,
) -> None:
    item, columns = strip(tl.program_id(0), width, BREADTH)
    at = tl.load(starts + item)
    end, multipliers = at + tl.load(lengths + item), load_words(keys + columns, columns < width)
    least = tl.full((BREADTH,), LAST_RANK, tl.int64)
    while at < end:
        weight = tl.full((), 1, tl.float32) if weights is None else tl.load(weights + at)
        if SCHEME == "race":
            least = tl.minimum(least, race(tl.load(ids + at), weight, multipliers))
        else:
            least = tl.minimum(least, _icws(tl.load(ids + at), weight, multipliers))
        at += 1
    tl.store(out + tl.load(slots + item) * width + columns, least, columns < width)
