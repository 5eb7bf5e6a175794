"""The one launcher, and the tile of rows x columns that most kernels work on."""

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

# Unfused, a float product and sum round as they do on the CPU.
OPTIONS = {"enable_fp_fusion": False}

# What Triton, its compiler passes, ptxas, the C compiler and the driver raise.
_FAILURES = TritonError, RuntimeError, subprocess.SubprocessError, OSError
# After one of these, from an earlier kernel, nothing more runs on the GPU.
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
    while isinstance(error, TritonError) and error.__cause__ is not None:  # It lies in a helper.
        error = error.__cause__
    gpu = torch.cuda.get_device_properties(device).name if device.type == "cuda" else device
    return (
        f"The kernel {kernel.__name__} does not compile or load on {gpu}, with Triton "
        f"{triton.__version__} and torch {torch.__version__} "
        f"({type(error).__name__}: {' '.join(str(error).split())[-300:]})."
    )


def start(kernel: Any, programs: int, args: tuple[Any, ...], constants: dict[str, Any]) -> None:
    """Where control passes to Triton. Checks that need no GPU intercept it."""
    kernel[(programs,)](*args, **options(constants, amd=bool(torch.version.hip)))


def options(constants: dict[str, Any], amd: bool) -> dict[str, Any]:
    """A launch's keywords. Only NVIDIA's compiler takes a cap on registers."""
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

    This suits a kernel that computes much on each entry that it reads: the read, and all else that
    is the same for every column, then serves several columns in each thread.
    """
    width, breadth = out.size(1), warp_breadth(out.size(1), widest)
    programs = rows * triton.cdiv(width, breadth)
    launch(kernel, programs, out, *args, width, BREADTH=breadth, num_warps=1, **constants)
    return out


def warp_breadth(width: int, widest: int) -> int:
    """How many of `width` columns one warp takes."""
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
    """This program's 64-bit rows `[HEIGHT, 1]`, its columns `[1, BREADTH]`, and the width."""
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
