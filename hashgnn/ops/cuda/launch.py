"""The one launcher, and the tile of rows x columns that most kernels work on."""

import contextlib
import inspect
from collections.abc import Callable
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

# With four warps a thread holds four adjacent columns, one 128-bit load, and half a warp a row.
ROWS = tl.constexpr(8)
COLUMNS = tl.constexpr(64)

# Unfused, a float product and sum round as they do on the CPU.
OPTIONS = {"num_warps": 4, "enable_fp_fusion": False}


def kernel(function: Callable[..., None]) -> Any:
    """`triton.jit`, without a fresh compilation for each size that is 1 or a multiple of 16."""
    parameters = inspect.signature(function).parameters.values()
    sizes = [p.name for p in parameters if p.annotation is tl.int64]
    return triton.jit(function, do_not_specialize=sizes)


def launch(kernel: Any, programs: int, *args: Any, **constants: Any) -> None:
    """Run a kernel on its tensors' GPU, and so on torch's current stream for that GPU."""
    if programs == 0:
        return
    device = args[0].device
    args = tuple(arg.contiguous() if isinstance(arg, Tensor) else arg for arg in args)
    with torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext():
        start(kernel, programs, args, constants)


def start(kernel: Any, programs: int, args: tuple[Any, ...], constants: dict[str, Any]) -> None:
    """Where control passes to Triton. Checks that need no GPU intercept it."""
    kernel[(programs,)](*args, **constants, **OPTIONS)


def launch_tiles(kernel: Any, rows: int, out: Tensor, *args: Any, **constants: Any) -> Tensor:
    """Run `kernel(out, *args, rows, width, ALIGN)` over the tiles of a matrix as wide as `out`.

    The grid has one axis, because the others end at 65,535.
    """
    width = out.size(1)
    programs = triton.cdiv(rows, ROWS.value) * triton.cdiv(width, COLUMNS.value)
    launch(kernel, programs, out, *args, rows, width, ALIGN=alignment(width), **constants)
    return out


def alignment(width: int) -> int:
    """A factor of the width that lets the compiler use vector loads."""
    return 1 if width % 4 else 4


@triton.jit
def tile(width: tl.tensor, ALIGN: tl.constexpr) -> Any:
    """This program's 64-bit row numbers `[ROWS, 1]`, its columns `[1, COLUMNS]`, and the width."""
    program = tl.program_id(0).to(tl.int64)
    across = (width + COLUMNS - 1) // COLUMNS
    rows = program // across * ROWS + tl.arange(0, ROWS)
    columns = program % across * COLUMNS + tl.arange(0, COLUMNS)
    return rows[:, None], columns[None, :], width // ALIGN * ALIGN
