"""Which back end runs a primitive."""

import contextlib
import contextvars
import functools
import importlib
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any, ParamSpec, TypeVar, cast

import torch

from hashgnn.core.eager import eager
from hashgnn.core.errors import BackendError, KernelError

P = ParamSpec("P")
R = TypeVar("R")

PACKAGES = {"torch": "portable", "numba": "cpu", "triton": "cuda"}
_FASTEST = {"cpu": "numba", "cuda": "triton"}
_forced: contextvars.ContextVar[str | None] = contextvars.ContextVar("backend", default=None)
_broken: set[tuple[str, torch.device]] = set()  # Primitives whose kernels did not compile.


@contextlib.contextmanager
def backend(name: str) -> Iterator[None]:
    """Force a back end within a `with` block, in the calling thread.

    Without it, the `HASHGNN_BACKEND` environment variable decides, and then the tensors' device.

    Args:
        name: "torch" (any device), "numba" (CPU) or "triton" (CUDA).

    Raises:
        BackendError: If the back end cannot run, with the reason.
    """
    _require(name, None)
    token = _forced.set(name)
    try:
        yield
    finally:
        _forced.reset(token)


def backend_for(device: torch.device) -> str:
    """The name of the back end that would run on `device` now."""
    if not (name := _forced_name()):
        return _automatic(device)
    _require(name, device)
    return name


@functools.cache
def obstacle(name: str, device: torch.device | None) -> str | None:
    """Why a back end cannot run on `device` (on any, for None), or None if it can."""
    try:
        module = _load(name)
    except (ImportError, AttributeError, TypeError) as error:  # Its compiler is absent or changed.
        return f"importing it failed ({error})"
    return None if device is None else module.obstacle(device)


def needs_last_collection() -> bool:
    """Whether Triton's bindings are loaded. They report leaks if Python exits uncollected."""
    return any(name.endswith("._C.libtriton") for name in sys.modules)


def primitive(definition: Callable[P, R]) -> Callable[P, R]:
    """Turn a portable definition into a call of its namesake in the chosen back end."""

    @functools.wraps(definition)
    def call(first: Any, *args: Any, **kwargs: Any) -> Any:
        name, forced, device = definition.__name__, _forced_name(), first.device
        module = _load(backend_for(device) if forced else _automatic(device))
        if forced or (name, device) not in _broken:
            try:
                return getattr(module, name)(first, *args, **kwargs)
            except KernelError as error:
                if forced:
                    raise
                _broken.add((name, device))
                warnings.warn(
                    f"{error} hashgnn uses torch's slower operations for {name} instead. Please "
                    "report this message, with the output of `hashgnn info`.",
                    stacklevel=2,
                )
        return getattr(_load("torch"), name)(first, *args, **kwargs)

    return eager(cast(Callable[P, R], call))


def _forced_name() -> str | None:
    return _forced.get() or os.environ.get("HASHGNN_BACKEND")


@functools.cache
def _load(name: str) -> ModuleType:
    return importlib.import_module(f"hashgnn.ops.{PACKAGES[name]}")


def _require(name: str, device: torch.device | None) -> None:
    if name not in PACKAGES:
        raise BackendError(
            f"There is no back end {name!r}; give hashgnn.backend() or HASHGNN_BACKEND "
            f"one of {', '.join(PACKAGES)}."
        )
    if reason := obstacle(name, device):
        raise BackendError(f"The {name} back end cannot run: {reason}; use the torch back end.")


@functools.cache
def _automatic(device: torch.device) -> str:
    """The fastest back end for `device`. The cache also keeps the warning to one."""
    name = _FASTEST.get(device.type)
    if name is None:
        reason = "there are no fused kernels for this device"
    elif problem := obstacle(name, device):
        reason = f"{name} cannot run, because {problem}"
    else:
        return name
    warnings.warn(f"hashgnn uses its slower torch back end on {device}: {reason}.", stacklevel=2)
    return "torch"
