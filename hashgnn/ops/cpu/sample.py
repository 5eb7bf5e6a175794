"""Weighted sampling kernels."""

import numpy as np
import torch
from numba import float32, int32, uint32
from torch import Tensor

from hashgnn.hashing import EMPTY, GOLDEN, NOTHING, Keys
from hashgnn.ops.cpu.draws import draw, exponential, log, uniform
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.lanes import prefetch
from hashgnn.ops.cpu.launch import Array, array, empty, run, words
from hashgnn.ops.cpu.words import mix, next_word, scramble, times
from hashgnn.sets import Sets

_INFINITY = 0x7F800000  # As bits.
_SCAN_BLOCK = 64
_SCAN_GAIN = 8  # How much faster a vectorised scan of all counters is than a visit to some.


def weighted_sample(sets: Sets, keys: Keys, scheme: str) -> Tensor:
    out, ptr = empty((len(sets), keys.dim), np.int32), array(sets.ptr)
    entries = array(sets.ids), array(sets.weights_or_ones())
    loop, best = _race if scheme == "race" else _icws, (keys.dim, np.int32)
    run(loop, ptr, 8 * keys.dim, ptr, *entries, words(keys.forward), out, scratch=[best])
    return torch.from_numpy(out)


def pooled_sample(graph: Sets, names: Tensor, sketch: Tensor, rate: float, keys: Keys) -> Tensor:
    out, ptr = empty((len(graph), keys.dim), np.int32), array(graph.ptr)
    vocabulary, slots, heard = _renumber(array(names), array(sketch))
    draws = array(draw(torch.from_numpy(vocabulary), keys, "exponential"))
    lucky = np.ones(len(draws) + -len(draws) % _SCAN_BLOCK, np.float32)  # Each id's least draw.
    run(_row_minima, len(draws), keys.dim, draws, lucky)

    tallies, sizes = empty((*heard.shape, 2), np.uint32), np.empty(len(heard), np.int64)
    counts = len(lucky), np.uint32
    run(_tally, len(heard), 8 * heard.shape[1], heard, tallies, sizes, scratch=[counts])
    edges = ptr, words(graph.ids), array(graph.weights_or_ones()), slots
    race = np.float32(rate), vocabulary, draws, lucky
    scratch = counts, (keys.dim, np.int32)
    run(_pooled_race, ptr, 8 * keys.dim, *edges, tallies, sizes, *race, out, scratch=scratch)
    return torch.from_numpy(out)


def _renumber(names: Array, sketch: Array) -> tuple[Array, Array, Array]:
    """A table of all ids, with `names` and `sketch` as positions in it. Nothing stays negative."""
    top = max(names.max(initial=0), sketch.max(initial=0))
    if top <= 2 * len(names):
        return np.arange(top + 1, dtype=np.int32), names, sketch
    vocabulary = np.union1d(names, sketch[sketch >= 0])
    heard = np.where(sketch < 0, NOTHING, np.searchsorted(vocabulary, sketch))
    return vocabulary, np.searchsorted(vocabulary, names).astype(np.int32), heard.astype(np.int32)


@helper
def _bits(score: float) -> int:
    """An int32 that orders as the float does, if that is not negative."""
    return int32(np.float32(score).view(np.int32))


@helper
def _ordered(score: float) -> int:
    """Likewise for any float."""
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


@kernel
def _row_minima(start: int, stop: int, x: Array, out: Array) -> None:
    bits, least = x.view(np.int32), out.view(np.int32)  # Positive floats order as their bits do.
    for row in range(start, stop):
        low = bits[row, 0]
        for k in range(bits.shape[1]):
            low = min(low, bits[row, k])
        least[row] = low


@kernel
def _tally(
    start: int, stop: int, sketch: Array, tallies: Array, sizes: Array, counts: Array
) -> None:
    """Each row's distinct ids, as (id, count) pairs."""
    for row in range(start, stop):
        found = 0
        for id_ in sketch[row]:
            if id_ >= 0:
                tallies[row, found, 0] = id_
                found += counts[id_] == 0
                counts[id_] += 1
        for i in range(found):
            id_ = tallies[row, i, 0]
            tallies[row, i, 1] = counts[id_]
            counts[id_] = 0
        sizes[row] = found


@kernel
def _pooled_race(
    start: int,
    stop: int,
    ptr: Array,
    senders: Array,
    weights: Array,
    slots: Array,
    tallies: Array,
    sizes: Array,
    rate: float,
    vocabulary: Array,
    draws: Array,
    lucky: Array,
    out: Array,
    counts: Array,
    best: Array,
) -> None:
    for row in range(start, stop):
        neighbors = senders[ptr[row] : ptr[row + 1]]
        entries = 0
        for i in range(ptr[row], ptr[row + 1]):
            sender, soon = senders[i], senders[min(i + 2, senders.size - 1)]
            for j in range(0, 2 * sizes[soon], 16):
                prefetch(tallies, 2 * soon * tallies.shape[1] + j)
            entries += sizes[sender]
            for j in range(sizes[sender]):
                counts[tallies[sender, j, 0]] += tallies[sender, j, 1]

        winners = out[row]
        _reset(best, winners)
        for i in range(ptr[row], ptr[row + 1]):
            slot, soon = uint32(slots[senders[i]]), slots[senders[min(i + 4, senders.size - 1)]]
            for k in range(0, best.size, 16):
                prefetch(draws, soon * best.size + k)
            _enter(
                best, winners, draws[slot], weights[i] + _mass(counts[slot], rate), vocabulary[slot]
            )
            counts[slot] = 0

        # The other ids are light. Most cannot beat the worst minimum even with their best draw.
        worst = best[0]
        for k in range(best.size):
            worst = max(worst, best[k])
        reach = np.int32(min(worst, _INFINITY)).view(np.float32) * float32(1.001) * rate
        if entries * _SCAN_GAIN < counts.size:
            for sender in neighbors:
                for j in range(sizes[sender]):
                    slot = tallies[sender, j, 0]
                    if lucky[slot] <= reach * float32(counts[slot]):
                        _enter(
                            best, winners, draws[slot], _mass(counts[slot], rate), vocabulary[slot]
                        )
                    counts[slot] = 0
            continue
        for first in range(0, counts.size, _SCAN_BLOCK):
            block, luck = counts[first : first + _SCAN_BLOCK], lucky[first : first + _SCAN_BLOCK]
            hopeful = False
            for j in range(_SCAN_BLOCK):
                hopeful |= luck[j] <= reach * float32(block[j])
            for j in range(_SCAN_BLOCK if hopeful else 0):
                if luck[j] <= reach * float32(block[j]):
                    _enter(
                        best,
                        winners,
                        draws[first + j],
                        _mass(block[j], rate),
                        vocabulary[first + j],
                    )
            for j in range(_SCAN_BLOCK):
                block[j] = 0


@helper
def _mass(count: int, rate: float) -> float:
    return float32(count) * rate


@helper
def _enter(best: Array, winners: Array, draws: Array, weight: float, id_: int) -> None:
    slowness = float32(1) / weight
    for k in range(best.size):
        _offer(best, winners, k, _bits(draws[k] * slowness), id_)
