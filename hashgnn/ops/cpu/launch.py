"""Handing tensors to kernels, and sharing rows among threads.

Numba's own `parallel=True` is not used: it kills forked DataLoader workers, aborts when called
from several threads, and brings a second OpenMP runtime beside torch's.
"""

import contextvars
import functools
import itertools
import math
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import DTypeLike, NDArray
from torch import Tensor

Array = NDArray[Any]
T = TypeVar("T")
R = TypeVar("R")

GRAIN = 2**18  # The least work worth a task of its own, in vectorised element operations.
TASKS_PER_THREAD = 4

_alone = contextvars.ContextVar("alone", default=False)  # The other threads have their own work.

# Freeing a block this large makes glibc keep smaller ones for reuse. Otherwise it may hand each
# layer's tables back to the system, and page faults then cost more than the kernels that fill them.
np.empty(31 * 2**20, np.uint8)


def thread_count() -> int:
    return 1 if _alone.get() else torch.get_num_threads()


def array(tensor: Tensor, dtype: DTypeLike | None = None) -> Array:
    """A C-contiguous NumPy view, reinterpreted as `dtype` if one is given."""
    view = tensor.numpy(force=True)
    view = view if view.flags.c_contiguous else view.copy()
    return view if dtype is None else view.view(dtype)


def words(tensor: Tensor) -> Array:
    """An int32 tensor as unsigned words."""
    return array(tensor, np.uint32)


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An array that starts on a cache line. NumPy, unlike torch, asks the kernel for huge pages."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.empty(size + 64, np.uint8)
    start = -block.__array_interface__["data"][0] % 64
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
    entries, threads = 0 if isinstance(rows, int) else int(rows[-1]), thread_count()
    tasks = min((count + entries) * cost // GRAIN, threads * TASKS_PER_THREAD, count)
    if threads == 1 or tasks < 2:
        kernel(0, count, *args, *(np.zeros(size, dtype) for size, dtype in scratch))
        return
    cuts = [task * (entries or count) // tasks for task in range(tasks)]
    if entries and not isinstance(rows, int):
        cuts = rows.searchsorted(cuts).tolist()
    ranges = iter(list(itertools.pairwise([*cuts, count])))

    def drain() -> None:
        own = [np.zeros(size, dtype) for size, dtype in scratch]
        for start, stop in ranges:  # Threads share the iterator, so the idle one takes the next.
            kernel(start, stop, *args, *own)

    _together(drain, min(threads, tasks))


def each(anchor: Tensor, work: Callable[[T], R], items: Iterable[T], count: int) -> list[R]:
    threads = thread_count()
    if count < 2 * threads:  # Too few to balance, so they take turns and share out their rows.
        return [work(item) for item in items]
    queue, lock, failed = enumerate(items), threading.Lock(), threading.Event()
    context, results = contextvars.copy_context(), {}

    def drain() -> None:
        own = context.copy()
        own.run(_alone.set, True)
        try:
            while not failed.is_set():
                with lock:
                    task = next(queue, None)
                if task is None:
                    return
                results[task[0]] = own.run(work, task[1])
        except BaseException:
            failed.set()
            raise

    _together(drain, threads)
    return [results[number] for number in range(len(results))]


def _together(work: Callable[[], None], threads: int) -> None:
    """Call `work` here, and in each further thread that is free before this one is done."""
    pool = _pool(max(1, torch.get_num_threads() - 1))
    helpers = [pool.submit(work) for _ in range(threads - 1)]
    work()
    for future in helpers:
        if not future.cancel():
            future.result()


@functools.lru_cache(maxsize=1)
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="hashgnn")


if hasattr(os, "register_at_fork"):  # A child inherits the pool but not its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)
