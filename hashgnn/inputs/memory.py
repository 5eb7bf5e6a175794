"""Refusing work that cannot fit on its device."""

import contextlib
import functools
from pathlib import Path

import psutil
import torch

from hashgnn.core.errors import InputError


def total_memory(device: torch.device) -> int | None:
    """A device's total memory in bytes, or None if it is unknown."""
    if device.type == "cuda":
        return torch.cuda.get_device_properties(device).total_memory
    return _host_memory() if device.type == "cpu" else None


@functools.cache
def _host_memory() -> int:
    total = psutil.virtual_memory().total
    with contextlib.suppress(OSError, ValueError):  # A container may be allowed less.
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total


def check_memory(size: int, device: torch.device, what: str, remedy: str) -> None:
    """Raise `InputError` if `size` bytes exceed the device's total (not its free) memory."""
    total = total_memory(device)
    if total is not None and size > total:
        raise InputError(
            f"{what} needs {size / 2**30:,.1f} GiB, but {device} has {total / 2**30:,.1f} GiB; "
            f"{remedy}."
        )


def check_room(rows: int, dim: int, itemsize: float, device: torch.device) -> None:
    """Refuse a `[rows, dim]` result that, with its hash keys, cannot fit on the device."""
    size = int((rows * itemsize + 32) * dim)
    check_memory(size, device, f"Sketching {rows} rows with dim={dim}", "lower dim")
