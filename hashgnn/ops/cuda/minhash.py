"""MinHash kernels. Keys and running extremes stay in registers; a hash is a multiply and a max.

`product ^ EMPTY` equals the `EMPTY - product` of `hashgnn.core.hashing`.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core.hashing import Keys
from hashgnn.core.sets import Sets
from hashgnn.ops.cuda.launch import (
    kernel,
    launch,
    launch_strips,
    launch_tiles,
    strip,
    tile,
    warp_breadth,
)
from hashgnn.ops.cuda.plan import plan
from hashgnn.ops.cuda.reduce import UNROLL, over_rows
from hashgnn.ops.cuda.words import EMPTY, load_words, scramble, unscramble

_BLOCK = tl.constexpr(1024)
_FEW, _WIDEST = 8, 256


def min_hash(sets: Sets, keys: Keys) -> Tensor:
    # Scrambling once, beforehand, spares every thread of a row from repeating it.
    words, width = sets.ids.new_empty(sets.ids.shape), sets.width or 0
    arguments = words, keys.forward
    if width <= _FEW:
        launch(_scramble, triton.cdiv(len(words), _BLOCK.value), words, sets.ids, len(words))
        shape = sets, keys.dim, torch.int32, "min"
        return over_rows(launch_strips, _min_hash, *shape, *arguments, widest=_WIDEST)
    # The rows of a wide sketch are mostly repeated ids, so remove those first.
    rows, block, lengths = plan(sets), warp_breadth(width, _WIDEST), words.new_empty(len(sets))
    table = words.new_empty((len(sets), 2 * block), dtype=torch.uint8)
    launch(_distinct, len(sets), words, lengths, table, sets.ids, width, BLOCK=block, num_warps=1)
    out, work = words.new_empty(len(sets), keys.dim), (rows.starts, lengths, rows.slots)
    return launch_strips(_min_hash, len(sets), out, *work, *arguments, widest=_WIDEST)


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
def _distinct(
    words: tl.tensor,
    lengths: tl.tensor,
    table: tl.tensor,
    ids: tl.tensor,
    width: tl.int64,
    BLOCK: tl.constexpr,
) -> None:
    """Scramble a row's ids, write them to `words` without repeats, and store their number.

    Each id writes its position to a slot of a small hash table, where one of the competing writes
    survives. An id is a repeat if its slot then holds another position with the same id. Which
    repeats slip through depends on which write survived. They cost time but change no minimum.
    """
    row, place = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    ids, words, table = ids + row * width, words + row * width, table + row * 2 * BLOCK
    left, size = width.to(tl.int32), 0
    while left > 0:
        live = place < left
        own = tl.load(ids + place, live, other=-1)
        word = scramble(own.to(tl.uint32))
        slot = table + (word & (2 * BLOCK - 1)).to(tl.int32)
        tl.store(slot, place.to(tl.uint8), live)
        tl.debug_barrier()
        holder = tl.load(slot, live, other=0).to(tl.int32)
        keep = live & ((holder == place) | (tl.load(ids + holder) != own))
        tl.store(words + size + tl.cumsum(keep.to(tl.int32), 0) - 1, word.to(tl.int32), keep)
        tl.debug_barrier()
        ids, left, size = ids + BLOCK, left - BLOCK, size + tl.sum(keep.to(tl.int32))
    tl.store(lengths + row, size)


@kernel
def _min_hash(
    out: tl.tensor,
    starts: tl.tensor,
    lengths: tl.tensor,
    slots: tl.tensor,
    words: tl.tensor,
    keys: tl.tensor,
    width: tl.int64,
    BREADTH: tl.constexpr,
) -> None:
    item, columns = strip(tl.program_id(0), width, BREADTH)
    words += tl.load(starts + item)
    left, multipliers = tl.load(lengths + item), load_words(keys + columns, columns < width)
    top = tl.zeros((BREADTH,), tl.uint32)
    while left > 0:
        # Past a row's end the word is 0, the scrambled form of -1, which never wins.
        for j in tl.static_range(UNROLL):
            top = tl.maximum(top, load_words(words + j, j < left) * multipliers)
        words, left = words + UNROLL, left - UNROLL
    out += tl.load(slots + item) * width
    tl.store(out + columns, (top ^ EMPTY).to(tl.int32), columns < width)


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
