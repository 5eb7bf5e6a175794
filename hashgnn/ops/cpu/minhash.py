"""MinHash kernels.

A hash is `EMPTY - a * t`, for a key `a` and a scrambled id `t` (see `hashgnn.core.hashing`). So the
least hash has the greatest unsigned product, and each id costs one multiply and one max for each
key.
"""

from typing import Any

import numpy as np
import torch
from numba import int64, uint32, uint64
from torch import Tensor

from hashgnn.core.hashing import EMPTY, Keys
from hashgnn.core.sets import Sets
from hashgnn.ops.cpu import lanes
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run, words
from hashgnn.ops.cpu.words import reflect, scramble, times, unscramble

_BATCH = 512  # Ids scrambled at a time.
# The hash table that finds repeated ids in a row has 2**_SLOT_BITS slots.
_SLOT_BITS = 11


def min_hash(sets: Sets, keys: Keys) -> Tensor:
    out, ptr = empty((len(sets), keys.dim), np.uint32), array(sets.ptr)
    repeats = (sets.width or 0) > 8
    scratch = (_BATCH, np.uint32), (_BATCH, np.uint32), (1 << _SLOT_BITS, np.uint64)
    arguments = ptr, words(sets.ids), repeats, words(keys.forward), out
    run(_min_hash, ptr, keys.dim + 16, *arguments, scratch=scratch)
    return torch.from_numpy(out.view(np.int32))


def hash_ids(ids: Tensor, keys: Keys) -> Tensor:
    out = empty(ids.shape, np.uint32)
    run(_hash_ids, len(out), 4 * keys.dim, words(ids), words(keys.forward), out)
    return torch.from_numpy(out.view(np.int32))


def invert(values: Tensor, keys: Keys) -> Tensor:
    out = empty(values.shape, np.uint32)
    run(_invert, len(out), 4 * keys.dim, words(values), words(keys.inverse), out)
    return torch.from_numpy(out.view(np.int32))


def contest(own: Tensor, keys: Keys, rival: Tensor, rival_keys: Keys, num: int, den: int) -> Tensor:
    out = words(own)
    inverses = words(keys.inverse), words(rival_keys.inverse)
    odds = None if num == den else (num, den)  # A ratio of 1 needs no 64-bit products.
    run(_contest, len(out), 4 * keys.dim, out, words(rival), *inverses, odds)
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
    scrambled: Array,
    distinct: Array,
    seen: Array,
) -> None:
    batch, few = distinct if repeats else scrambled, False
    for row in range(start, stop):
        begin, end, best = ptr[row], ptr[row + 1], out[row]
        for k in range(0, best.size, 16):
            lanes.prefetch(best, best.size + k)
        for first in range(begin, max(end, begin + 1), _BATCH):  # An empty row is written too.
            part = ids[first : min(first + _BATCH, end)]
            size = part.size
            for i in range(size):
                scrambled[i] = scramble(part[i])
            if repeats:
                size = (
                    _keep_new(scrambled[:size], distinct, seen, row)
                    if few
                    else _drop_repeats(scrambled[:size], distinct, seen, row)
                )
                few = size * 8 < part.size
            for i in range(0, part.size, 16):
                lanes.prefetch(part, part.size + i)
            words, fresh = batch[:size], first == begin
            column = _narrow(_wide(0, best, fresh, keys, words), best, fresh, keys, words)
            for k in range(column, best.size):
                top = uint32(0) if fresh else reflect(best[k])
                for i in range(size):
                    top = max(top, times(keys[k], words[i]))
                best[k] = reflect(top)


@helper
def _mark(word: int, row: int) -> tuple[int, int]:
    """A word's slot in the hash table `seen`, and the value that marks it as seen in this row."""
    return word >> uint32(32 - _SLOT_BITS), uint64(row) << uint64(32) | word


@helper
def _drop_repeats(words: Array, kept: Array, seen: Array, row: int) -> int:
    """Copy `words` to `kept` without repeats, and return how many were kept. It has no branch.

    A hash collision can let a repeat through, which costs time but changes no minimum.
    """
    size = uint64(0)
    for i in range(words.size):
        word = words[i]
        slot, stamp = _mark(word, row)
        kept[size] = word
        size += uint64(seen[slot] != stamp)
        seen[slot] = stamp
    return int64(size)


@helper
def _keep_new(words: Array, kept: Array, seen: Array, row: int) -> int:
    """`_drop_repeats` with a branch, which is faster when most words are repeats.

    Without the branch, each repeat would wait for the previous store to the same slot.
    """
    size = uint64(0)
    for i in range(words.size):
        word = words[i]
        slot, stamp = _mark(word, row)
        if seen[slot] != stamp:
            kept[size], seen[slot] = word, stamp
            size += uint64(1)
    return int64(size)


def _strips(count: int) -> Any:
    """Make a helper that updates the minima in `best` with new ids, `count` columns at a time.

    The keys and running maxima stay in registers. The helper starts at `column` and returns the
    first column that it left undone. `fresh` says that `best` holds nothing yet.
    """

    @helper
    def absorb(column: int, best: Array, fresh: bool, keys: Array, words: Array) -> int:
        empty = lanes.splat(uint32(EMPTY), count)
        while column + count <= keys.size:
            top = lanes.subtract(empty, empty if fresh else lanes.load(best, column, empty))
            multipliers = lanes.load(keys, column, top)
            for i in range(words.size):
                top = lanes.maximum(top, lanes.mul(multipliers, lanes.splat(words[i], count)))
            lanes.store(best, column, lanes.subtract(empty, top))
            column += count
        return column

    return absorb


_wide, _narrow = _strips(32), _strips(8)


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
    odds: tuple[int, int] | None,
) -> None:
    for row in range(start, stop):
        for k in range(own_inverses.size):
            mine, theirs = reflect(own[row, k]), reflect(rival[row, k])
            if odds is None:
                wins = theirs > mine
            else:  # The bitwise complement of a product is its hash, shifted to start at 0.
                below = uint32(~theirs) * uint32(odds[1]) < uint32(~mine) * uint32(odds[0])
                wins = (below & (theirs != 0)) | (mine == 0)
            mine, theirs = times(mine, own_inverses[k]), times(theirs, rival_inverses[k])
            own[row, k] = unscramble(theirs if wins else mine)
