"""Building CSR rows from coordinates, without waking torch's threads, which spin once woken."""

import numpy as np
import torch
from numba import uint32
from torch import Tensor

from hashgnn.ops import portable
from hashgnn.ops.cpu.jit import kernel
from hashgnn.ops.cpu.launch import Array, array, run
from hashgnn.sets import Sets


def value_range(values: Tensor) -> tuple[float, float]:
    if values.dtype == torch.bfloat16:
        return portable.value_range(values)
    view = values.detach().numpy()
    return view.min().item(), view.max().item()


def narrow(ids: Tensor) -> Tensor:
    return torch.from_numpy(array(ids).astype(np.int32, copy=False))


def compress(rows: Tensor, ids: Tensor, weights: Tensor | None, num_rows: int) -> Sets:
    major, minor = array(rows), array(ids)
    values = None if weights is None else array(weights)
    if not (_ascends(minor, major) or _ascends(major, minor)):
        if weights is not None:
            return portable.compress(rows, ids, weights, num_rows)
        pairs = major << 32
        pairs |= minor
        pairs.sort()
        ptr, out = np.zeros(num_rows + 1, np.int64), np.empty(len(pairs), np.int32)
        _split_pairs(pairs, ptr, out)
        return Sets(torch.from_numpy(ptr), torch.from_numpy(out[: ptr[-1]]))

    # Sorted either way and free of repeats, as PyG keeps its edges: one counting pass is enough.
    ptr, out = np.zeros(num_rows + 2, np.int64), np.empty(len(minor), np.int32)
    moved = None if values is None else np.empty_like(values)
    _bucket(major, minor, values, ptr, out, moved)
    moved_weights = None if moved is None else torch.from_numpy(moved)
    return Sets(torch.from_numpy(ptr[:-1]), torch.from_numpy(out), moved_weights)


def nonzero_columns(x: Tensor) -> Sets:
    if x.dtype in (torch.half, torch.bfloat16):
        return portable.nonzero_columns(x)
    dense = array(x)
    ptr = count_nonzeros(dense)
    columns = np.empty(ptr[-1], np.int32)
    run(_list_nonzeros, len(dense), x.size(1), dense, ptr, columns)
    return Sets(torch.from_numpy(ptr), torch.from_numpy(columns))


def count_nonzeros(dense: Array) -> Array:
    """The CSR pointer of a matrix."""
    ptr = np.zeros(len(dense) + 1, np.int64)
    run(_count_nonzeros, len(dense), dense.shape[1], dense, ptr[1:])
    return np.cumsum(ptr, out=ptr)


@kernel
def _count_nonzeros(start: int, stop: int, x: Array, counts: Array) -> None:
    for row in range(start, stop):
        count = uint32(0)
        for k in range(x.shape[1]):
            count = uint32(count + (x[row, k] != 0))
        counts[row] = count


@kernel
def _list_nonzeros(start: int, stop: int, x: Array, ptr: Array, columns: Array) -> None:
    for row in range(start, stop):
        at, end = ptr[row], ptr[row + 1]
        for k in range(x.shape[1]):
            if x[row, k] != 0:
                columns[at] = k
                at += 1
                if at == end:
                    break


@kernel
def _ascends(major: Array, minor: Array) -> bool:
    for i in range(1, major.size):
        if major[i] << 32 | minor[i] <= major[i - 1] << 32 | minor[i - 1]:
            return False
    return True


@kernel
def _bucket(
    rows: Array, ids: Array, weights: Array | None, ptr: Array, out: Array, moved: Array
) -> None:
    """A stable counting sort. Counting two places up leaves the finished pointer in `ptr[:-1]`."""
    for row in rows:
        ptr[row + 2] += 1
    for row in range(2, ptr.size):
        ptr[row] += ptr[row - 1]
    for i in range(rows.size):
        place = ptr[rows[i] + 1]
        ptr[rows[i] + 1] = place + 1
        out[place] = ids[i]
        if weights is not None:
            moved[place] = weights[i]


@kernel
def _split_pairs(pairs: Array, ptr: Array, out: Array) -> None:
    size = 0
    for i in range(pairs.size):
        if i == 0 or pairs[i] != pairs[i - 1]:
            ptr[(pairs[i] >> 32) + 1] += 1
            out[size] = pairs[i] & 0x7FFFFFFF
            size += 1
    for row in range(1, ptr.size):
        ptr[row] += ptr[row - 1]
