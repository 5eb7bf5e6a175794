"""Compiling a Triton kernel for sm_80, as a launch with given arguments would."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource, make_backend
from triton.runtime.jit import create_function_from_signature

TARGET = GPUTarget("cuda", 80, 32)
_compiled: dict[tuple[Any, str], Any] = {}
_scalars = {"fp32": "f4", "i32": "i4", "i64": "i8", "u32": "u4", "u64": "u8", "u1": "u1"}


def compile_kernel(
    function: Any, args: Sequence[Any], kwargs: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """The variant that Triton's binder picks for a call, and the arguments left for run time."""
    backend = make_backend(TARGET)
    binder = create_function_from_signature(function.signature, function.params, backend)
    bound, specialization, options = binder(*args, **kwargs)
    key = function, str((specialization, options))
    if key not in _compiled:
        options, *source = function._pack_args(backend, kwargs, bound, specialization, options)
        _compiled[key] = triton.compile(ASTSource(function, *source), TARGET, vars(options))
    arguments = {
        name: value if kind.startswith("*") else np.array([value], _scalars[kind])
        for (name, value), (kind, _) in zip(bound.items(), specialization, strict=True)
        if kind != "constexpr"
    }
    return _compiled[key], arguments
