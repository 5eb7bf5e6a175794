"""Transposing and adding CSR matrices, with no temporary as long as their entries."""

import numpy as np
import torch
from numba import float32, uint64
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops.cpu.jit import kernel
from hashgnn.ops.cpu.launch import Array, array, run, words


def transpose(sets: Sets, count: int) -> Sets:
    ids, weights = words(sets.ids), _weights(sets)
    ptr, out = np.zeros(count + 2, np.int64), np.empty(len(ids), np.int32)
    moved = None if weights is None else np.empty_like(weights)
    _transpose(array(sets.ptr), ids, weights, ptr, out, moved)
    return Sets(torch.from_numpy(ptr[:-1]), torch.from_numpy(out), _tensor(moved))


def add_sets(a: Sets, b: Sets, share_a: float, share_b: float) -> Sets:
    rows, ptr = (array(a.ptr), array(a.ids), array(b.ptr), array(b.ids)), np.zeros(len(a) + 1, "i8")
    loads = rows[0] + rows[2]
    run(_count_union, loads, 16, *rows, ptr[1:])
    np.cumsum(ptr, out=ptr)
    ids, sums = np.empty(ptr[-1], np.int32), np.empty(ptr[-1], np.float32)
    terms = _weights(a), np.float32(share_a), _weights(b), np.float32(share_b)
    run(_add_sets, loads, 16, *rows, *terms, ptr, ids, sums)
    return Sets(torch.from_numpy(ptr), torch.from_numpy(ids), torch.from_numpy(sums))


def _weights(sets: Sets) -> Array | None:
    return None if sets.weights is None else array(sets.weights)


def _tensor(values: Array | None) -> Tensor | None:
    return None if values is None else torch.from_numpy(values)


@kernel
def _transpose(
    ptr: Array, ids: Array, weights: Array | None, places: Array, out: Array, moved: Array
) -> None:
    """A counting sort by id, which leaves the CSR pointer of the result in `places[:-1]`.

    Id j is counted in `places[j + 2]`. After the prefix sum, `places[j + 1]` is the start of row j,
    and writing that row advances it to the row's end.
    """
    late = places[2:]
    for id_ in ids:
        late[id_] += 1
    for i in range(2, places.size):
        places[i] += places[i - 1]
    free = places[1:]
    for row in range(ptr.size - 1):
        for i in range(uint64(ptr[row]), uint64(ptr[row + 1])):
            place = free[ids[i]]
            free[ids[i]], out[uint64(place)] = place + 1, row
            if weights is not None:
                moved[uint64(place)] = weights[i]


@kernel
def _count_union(
    start: int, stop: int, ptr_a: Array, a: Array, ptr_b: Array, b: Array, sizes: Array
) -> None:
    for row in range(start, stop):
        i, j, size = ptr_a[row], ptr_b[row], 0
        while i < ptr_a[row + 1] and j < ptr_b[row + 1]:
            i, j, size = i + (a[i] <= b[j]), j + (b[j] <= a[i]), size + 1
        sizes[row] = size + ptr_a[row + 1] - i + ptr_b[row + 1] - j


@kernel
def _add_sets(
    start: int,
    stop: int,
    ptr_a: Array,
    a: Array,
    ptr_b: Array,
    b: Array,
    weights_a: Array | None,
    share_a: float,
    weights_b: Array | None,
    share_b: float,
    ptr: Array,
    ids: Array,
    sums: Array,
) -> None:
    for row in range(start, stop):
        i, j = ptr_a[row], ptr_b[row]
        for place in range(ptr[row], ptr[row + 1]):
            left = a[i] if i < ptr_a[row + 1] else 2**31
            right = b[j] if j < ptr_b[row + 1] else 2**31
            total = float32(0)
            if left <= right:
                total += share_a if weights_a is None else share_a * weights_a[i]
                i += 1
            if right <= left:
                total += share_b if weights_b is None else share_b * weights_b[j]
                j += 1
            ids[place], sums[place] = min(left, right), total
