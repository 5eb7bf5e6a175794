"""Handing tensors to kernels, and sharing rows among threads."""

import itertools
import math
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from torch import Tensor

from hashgnn.ops.cpu.threads import thread_count, together

Array = NDArray[Any]

GRAIN = 2**18  # The least work worth a task of its own, in vectorised element operations.
TASKS_PER_THREAD = 4
_own = threading.local()

# Freeing a block this large makes glibc keep smaller ones for reuse. Otherwise it may hand each
# layer's tables back to the system, and page faults then cost more than the kernels that fill them.
np.empty(31 * 2**20, np.uint8)


def array(tensor: Tensor, dtype: DTypeLike | None = None) -> Array:
    """A C-contiguous NumPy view, reinterpreted as `dtype` if one is given."""
    view = tensor.numpy(force=True)
    view = view if view.flags.c_contiguous else view.copy()
    return view if dtype is None else view.view(dtype)


def words(tensor: Tensor) -> Array:
    """An int32 tensor as unsigned words."""
    return array(tensor, np.uint32)


def empty(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """An uninitialised array that is aligned to a cache line.

    NumPy allocates it because NumPy, unlike torch, asks the operating system for huge pages.
    """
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
    reuse_scratch: bool = False,
) -> None:
    """Call `kernel(start, stop, *args)` in parallel, on ranges that together cover all rows.

    Args:
        kernel: Releases the GIL and writes only to its own rows.
        rows: The number of rows. Or a CSR pointer, to balance the ranges by entries.
        cost: Roughly how many element operations one row or entry takes. It decides how many tasks
            the work is split into.
        args: The kernel's further arguments.
        scratch: Sizes and types of zeroed arrays, which each thread gets after `args`.
        tidy: Whether the kernel leaves its scratch arrays ready for another call. If so, each
            thread reuses its arrays between calls, and they are not zeroed again.
    """
    count = rows if isinstance(rows, int) else rows.size - 1
    entries = 0 if isinstance(rows, int) else int(rows[-1])
    threads = thread_count() if count > 1 else 1
    tasks = min((count + entries) * cost // GRAIN, threads * TASKS_PER_THREAD, count)
    if threads == 1 or tasks < 2:
        kernel(0, count, *args, *_scratch(scratch, kernel if reuse_scratch else None))
        return
    cuts = [task * (entries or count) // tasks for task in range(tasks)]
    if entries and not isinstance(rows, int):
        cuts = rows.searchsorted(cuts).tolist()
    ranges = iter(list(itertools.pairwise([*cuts, count])))

    def drain() -> None:
        own = _scratch(scratch, kernel if reuse_scratch else None)
        try:
            for start, stop in ranges:  # Threads share the iterator; the idle one takes the next.
                kernel(start, stop, *args, *own)
        finally:
            list(ranges)  # After an interrupt, the others find nothing left.

    together(drain, min(threads, tasks))


def _scratch(wanted: Sequence[tuple[int, DTypeLike]], keeper: Any) -> list[Array]:
    """This thread's scratch arrays: new ones, or those kept for the kernel `keeper` if it is given.

    Keeping them matters for small calls, where zeroing a slot for every node would cost far more
    than the work itself.
    """
    if keeper is None:
        return [np.zeros(size, dtype) for size, dtype in wanted]
    asked, parts, kept = vars(_own).get(keeper) or (None, [], [np.zeros(0)] * len(wanted))
    if asked != wanted:
        kept = [
            part if 0 < size <= len(part) else np.zeros(size, dtype)
            for part, (size, dtype) in zip(kept, wanted, strict=True)
        ]
        parts = [part[:size] for part, (size, _) in zip(kept, wanted, strict=True)]
        vars(_own)[keeper] = wanted, parts, kept
    return parts
