"""Kernels that hash byte trigrams with lookup tables."""

import numpy as np
import torch
from numba import uint8
from torch import Tensor

from hashgnn.ops.cpu.jit import kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run
from hashgnn.ops.portable.trigrams import Trigrams


def count_trigrams(letters: Tensor, ptr: Tensor, hashes: Trigrams) -> Tensor:
    out, ends = np.zeros((len(ptr) - 1, 256), np.int64), array(ptr)
    run(_count, ends, 16 * len(hashes.lags), array(letters), ends, *map(array, hashes), out)
    return torch.from_numpy(out)


def chain_trigrams(letters: Tensor, ptr: Tensor, hashes: Trigrams) -> Tensor:
    out, ends = empty((len(ptr) - 1,), np.uint8), array(ptr)
    run(_chain, ends, 16, array(letters), ends, *map(array, hashes), out)
    return torch.from_numpy(out)


@kernel
def _count(
    start: int,
    stop: int,
    letters: Array,
    ptr: Array,
    first: Array,
    second: Array,
    lags: Array,
    out: Array,
) -> None:
    for g in range(len(lags)):  # One hash's tables stay in cache.
        pairs, triples = first[g], second[g]
        for row in range(start, stop):
            begin, counts = ptr[row] + lags[g, 3], out[row]
            a, b, c = (
                letters[begin - lags[g, 0] :],
                letters[begin - lags[g, 1] :],
                letters[begin - lags[g, 2] :],
            )
            for i in range(ptr[row + 1] - begin):
                counts[triples[pairs[a[i], b[i]], c[i]]] += 1


@kernel
def _chain(
    start: int,
    stop: int,
    letters: Array,
    ptr: Array,
    first: Array,
    second: Array,
    lags: Array,
    out: Array,
) -> None:
    for row in range(start, stop):
        begin, state = ptr[row] + lags[0, 3], uint8(0)
        a, b = letters[begin - lags[0, 0] :], letters[begin - lags[0, 1] :]
        for i in range(ptr[row + 1] - begin):
            state = second[0, first[0, a[i], b[i]], state]
        out[row] = state
