"""Compiling a Triton kernel for sm_80, as a launch with given arguments would."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import triton
from torch import Tensor

from tests.gpu import driver

_scalars = {"fp32": "f4", "i32": "i4", "i64": "i8", "u32": "u4", "u64": "u8", "u1": "u1"}


def compile_kernel(
    function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The variant that Triton's JIT picks for a call, and the arguments left for run time.

    With REAL_LAUNCHER=1, Triton also builds its launcher in C, and launches on the mock driver.
    """
    triton.runtime.driver.set_active(driver.mocked())
    if os.environ.get("REAL_LAUNCHER"):
        before = driver.launches()
        compiled = function[(1,)](*args, **kwargs)
        assert driver.launches() == before + 1
    else:
        compiled = function.warmup(*args, grid=(1,), **kwargs)
    given, source = dict(zip(function.arg_names, args, strict=False)) | {**kwargs}, compiled.src
    arguments = {
        name: given[name]
        if isinstance(given[name], Tensor)
        else np.array([given[name]], _scalars[kind])
        for name, kind in source.signature.items()
        if kind != "constexpr" and name not in source.constants  # Triton 3.2 lists them apart.
    }
    return compiled, arguments
