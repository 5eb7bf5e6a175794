"""MinHash kernels. The least hash is the greatest product `a * t`: one multiply and one max."""

from typing import Any

import numpy as np
import torch
from numba import int64, uint32, uint64
from torch import Tensor

from hashgnn.hashing import Keys
from hashgnn.ops.cpu import lanes
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run, words
from hashgnn.ops.cpu.words import reflect, scramble, times, unscramble
from hashgnn.sets import Sets

_BATCH = 512  # Ids scrambled at a time.
_SLOT_BITS = 11


def min_hash(sets: Sets, keys: Keys) -> Tensor:
    out, ptr = empty((len(sets), keys.dim), np.uint32), array(sets.ptr)
    repeats = (sets.width or 0) > 8
    scratch = (_BATCH, np.uint32), (1 << _SLOT_BITS, np.uint64)
    arguments = ptr, words(sets.ids), repeats, words(keys.forward), out
    run(_min_hash, ptr, keys.dim, *arguments, scratch=scratch)
    return torch.from_numpy(out.view(np.int32))


def hash_ids(ids: Tensor, keys: Keys) -> Tensor:
    out = empty(ids.shape, np.uint32)
    run(_hash_ids, len(out), keys.dim, words(ids), words(keys.forward), out)
    return torch.from_numpy(out.view(np.int32))


def invert(values: Tensor, keys: Keys) -> Tensor:
    out = empty(values.shape, np.uint32)
    run(_invert, len(out), keys.dim, words(values), words(keys.inverse), out)
    return torch.from_numpy(out.view(np.int32))


def contest(own: Tensor, keys: Keys, rival: Tensor, rival_keys: Keys, num: int, den: int) -> Tensor:
    out = words(own)
    inverses = words(keys.inverse), words(rival_keys.inverse)
    run(_contest, len(out), keys.dim, out, words(rival), *inverses, num, den)
    return torch.from_numpy(out.view(np.int32))


@kernel
def _min_hash(
    start: int,
    stop: int,
    ptr: Array,
    ids: Array,
    repeats: bool,
    keys: Array,
    out: Array,
    batch: Array,
    seen: Array,
) -> None:
    for row in range(start, stop):
        best = out[row]
        for k in range(best.size):
            best[k] = 0
        for first in range(ptr[row], ptr[row + 1], _BATCH):
            part = ids[first : min(first + _BATCH, ptr[row + 1])]
            size = part.size
            for i in range(size):
                batch[i] = scramble(part[i])
            if repeats:
                size = _drop_repeats(batch, size, seen, row)
            column = _wide(0, best, keys, batch, size)
            _single(_narrow(column, best, keys, batch, size), best, keys, batch, size)
        for k in range(best.size):
            best[k] = reflect(best[k])


@helper
def _drop_repeats(batch: Array, size: int, seen: Array, row: int) -> int:
    """Compact `batch` without a branch. A repeat that slips through costs time, nothing else."""
    kept = uint64(0)
    for i in range(size):
        word = batch[i]
        slot = word >> uint32(32 - _SLOT_BITS)
        stamp = uint64(row) << uint64(32) | word
        batch[kept] = word
        kept += uint64(seen[slot] != stamp)
        seen[slot] = stamp
    return int64(kept)


def _strips(count: int) -> Any:
    """A helper that absorbs a batch into `best`, with `count` keys and maxima in registers."""

    @helper
    def absorb(column: int, best: Array, keys: Array, batch: Array, size: int) -> int:
        while column + count <= keys.size:
            top = lanes.load(best, column, lanes.splat(uint32(0), count))
            multipliers = lanes.load(keys, column, top)
            for i in range(size):
                top = lanes.maximum(top, lanes.mul(multipliers, lanes.splat(batch[i], count)))
            lanes.store(best, column, top)
            column += count
        return column

    return absorb


_wide, _narrow, _single = _strips(32), _strips(8), _strips(1)


@kernel
def _hash_ids(start: int, stop: int, ids: Array, keys: Array, out: Array) -> None:
    for row in range(start, stop):
        for k in range(keys.size):
            out[row, k] = reflect(times(keys[k], scramble(ids[row, k])))


@kernel
def _invert(start: int, stop: int, values: Array, inverses: Array, out: Array) -> None:
    for row in range(start, stop):
        for k in range(inverses.size):
            out[row, k] = unscramble(times(inverses[k], reflect(values[row, k])))


@kernel
def _contest(
    start: int,
    stop: int,
    own: Array,
    rival: Array,
    own_inverses: Array,
    rival_inverses: Array,
    num: int,
    den: int,
) -> None:
    for row in range(start, stop):
        for k in range(own_inverses.size):
            mine, theirs = reflect(own[row, k]), reflect(rival[row, k])
            # The complement of a product is its hash counted from 0.
            below = uint32(~theirs) * uint32(den) < uint32(~mine) * uint32(num)
            wins = (below & (theirs != 0)) | (mine == 0)
            mine, theirs = times(mine, own_inverses[k]), times(theirs, rival_inverses[k])
            own[row, k] = unscramble(theirs if wins else mine)
