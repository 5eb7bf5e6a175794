"""Weighted sampling. Each draw is made in registers and raced at once."""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core.hashing import Keys
from hashgnn.core.sets import Sets
from hashgnn.ops import portable
from hashgnn.ops.cuda.draws import exponential, log, uniform
from hashgnn.ops.cuda.launch import COLUMNS, ROWS, kernel, tile
from hashgnn.ops.cuda.plan import work
from hashgnn.ops.cuda.reduce import over_rows
from hashgnn.ops.cuda.words import GOLDEN, load_words, mix, scramble
from hashgnn.ops.portable import ranks


def weighted_sample(sets: Sets, keys: Keys, scheme: str) -> Tensor:
    entries = sets.ids, sets.weights_or_ones(), keys.forward
    least = over_rows(_sample, sets, keys.dim, torch.int64, "min", *entries, SCHEME=scheme)
    return ranks.winners(least)


def pooled_sample(graph: Sets, names: Tensor, sketch: Tensor, rate: float, keys: Keys) -> Tensor:
    return portable.pooled_sample(graph, names, sketch, rate, keys, weighted_sample)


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
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
    SCHEME: tl.constexpr,
) -> None:
    items, columns, width = tile(width, ALIGN)
    start, length, slot = work(starts, lengths, slots, items, count)
    multipliers = load_words(keys + columns, columns < width)
    least = tl.full((ROWS, COLUMNS), 2**63 - 1, tl.int64)
    step, steps = 0, tl.max(length)
    while step < steps:
        live = step < length
        code = load_words(ids + start + step, live)
        weight = tl.load(weights + start + step, live, other=1)
        word = scramble(code)
        if SCHEME == "race":
            score = exponential(mix(word * multipliers)) * (1 / weight)
        else:
            stride, bits = _gamma(mix(word * multipliers))
            scale, bits = _gamma(bits)
            shift = uniform(bits)
            level = tl.floor(log(weight) / stride + shift)
            level = tl.minimum(tl.maximum(level, -(2.0**30)), 2.0**30)
            code = mix(word + level.to(tl.int32).to(tl.uint32) * GOLDEN) & 0x7FFFFFFF
            score = log(scale) - stride * (level - shift + 1)
        order = score.to(tl.int32, bitcast=True)  # As in `portable.ranks.pack`.
        rank = (order ^ ((order >> 31) & 0x7FFFFFFF)).to(tl.int64) << 32 | code.to(tl.int64)
        least = tl.where(live, tl.minimum(least, rank), least)
        step += 1
    tl.store(out + slot * width + columns, least, (items < count) & (columns < width))
