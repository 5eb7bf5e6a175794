"""Handing tensors to kernels, and sharing rows among threads.

Numba's own `parallel=True` is not used: it kills forked DataLoader workers, aborts when called
from several threads, and brings a second OpenMP runtime beside torch's.
"""

import functools
import itertools
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from numpy.typing import DTypeLike, NDArray
from torch import Tensor

Array = NDArray[Any]

GRAIN = 2**18  # The least work worth a task of its own, in vectorised element operations.
TASKS_PER_THREAD = 4


def array(tensor: Tensor, dtype: DTypeLike | None = None) -> Array:
    """A C-contiguous NumPy view, reinterpreted as `dtype` if one is given."""
    view = tensor.detach().contiguous().numpy()
    return view if dtype is None else view.view(dtype)


def words(tensor: Tensor) -> Array:
    """An int32 tensor as unsigned words."""
    return array(tensor, np.uint32)


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An array that starts on a cache line. NumPy, unlike torch, asks the kernel for huge pages."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.empty(size + 64, np.uint8)
    start = -block.ctypes.data % 64
    return block[start : start + size].view(dtype).reshape(shape)


def run(
    kernel: Callable[..., None],
    rows: int | Array,
    cost: int,
    *args: Any,
    scratch: Sequence[tuple[int, DTypeLike]] = (),
) -> None:
    """Call `kernel(start, stop, *args)` on ranges that together cover all rows.

    Args:
        kernel: Releases the GIL and writes only to its own rows.
        rows: The number of rows. Or a CSR pointer, to balance the ranges by entries.
        cost: Element operations for one row or entry.
        args: The kernel's further arguments.
        scratch: Sizes and types of zeroed arrays, which each thread gets after `args`.
    """
    count = rows if isinstance(rows, int) else rows.size - 1
    items = count if isinstance(rows, int) else count + int(rows[-1])
    threads = torch.get_num_threads()
    tasks = min(items * cost // GRAIN, threads * TASKS_PER_THREAD, count)
    if threads == 1 or tasks < 2:
        tasks, cuts = 1, np.zeros(1, int)
    elif isinstance(rows, int) or rows[-1] == 0:
        cuts = np.arange(tasks) * count // tasks
    else:
        cuts = np.searchsorted(rows, np.arange(tasks) * int(rows[-1]) // tasks)
    ranges = iter(list(itertools.pairwise([*cuts.tolist(), count])))

    def drain() -> None:
        own = [np.zeros(size, dtype) for size, dtype in scratch]
        for start, stop in ranges:  # Threads share the iterator, so the idle one takes the next.
            kernel(start, stop, *args, *own)

    helpers = [_pool(threads - 1).submit(drain) for _ in range(min(threads, tasks) - 1)]
    drain()
    for future in helpers:
        if not future.cancel():
            future.result()


@functools.lru_cache(maxsize=1)
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="hashgnn")


if hasattr(os, "register_at_fork"):  # A child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)
