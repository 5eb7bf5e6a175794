"""This machine's two limits, and how near the CPU kernels come to them."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest import mock

import numba
import numpy as np
import torch

from experiments.common import measure
from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.ops import portable
from hashgnn.ops.cpu import lanes
from hashgnn.ops.cpu.launch import Array, empty, run
from hashgnn.ops.cpu.threads import thread_count

_GLUE = ("compress", "value_range", "narrow", "nonzero_columns", "add_loops", "transpose")


@numba.njit(nogil=True)
def _hash_in_registers(start: int, stop: int, words: Array, out: Array) -> None:
    for row in range(start, stop):
        top = lanes.splat(np.uint32(0), 32)
        keys = lanes.load(words, row, top)
        for word in words:
            top = lanes.maximum(top, lanes.mul(keys, lanes.splat(word, 32)))
        lanes.store(out, row * 32, top)


@numba.njit(nogil=True)
def _read_rows(start: int, stop: int, table: Array, order: Array, out: Array) -> None:
    total = lanes.splat(np.uint32(0), 64)
    for i in range(start, stop):
        for column in range(0, 192, 16):
            lanes.prefetch(table, order[i + 4] * 192 + column)
        for column in range(0, 192, 64):
            total = lanes.add(total, lanes.load(table, order[i] * 192 + column, total))
    lanes.store(out, 0, total)


def machine_limits() -> tuple[float, float]:
    """Hashes a second from registers, and bytes a second of random rows from a 4 MB table."""
    rng, out = np.random.default_rng(0), np.zeros(2**16, np.uint32)
    words, table = rng.integers(2**32, size=4096, dtype=np.uint32), empty((5196, 192), np.uint32)
    order = rng.integers(len(table), size=2**21 + 4, dtype=np.uint32)
    table[:] = 1
    hashing = measure(lambda: run(_hash_in_registers, 2048, 2**17, words, out), 31).median
    reading = measure(lambda: run(_read_rows, 2**21, 192, table, order, out), 31).median
    return 2048 * 4096 * 32 / hashing, 2**21 * 768 / reading


def profile(call: Callable[[], Any], repeats: int = 7) -> tuple[dict[str, float], Counter[str]]:
    """The seconds in each primitive and in "glue", and the hashes and bytes of the hot ones."""
    seconds: dict[str, float] = {name: 0.0 for name in portable.__all__ if name != "each"}
    work: Counter[str] = Counter()
    counting, threads, lock = True, torch.get_num_threads(), threading.Lock()

    def timed(name: str, primitive: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*args: Any) -> Any:
            if counting and name == "min_hash":
                work[name] += _distinct(args[0]) * args[1].dim
            if counting and name == "neighbor_reduce":
                work[name] += args[1].ids.numel() * args[0].size(1) * args[0].element_size()
            start = time.perf_counter()
            result = primitive(*args)
            # A thread that works alone holds only its share of the machine.
            spent = (time.perf_counter() - start) * thread_count() / threads
            with lock:
                seconds[name] += spent * (not counting) / repeats
            return result

        return wrapper

    wrappers: dict[str, Any] = {name: timed(name, getattr(ops, name)) for name in seconds}
    with mock.patch.multiple(ops, **wrappers):
        call()
        counting, start = False, time.perf_counter()
        for _ in range(repeats):
            call()
        total = (time.perf_counter() - start) / repeats
    kernels = sum(spent for name, spent in seconds.items() if name not in _GLUE)
    return seconds | {"glue": total - kernels, "total": total}, work


def _distinct(sets: Sets) -> int:
    return torch.unique((sets.rows() << 32 | sets.ids)[sets.ids >= 0]).numel()
