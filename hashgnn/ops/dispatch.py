"""Choosing the back end that runs a primitive, and falling back to torch if its kernel fails."""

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
    """Force hashgnn to use one back end within a `with` block, in the calling thread.

    A back end is an implementation of the library's inner loops. Outside such a block, the
    `HASHGNN_BACKEND` environment variable names it. If that is not set, the tensors' device
    decides: Numba on the CPU, Triton on CUDA, and plain torch on other devices or where those
    cannot run. A forced back end raises an error instead of falling back to torch.

    Args:
        name: "torch" (any device), "numba" (CPU) or "triton" (CUDA).

    Raises:
        BackendError: If the back end is unknown or cannot be imported, or, inside the block, if it
            cannot run on the tensors' device. The message gives the reason.

    Examples:
        >>> minhash, x = hashgnn.lsh.MinHash(16), torch.eye(3)
        >>> with hashgnn.backend("torch"):
        ...     z = minhash(x)
        >>> torch.equal(z, minhash(x))  # The default back end gives the same sketch.
        True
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
    """Why a back end cannot run on `device`, or None if it can.

    With `device=None`, this checks only that the back end can be imported.
    """
    try:
        module = _load(name)
    except (ImportError, AttributeError, TypeError) as error:  # Its compiler is absent or changed.
        return f"importing it failed ({error})"
    return None if device is None else module.obstacle(device)


def needs_last_collection() -> bool:
    """Whether Python must run its final garbage collection at exit.

    It must once Triton's bindings are loaded, because they report leaks if it is skipped.
    """
    return any(name.endswith("._C.libtriton") for name in sys.modules)


def primitive(definition: Callable[P, R]) -> Callable[P, R]:
    """Wrap a function of `portable`, so that a call runs the chosen back end's version of it.

    If a kernel fails to compile or load, the wrapper warns and from then on uses the portable
    version on that device. With a forced back end it raises the `KernelError` instead.
    """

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
    """Raise `BackendError` unless the back end exists and can run on `device`."""
    if name not in PACKAGES:
        raise BackendError(
            f"There is no back end {name!r}; give hashgnn.backend() or HASHGNN_BACKEND "
            f"one of {', '.join(PACKAGES)}."
        )
    if reason := obstacle(name, device):
        raise BackendError(f"The {name} back end cannot run: {reason}; use the torch back end.")


@functools.cache
def _automatic(device: torch.device) -> str:
    """The fastest back end that can run on `device`. It is cached, so it warns only once."""
    name = _FASTEST.get(device.type)
    if name is None:
        reason = "there are no fused kernels for this device"
    elif problem := obstacle(name, device):
        reason = f"{name} cannot run, because {problem}"
    else:
        return name
    warnings.warn(f"hashgnn uses its slower torch back end on {device}: {reason}.", stacklevel=2)
    return "torch"
