"""Launching Triton kernels, and dividing a matrix among their programs.

Most kernels give each program a tile, which is a block of rows and columns. Others give each warp a
strip, which is some adjacent columns of one row.
"""

import contextlib
import inspect
import re
import subprocess
from collections.abc import Callable
from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor
from triton.errors import TritonError

from hashgnn.core.errors import KernelError, is_out_of_memory

# The usual tile, for four warps. A kernel that reads whole rows gives a thread four adjacent
# columns, one 128-bit load.
ROWS = tl.constexpr(8)
COLUMNS = tl.constexpr(64)

# Without fused multiply-add, floats round as they do on the CPU.
OPTIONS = {"enable_fp_fusion": False}

# What Triton, its compiler passes, ptxas, the C compiler and the driver raise.
_FAILURES = TritonError, RuntimeError, subprocess.SubprocessError, OSError
# Messages of faults in an earlier kernel. After one, nothing more runs on the GPU, so a fallback to
# torch would not help.
_FAULTS = r"illegal|misaligned|device-side assert|launch failure|ECC"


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
        try:
            start(kernel, programs, args, constants)
        except _FAILURES as error:
            if is_out_of_memory(error) or re.search(_FAULTS, str(error)):
                raise
            raise KernelError(_failure(kernel, device, error)) from error


def _failure(kernel: Any, device: torch.device, error: BaseException) -> str:
    """The message of the `KernelError` for a kernel that did not compile or load."""
    # The error arose in a function that the kernel calls, so find its root cause.
    while isinstance(error, TritonError) and error.__cause__ is not None:
        error = error.__cause__
    gpu = torch.cuda.get_device_properties(device).name if device.type == "cuda" else device
    return (
        f"The kernel {kernel.__name__} does not compile or load on {gpu}, with Triton "
        f"{triton.__version__} and torch {torch.__version__} "
        f"({type(error).__name__}: {' '.join(str(error).split())[-300:]})."
    )


def start(kernel: Any, programs: int, args: tuple[Any, ...], constants: dict[str, Any]) -> None:
    """Hand the launch to Triton. Checks that run without a GPU replace this function."""
    kernel[(programs,)](*args, **options(constants, amd=bool(torch.version.hip)))


def options(constants: dict[str, Any], amd: bool) -> dict[str, Any]:
    """The keyword arguments of a launch. `maxnreg` is dropped on AMD, as only NVIDIA accepts it."""
    return {k: v for k, v in (constants | OPTIONS).items() if not (amd and k == "maxnreg")}


def launch_tiles(kernel: Any, rows: int, out: Tensor, *args: Any, **constants: Any) -> Tensor:
    """Run `kernel(out, *args, rows, width, ALIGN)` over the tiles of a matrix as wide as `out`.

    The grid has one axis, because the others end at 65,535. A kernel with a tile of its own gets
    `HEIGHT` and `BREADTH` among its constants.
    """
    width = out.size(1)
    height, breadth = constants.get("HEIGHT", ROWS.value), constants.get("BREADTH", COLUMNS.value)
    programs = triton.cdiv(rows, height) * triton.cdiv(width, breadth)
    launch(kernel, programs, out, *args, rows, width, ALIGN=alignment(width), **constants)
    return out


def launch_strips(
    kernel: Any, rows: int, out: Tensor, *args: Any, widest: int, **constants: Any
) -> Tensor:
    """Run `kernel(out, *args, width, BREADTH)` with one warp for each strip of each row.

    This suits a kernel that computes much for each entry that it reads. Each thread handles several
    columns, so the read, and any other work that is the same for all columns, is done once for them
    all.
    """
    width, breadth = out.size(1), warp_breadth(out.size(1), widest)
    programs = rows * triton.cdiv(width, breadth)
    launch(kernel, programs, out, *args, width, BREADTH=breadth, num_warps=1, **constants)
    return out


def warp_breadth(width: int, widest: int) -> int:
    """How many of `width` columns one warp takes: a power of 2 from 32 up to `widest`."""
    return min(widest, max(32, triton.next_power_of_2(width)))


def alignment(width: int) -> int:
    """A factor of the width that lets the compiler use vector loads."""
    return 1 if width % 4 else 4


@triton.jit
def tile(
    width: tl.tensor,
    ALIGN: tl.constexpr,
    HEIGHT: tl.constexpr = ROWS,
    BREADTH: tl.constexpr = COLUMNS,
) -> Any:
    """This program's int64 row numbers `[HEIGHT, 1]`, column numbers `[1, BREADTH]`, and the width.

    The width has the same value, but is computed so that the compiler knows it to be a multiple of
    `ALIGN`.
    """
    program = tl.program_id(0).to(tl.int64)
    across = (width + BREADTH - 1) // BREADTH
    rows = program // across * HEIGHT + tl.arange(0, HEIGHT)
    columns = program % across * BREADTH + tl.arange(0, BREADTH)
    return rows[:, None], columns[None, :], width // ALIGN * ALIGN


@triton.jit
def strip(item: tl.tensor, width: tl.tensor, BREADTH: tl.constexpr) -> Any:
    """The row of a work item, and its columns `[BREADTH]`."""
    across = ((width + BREADTH - 1) // BREADTH).to(tl.int32)
    return item // across, item % across * BREADTH + tl.arange(0, BREADTH)
