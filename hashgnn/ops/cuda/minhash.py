"""MinHash kernels. Keys and running extremes stay in registers; a hash is a multiply and a max.

`product ^ EMPTY` equals the `EMPTY - product` of `hashgnn.core.hashing`.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core.hashing import Keys
from hashgnn.core.sets import Sets
from hashgnn.ops.cuda.launch import COLUMNS, ROWS, kernel, launch, launch_tiles, tile
from hashgnn.ops.cuda.plan import work
from hashgnn.ops.cuda.reduce import UNROLL, over_rows
from hashgnn.ops.cuda.words import EMPTY, load_words, scramble, unscramble

_BLOCK = tl.constexpr(1024)


def min_hash(sets: Sets, keys: Keys) -> Tensor:
    # Scrambling once, beforehand, spares every thread of a row from repeating it.
    words = sets.ids.new_empty(sets.ids.shape)
    launch(_scramble, triton.cdiv(len(words), _BLOCK.value), words, sets.ids, len(words))
    return over_rows(_min_hash, sets, keys.dim, torch.int32, "min", words, keys.forward)


def hash_ids(ids: Tensor, keys: Keys) -> Tensor:
    return launch_tiles(_map, len(ids), ids.new_empty(ids.shape), ids, keys.forward, INVERT=False)


def invert(values: Tensor, keys: Keys) -> Tensor:
    out = values.new_empty(values.shape)
    return launch_tiles(_map, len(out), out, values, keys.inverse, INVERT=True)


def contest(own: Tensor, keys: Keys, rival: Tensor, rival_keys: Keys, num: int, den: int) -> Tensor:
    inverses = keys.inverse, rival_keys.inverse
    return launch_tiles(_contest, len(own), own.contiguous(), rival, *inverses, num, den)


@kernel
def _scramble(out: tl.tensor, ids: tl.tensor, count: tl.int64) -> None:
    at = tl.program_id(0).to(tl.int64) * _BLOCK + tl.arange(0, _BLOCK)
    tl.store(out + at, scramble(load_words(ids + at, at < count)).to(tl.int32), at < count)


@kernel
def _min_hash(
    out: tl.tensor,
    starts: tl.tensor,
    lengths: tl.tensor,
    slots: tl.tensor,
    words: tl.tensor,
    keys: tl.tensor,
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
) -> None:
    items, columns, width = tile(width, ALIGN)
    start, length, slot = work(starts, lengths, slots, items, count)
    multipliers = load_words(keys + columns, columns < width)
    top = tl.zeros((ROWS, COLUMNS), tl.uint32)
    step, steps = 0, tl.max(length)
    while step < steps:
        for j in tl.static_range(UNROLL):  # Past a row's end the word is 0, which is "nothing".
            word = tl.load(words + start + step + j, step + j < length, other=0).to(tl.uint32)
            top = tl.maximum(top, word * multipliers)
        step += UNROLL
    live = (items < count) & (columns < width)
    tl.store(out + slot * width + columns, (top ^ EMPTY).to(tl.int32), live)


@kernel
def _map(
    out: tl.tensor,
    x: tl.tensor,
    keys: tl.tensor,
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
    INVERT: tl.constexpr,
) -> None:
    rows, columns, width = tile(width, ALIGN)
    at, live = rows * width + columns, (rows < count) & (columns < width)
    word, key = load_words(x + at, live), load_words(keys + columns, columns < width)
    if INVERT:
        tl.store(out + at, unscramble((word ^ EMPTY) * key), live)
    else:
        tl.store(out + at, (scramble(word) * key ^ EMPTY).to(tl.int32), live)


@kernel
def _contest(
    own: tl.tensor,
    rival: tl.tensor,
    own_inverses: tl.tensor,
    rival_inverses: tl.tensor,
    num: tl.int64,
    den: tl.int64,
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
) -> None:
    rows, columns, width = tile(width, ALIGN)
    at, live = rows * width + columns, (rows < count) & (columns < width)
    mine, theirs = tl.load(own + at, live, other=0), tl.load(rival + at, live, other=0)
    below = (theirs.to(tl.int64) + EMPTY + 1) * den < (mine.to(tl.int64) + EMPTY + 1) * num
    wins = (below & (theirs != EMPTY)) | (mine == EMPTY)
    own_key = load_words(own_inverses + columns, columns < width)
    key = tl.where(wins, load_words(rival_inverses + columns, columns < width), own_key)
    tl.store(own + at, unscramble((tl.where(wins, theirs, mine) ^ EMPTY).to(tl.uint32) * key), live)
