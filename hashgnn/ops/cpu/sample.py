"""Weighted sampling kernels."""

import numpy as np
import torch
from numba import float32, int32, uint32
from torch import Tensor

from hashgnn.core.hashing import EMPTY, GOLDEN, NOTHING, Keys
from hashgnn.core.sets import Sets
from hashgnn.ops.cpu.draws import exponential, log, uniform
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run, words
from hashgnn.ops.cpu.words import mix, next_word, scramble, times


def weighted_sample(sets: Sets, keys: Keys, scheme: str) -> Tensor:
    out, ptr = empty((len(sets), keys.dim), np.int32), array(sets.ptr)
    entries = array(sets.ids), array(sets.weights_or_ones())
    loop, best = _race if scheme == "race" else _icws, (keys.dim, np.int32)
    run(loop, ptr, 8 * keys.dim, ptr, *entries, words(keys.forward), out, scratch=[best])
    return torch.from_numpy(out)


@helper
def _bits(score: float) -> int:
    """The bits of a float as an int32. For floats that are not negative, this keeps their order."""
    return int32(np.float32(score).view(np.int32))


@helper
def _ordered(score: float) -> int:
    """An int32 that sorts as the float does, whatever its sign."""
    bits = _bits(score)
    return int32(bits ^ (bits >> 31 & 0x7FFFFFFF))


@helper
def _reset(best: Array, winners: Array) -> None:
    for k in range(best.size):
        best[k] = EMPTY
        winners[k] = NOTHING


@helper
def _offer(best: Array, winners: Array, k: int, score: int, code: int) -> None:
    """Keep the lesser of two (score, code) pairs.

    Written with minima, because LLVM turns a choice into masked stores, which are slow on AMD.
    """
    held = best[k]
    best[k] = min(score, held)
    winners[k] = min(uint32(code | -int32(score > held)), uint32(winners[k] | -int32(score < held)))


@kernel
def _race(
    start: int,
    stop: int,
    ptr: Array,
    ids: Array,
    weights: Array,
    keys: Array,
    out: Array,
    best: Array,
) -> None:
    for row in range(start, stop):
        winners = out[row]
        _reset(best, winners)
        for i in range(ptr[row], ptr[row + 1]):
            id_, word, slowness = ids[i], scramble(ids[i]), float32(1) / weights[i]
            for k in range(keys.size):
                score = exponential(mix(times(word, keys[k]))) * slowness
                _offer(best, winners, k, _bits(score), id_)


@kernel
def _icws(
    start: int,
    stop: int,
    ptr: Array,
    ids: Array,
    weights: Array,
    keys: Array,
    out: Array,
    best: Array,
) -> None:
    for row in range(start, stop):
        codes = out[row]
        _reset(best, codes)
        for i in range(ptr[row], ptr[row + 1]):
            word, log_weight = scramble(ids[i]), log(weights[i])
            for k in range(keys.size):
                step, bits = _gamma(mix(times(word, keys[k])))
                scale, bits = _gamma(bits)
                shift = uniform(bits)
                level = np.floor(log_weight / step + shift)
                level = min(max(level, float32(-(2.0**30))), float32(2.0**30))
                code = mix(word + times(int32(level), GOLDEN)) & uint32(0x7FFFFFFF)
                score = log(scale) - step * (level - shift + float32(1))
                _offer(best, codes, k, _ordered(score), code)


@helper
def _gamma(word: int) -> tuple[float, int]:
    """A Gamma(2, 1) draw, and the next unused word."""
    second = next_word(word)
    return exponential(word) + exponential(second), next_word(second)
