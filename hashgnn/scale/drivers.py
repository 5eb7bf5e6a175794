"""Process-level set-up for the command: dividing its memory budget, and running under torchrun."""

import contextlib
import ctypes
import datetime
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil
import torch
import torch.distributed as dist

from hashgnn.core.errors import BackendError, is_out_of_memory
from hashgnn.core.progress import log

_LEAST_BATCH, _LARGEST_BATCH = 2**20, 2**28
_RESERVE = 2**28  # For the kernels, which are loaded later, and for writing the result.


def started_by_torchrun() -> bool:
    return int(os.environ.get("WORLD_SIZE", "1")) > 1 and "RANK" in os.environ


def batch_size(budget: int | None, path: Path, ranks: Any) -> int:
    """How many bytes of an input table to parse at a time. Parsing takes several times as much."""
    size = _LARGEST_BATCH if budget is None else min(_LARGEST_BATCH, budget // 32)
    if ranks is not None and path.is_file():
        size = min(size, path.stat().st_size // (8 * ranks.world))
    return max(size, _LEAST_BATCH)


def budget_left(budget: int, device: torch.device) -> int:
    """The part of the budget that is left for sketching. On a CPU, it covers the whole process."""
    if device.type != "cpu":
        return budget
    if sys.platform == "linux":  # Memory freed after reading would otherwise still count as used.
        getattr(ctypes.CDLL(None), "malloc_trim", lambda _: None)(0)
    used = psutil.Process().memory_info().rss + _RESERVE
    if used + min(budget, _RESERVE) > budget:
        warnings.warn(
            f"The program and the graph alone take {used / 2**20:,.0f} MiB, "
            "so the budget covers only the work on top of that.",
            stacklevel=2,
        )
    return max(budget - used, min(budget, _RESERVE))


def _own_gpu(asked: torch.device) -> torch.device:
    """This rank's GPU. If the ranks of a machine cannot have one each, all of them raise."""
    rank = int(os.environ.get("LOCAL_RANK", "0"))
    ranks, gpus = int(os.environ.get("LOCAL_WORLD_SIZE", rank + 1)), torch.cuda.device_count()
    if ranks > gpus:
        raise BackendError(
            f"{ranks} ranks were started on a machine with {gpus} GPU(s); "
            f"pass --nproc-per-node {gpus} to torchrun, or --device cpu to hashgnn."
        )
    if ranks > 1 and asked.index is not None:
        raise BackendError(
            f"--device is {asked}, but {ranks} ranks cannot share one GPU; "
            "pass --device cuda, and choose the GPUs with CUDA_VISIBLE_DEVICES."
        )
    return torch.device("cuda", rank if asked.index is None else asked.index)


@contextlib.contextmanager
def process_group(device: torch.device, timeout: float) -> Iterator[torch.device]:
    """Join the ranks that torchrun started, and yield this rank's device."""
    if device.type == "cuda":
        device = _own_gpu(device)
        torch.cuda.set_device(device)
    try:
        backend = "nccl" if device.type == "cuda" else "gloo"
        dist.init_process_group(backend, timeout=datetime.timedelta(seconds=timeout))
        if dist.get_rank():
            log.setLevel("WARNING")
        yield device
    except RuntimeError as error:
        if isinstance(error, BackendError) or is_out_of_memory(error):
            raise
        raise BackendError(
            f"Rank {os.environ['RANK']} stopped, and nothing was written; see whether another rank "
            f"died, or raise --timeout ({str(error).splitlines()[0]})."
        ) from error
    finally:
        if dist.is_initialized():
            dist.destroy_process_group()
