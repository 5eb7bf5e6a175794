"""Kernels that hash, select and count patterns that are held as 64-bit words."""

import numpy as np
import torch
from numba import float32, uint64
from torch import Tensor

from hashgnn.core.hashing import MIX64_1, MIX64_2
from hashgnn.core.sets import Sets
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run, words
from hashgnn.ops.portable.patterns import Bags


def hash64(words: Tensor, offset: int, plus: Tensor | None) -> Tensor:
    out = empty((words.numel(),), np.uint64)
    given, added = (None if t is None else array(t.reshape(-1), np.uint64) for t in (words, plus))
    run(_hash64, len(out), 1, given, np.uint64(offset % 2**64), added, out)
    return torch.from_numpy(out.view(np.int64).reshape(words.shape))


def count_words(*parts: Bags) -> Tensor:
    width, first = sum(part.size for part in parts), 0
    out = empty((len(parts[0].members), width), np.float32)
    for found, members, size in parts:
        bags = array(members.ptr), words(members.ids), array(found, np.uint64)
        cost = size + 16 * found.numel() // max(1, len(out))
        run(_count_words, len(out), cost, *bags, first, size, out)
        first += size
    return torch.from_numpy(out)


def keep_least(sets: Sets, major: Tensor, minor: Tensor, limit: int) -> Sets:
    ptr = array(sets.ptr)
    sizes = np.diff(ptr)
    if sizes.max(initial=0) <= limit:
        return sets
    kept = np.zeros_like(ptr)
    np.cumsum(np.minimum(sizes, limit), out=kept[1:])
    out = np.empty(kept[-1], np.uint32)
    run(_keep_least, ptr, 32, ptr, words(sets.ids), array(major), array(minor), kept, out)
    return Sets(torch.from_numpy(kept), torch.from_numpy(out.view(np.int32)))


@kernel
def _hash64(
    start: int, stop: int, given: Array, offset: int, plus: Array | None, out: Array
) -> None:
    for i in range(uint64(start), uint64(stop)):
        word = given[i] + offset
        word = (word ^ word >> uint64(30)) * uint64(MIX64_1)
        word = (word ^ word >> uint64(27)) * uint64(MIX64_2)
        out[i] = (word ^ word >> uint64(31)) + (uint64(0) if plus is None else plus[i])


@kernel
def _count_words(
    start: int,
    stop: int,
    ptr: Array,
    members: Array,
    found: Array,
    first: int,
    size: int,
    out: Array,
) -> None:
    for row in range(start, stop):
        counts = out[row, first : first + size]
        for k in range(size):
            counts[k] = 0
        for member in members[ptr[row] : ptr[row + 1]]:
            for word in found[member]:
                bucket = (word & uint64(0xFFFFFFFF)) * uint64(size) >> uint64(32)
                counts[bucket] += float32(1) - float32(2) * float32(word >> uint64(63))


@helper
def _before(a: int, b: int, major: Array, minor: Array) -> bool:
    return major[a] < major[b] or (major[a] == major[b] and minor[a] < minor[b])


@kernel
def _keep_least(
    start: int,
    stop: int,
    ptr: Array,
    ids: Array,
    major: Array,
    minor: Array,
    kept: Array,
    out: Array,
) -> None:
    for row in range(start, stop):
        least, listed = out[kept[row] : kept[row + 1]], ids[ptr[row] : ptr[row + 1]]
        crowded = listed.size > least.size
        for i, id_ in enumerate(listed):
            place = min(i, least.size)
            while crowded and place and _before(id_, least[place - 1], major, minor):
                if place < least.size:
                    least[place] = least[place - 1]
                place -= 1
            if place < least.size:
                least[place] = id_
