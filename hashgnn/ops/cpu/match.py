"""Kernels that pack and compare sketches."""

import functools
from typing import Any

import numpy as np
import torch
from numba import float32, int32, int64, uint8, uint64
from torch import Tensor

from hashgnn.core.hashing import NOTHING
from hashgnn.ops.cpu import lanes
from hashgnn.ops.cpu.cosine import cosine_matrix
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run
from hashgnn.ops.cpu.words import popcount

_TILE_BYTES = 2**17  # Rows of `b` that stay in cache while the rows of `a` pass over them.
_RUN, _AHEAD = 64, 4
_ABREAST = 32  # How many rows of packed bits one row is compared with at a time.


def pack_bits(x: Tensor) -> Tensor:
    out = empty((x.size(0), x.size(1) // 8), np.uint8)
    run(_pack_bits, len(out), x.size(1), array(x), out, scratch=[(x.size(1), np.uint8)])
    return torch.from_numpy(out)


def fold_bits(bits: Tensor, flips: Tensor, width: int, scale: float, last: float) -> Tensor:
    out, positions = empty((len(bits), width), np.float32), 8 * bits.size(1)
    spread = np.unpackbits(np.arange(256, dtype=np.uint8)).view(np.uint64)  # A byte for each bit.
    arguments = array(bits), array(flips), spread, np.float32(scale), np.float32(last), out
    scratch = (bits.size(1), np.uint64), (width - 1, np.int32)
    run(_fold_bits, len(out), positions + width, *arguments, scratch=scratch)
    return torch.from_numpy(out)


def match_pairs(a: Tensor, b: Tensor, left: Tensor, right: Tensor) -> Tensor:
    out = empty(left.shape, np.float32)
    loop = {torch.int32: _token_pairs, torch.uint8: _bit_pairs, torch.float32: _cosine_pairs}
    run(loop[a.dtype], len(out), a.size(1) + 32, *widest(a, b), array(left), array(right), out)
    return torch.from_numpy(out)


def match_all(a: Tensor, b: Tensor) -> Tensor:
    if a.is_floating_point():
        return cosine_matrix(a, b)
    out = empty((len(a), len(b)), np.float32)
    if a.dtype == torch.uint8 and a.size(1) % 8 == 0 and len(a) >= 8:
        scratch = (a.size(1) // 8 * _ABREAST, np.uint64), (_ABREAST, np.uint64)
        groups, cost = -(-len(b) // _ABREAST), _ABREAST * a.numel() // 8
        run(_word_matrix, groups, cost, *widest(a, b), out, scratch=scratch)
        return torch.from_numpy(out)
    loop = _token_matrix if a.dtype == torch.int32 else _bit_matrix
    tile = max(1, _TILE_BYTES // (a.size(1) * a.element_size()))
    run(loop, len(b), a.numel(), *widest(a, b), tile, out)
    return torch.from_numpy(out)


def match_tiles(a: Tensor, b: Tensor) -> Tensor:
    return torch.stack([match_all(*tile) for tile in zip(a, b, strict=True)])


def keep_best(best: Tensor, scores: Tensor, first: int, rows: Tensor | None = None) -> Tensor:
    heaps, places = array(best), np.arange(len(best)) if rows is None else array(rows)
    run(_keep_best, len(places), 2 * scores.size(1), heaps, array(scores), first, places)
    return torch.from_numpy(heaps)


def widest(a: Tensor, b: Tensor) -> list[Array]:
    """Both sketches as arrays; packed bits as 64-bit words where their layout allows."""
    arrays = [array(a), array(b)]
    if a.dtype == torch.uint8 and a.size(1) % 8 == 0:
        return [np.require(x.view(np.uint64), requirements="A") for x in arrays]
    return arrays


@kernel
def _pack_bits(start: int, stop: int, x: Array, out: Array, flags: Array) -> None:
    groups = flags.view(np.uint64)
    for row in range(start, stop):
        for k in range(flags.size):
            flags[k] = x[row, k] > 0
        for k in range(groups.size):  # The product moves bit 0 of byte i to bit 63 - i.
            out[row, k] = uint8(groups[k] * np.uint64(0x8040201008040201) >> np.uint64(56))


@kernel
def _fold_bits(
    start: int,
    stop: int,
    bits: Array,
    flips: Array,
    spread: Array,
    scale: float,
    last: float,
    out: Array,
    groups: Array,
    sums: Array,
) -> None:
    flags = groups.view(np.uint8)
    for row in range(start, stop):
        for k in range(groups.size):
            groups[k] = spread[uint8(bits[row, k] ^ flips[k])]
        for first in range(0, flags.size, sums.size):
            part = flags[first : first + sums.size]
            for k in range(part.size):
                sums[k] += int32(2 * part[k] - 1)
        for k in range(sums.size):
            out[row, k], sums[k] = float32(sums[k]) * scale, 0
        out[row, sums.size] = last


@helper
def token_share(a: Array, b: Array) -> float:
    """The fraction of positions at which two rows hold the same id, other than -1."""
    count = int32(0)
    for k in range(a.size):
        count = int32(count + ((a[k] == b[k]) & (a[k] != NOTHING)))
    return float32(count) / float32(a.size)


@helper
def bit_share(a: Array, b: Array) -> float:
    """The fraction of bits that are equal in two rows of packed bits."""
    count = total = 8 * a.itemsize * a.size
    for k in range(a.size):
        count -= int64(popcount(a[k] ^ b[k]))
    return float32(count) / float32(total)


@functools.partial(helper, fastmath={"reassoc"})
def cosine(a: Array, b: Array) -> float:
    xy = xx = yy = 0.0
    for k in range(a.size):
        p, q = np.float64(a[k]), np.float64(b[k])
        xy, xx, yy = xy + p * q, xx + p * p, yy + q * q
    return float32(0.0 if xx * yy == 0 else xy / np.sqrt(xx * yy))


@kernel
def _token_pairs(
    start: int, stop: int, a: Array, b: Array, left: Array, right: Array, out: Array
) -> None:
    for i in range(start, stop):
        out[i] = token_share(a[left[i]], b[right[i]])


@kernel
def _bit_pairs(
    start: int, stop: int, a: Array, b: Array, left: Array, right: Array, out: Array
) -> None:
    for i in range(start, stop):
        out[i] = bit_share(a[left[i]], b[right[i]])


@kernel
def _cosine_pairs(
    start: int, stop: int, a: Array, b: Array, left: Array, right: Array, out: Array
) -> None:
    width = a.shape[1]
    for i in range(start, stop):
        soon = min(i + _AHEAD, stop - 1)
        for offset in range(0, width, 16):
            lanes.prefetch(a, left[soon] * width + offset)
            lanes.prefetch(b, right[soon] * width + offset)
        out[i] = cosine(a[left[i]], b[right[i]])


@helper
def _matrix(start: int, stop: int, a: Array, b: Array, tile: int, out: Array, share: Any) -> None:
    for first in range(start, stop, tile):
        for i in range(a.shape[0]):
            for j in range(first, min(first + tile, stop)):
                out[i, j] = share(a[i], b[j])


@kernel
def _token_matrix(start: int, stop: int, a: Array, b: Array, tile: int, out: Array) -> None:
    _matrix(start, stop, a, b, tile, out, token_share)


@kernel
def _bit_matrix(start: int, stop: int, a: Array, b: Array, tile: int, out: Array) -> None:
    _matrix(start, stop, a, b, tile, out, bit_share)


@kernel
def _word_matrix(
    start: int, stop: int, a: Array, b: Array, out: Array, tile: Array, counts: Array
) -> None:
    """`match_all` for bits that are packed in 64-bit words.

    Each group of `_ABREAST` rows of `b` is transposed, so that each SIMD lane handles one row and
    no horizontal sum is needed.
    """
    total = float32(64 * a.shape[1])
    for first in range(start * _ABREAST, stop * _ABREAST, _ABREAST):
        size = min(_ABREAST, len(b) - first)
        for j in range(size):
            for k in range(a.shape[1]):
                tile[k * _ABREAST + j] = b[first + j, k]
        for i in range(len(a)):
            sums, scores = lanes.splat(uint64(0), _ABREAST), out[i, first : first + size]
            for k in range(a.shape[1]):
                own, others = lanes.splat(a[i, k], _ABREAST), lanes.load(tile, k * _ABREAST, sums)
                sums = lanes.add(sums, lanes.differing_bits(own, others))
            lanes.store(counts, 0, sums)
            for j in range(size):
                scores[j] = float32(int32(64 * a.shape[1] - int64(counts[j]))) / total


@kernel
def _keep_best(start: int, stop: int, heaps: Array, scores: Array, first: int, rows: Array) -> None:
    for row in range(start, stop):
        lanes.prefetch(heaps, rows[min(row + 2, stop - 1)] * heaps.shape[1])
        heap, least = heaps[rows[row]], worst_score(heaps[rows[row], 0])
        for begin in range(0, scores.shape[1], _RUN):
            part, rivals = scores[row, begin : begin + _RUN], int32(0)
            # A vectorised pass first, as most blocks hold no score that is good enough.
            for j in range(part.size):
                rivals = int32(rivals + (not part[j] < least))
            for j in range(part.size if rivals else 0):
                if not part[j] < least:
                    offer_rank(heap, part[j], first + begin + j)
                    least = worst_score(heap[0])


@helper
def worst_score(rank: int) -> float:
    """The score in a rank (see `portable.ranks`). `WORST` gives NaN, which no score is below."""
    bits = int32(rank >> 32)
    return float32(0) - np.int32(bits ^ (bits >> 31 & 0x7FFFFFFF)).view(np.float32)


@helper
def offer_rank(heap: Array, score: float, item: int) -> None:
    """Put (score, item) into a top-k heap in place of the worst entry, if it is better.

    `heap` is a binary max-heap of `ranks.pack(0 - score, item)`, so the worst entry is `heap[0]`.
    """
    bits = int64(np.float32(float32(0) - score).view(np.int32))
    rank = (bits ^ (bits >> 31 & 0x7FFFFFFF)) << 32 | int64(item)
    if rank >= heap[0]:
        return
    hole, child = 0, 1
    while child < heap.size:
        if child + 1 < heap.size and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= rank:
            break
        heap[hole] = heap[child]
        hole, child = child, 2 * child + 1
    heap[hole] = rank
