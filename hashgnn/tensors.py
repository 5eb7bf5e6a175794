"""Checks on users' tensors, made before any kernel sees them."""

import contextlib
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import psutil
import torch
from torch import Tensor

from hashgnn.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")

MAX_ID = 2**31 - 1
INTEGERS = (torch.uint8, torch.int8, torch.int16, torch.int32, torch.int64)


def describe(value: Any) -> str:
    """A short phrase for an error message."""
    if not isinstance(value, Tensor):
        if hasattr(value, "node_stores"):
            return f"a whole {type(value).__name__}, not its .x or .edge_index"
        return "None" if value is None else _with_article(type(value).__name__)
    layout = "" if value.layout == torch.strided else "sparse "
    dtype = str(value.dtype).removeprefix("torch.")
    return _with_article(f"{layout}{dtype} tensor of shape {[*value.shape]}")


def _with_article(noun: str) -> str:
    return f"an {noun}" if noun.lower().startswith((*"aeio", "nd")) else f"a {noun}"


def is_dense(value: Any, ndim: int, *dtypes: torch.dtype) -> bool:
    """Whether `value` is a strided tensor of this rank and, if any are given, of these dtypes."""
    return (
        isinstance(value, Tensor)
        and value.layout == torch.strided
        and value.dim() == ndim
        and (not dtypes or value.dtype in dtypes)
    )


def count_positions(sketch: Tensor) -> int:
    """The positions in a row: eight to a byte, if it holds packed bits."""
    return sketch.size(1) * (8 if sketch.dtype == torch.uint8 else 1)


def check_same_device(**tensors: Any) -> None:
    """Refuse arguments on different devices. Arguments with no device are skipped."""
    found = ((name, getattr(t, "device", None)) for name, t in tensors.items())
    placed = [(name, device) for name, device in found if isinstance(device, torch.device)]
    for name, device in placed[1:]:
        first, expected = placed[0]
        if device != expected:
            raise InputError(
                f"{first} is on {expected} but {name} is on {device}; "
                "move them to one device with .to()."
            )


def check_pairs(name: str, pairs: Any) -> Tensor:
    """Return an integer `[2, E]` argument as a plain int64 tensor."""
    if isinstance(pairs, Tensor) and hasattr(pairs, "as_tensor"):  # PyG's EdgeIndex
        pairs = pairs.as_tensor()
    if not is_dense(pairs, 2, *INTEGERS) or pairs.size(0) != 2:
        flipped = is_dense(pairs, 2) and pairs.size(0) != 2 and pairs.size(1) == 2
        raise InputError(
            f"{name} is {describe(pairs)}; pass an integer tensor of shape [2, E]"
            + (f", such as {name}.t()." if flipped else ".")
        )
    return pairs.long()


def check_vector(name: str, vector: Any, length: int | None, per: str) -> Tensor:
    """Return an integer argument with one entry per node or edge as int64."""
    if not is_dense(vector, 1, *INTEGERS) or length not in (None, vector.numel()):
        raise InputError(
            f"{name} is {describe(vector)}; pass an integer tensor with one entry per {per}"
            + ("." if length is None else f", shape [{length}].")
        )
    return vector.long()


def total_memory(device: torch.device) -> int | None:
    """The bytes that a device has in all, where that is known."""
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
    """Refuse `size` bytes if the device's whole memory is smaller."""
    total = total_memory(device)
    if total is not None and size > total:
        raise InputError(
            f"{what} needs {size / 2**30:,.1f} GiB, but {device} has {total / 2**30:,.1f} GiB; "
            f"{remedy}."
        )


def eager(function: Callable[P, R]) -> Callable[P, R]:
    """Keep `torch.compile` from tracing into `function`.

    `torch.compiler.disable` as a decorator would import the compiler, which takes seconds.
    """

    @functools.wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        if torch.compiler.is_compiling():
            return torch.compiler.disable(function)(*args, **kwargs)
        return function(*args, **kwargs)

    return wrapper
