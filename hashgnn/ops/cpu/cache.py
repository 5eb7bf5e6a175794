"""The disk cache of compiled kernels. It overrides private parts of Numba's cache.

Importing this module fails if those parts are gone or take other arguments. Any other error in
loading or saving a kernel only means that it is compiled again, and never changes a result.
"""

import contextlib
import hashlib
import inspect
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


def _overriding(cls: Any) -> Any:
    """Refuse a class unless its base has each of its methods, with the same parameters."""
    for name, method in vars(cls).items():
        if inspect.isfunction(method):
            theirs = inspect.signature(getattr(cls.__base__, name))
            if list(theirs.parameters) != list(inspect.signature(method).parameters):
                raise TypeError(f"{cls.__base__.__name__}.{name} now takes {theirs}")
    return cls


@_overriding
class _CheckedFiles(IndexDataCacheFile):
    """Cache files with checksums. A damaged file counts as missing, so its kernel is recompiled."""

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # Unpickling raises many unrelated types.
            return {}

    def _save_data(self, name: str, data: Any) -> None:
        payload = self._dump(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(hashlib.blake2b(payload).digest() + payload)

    def _load_data(self, name: str) -> Any:
        stored = Path(self._data_path(name)).read_bytes()
        sound = hashlib.blake2b(stored[64:]).digest() == stored[:64]
        return pickle.loads(stored[64:]) if sound else None


@_overriding
class KernelCache(FunctionCache):
    """Numba's disk cache, changed to work for kernels that are closures made by a factory function.

    Numba's cache key includes a pickle of the closure, which differs in each process if it holds
    other compiled functions. This key uses the kernel's name instead, so a factory must give each
    kernel a unique name.
    """

    def __init__(self, py_func: Callable[..., Any]) -> None:
        super().__init__(py_func)
        self._cache_file.__class__ = _CheckedFiles
        self._kernel_name = py_func.__qualname__

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        return self._kernel_name, sig, codegen.magic_tuple()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The stored kernel if it has this name and these argument types, and otherwise None."""
        with contextlib.suppress(Exception):
            try:
                # Numba's public method first imports every library that it can compile calls to,
                # SciPy included. Our kernels need none of them.
                found = self._load_overload(sig, target_context)
            except Exception:
                found = super().load_overload(sig, target_context)
            wanted = self._kernel_name, tuple(getattr(sig, "args", sig))
            if found is not None and (found.fndesc.qualname, found.signature.args) == wanted:
                return found
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):  # The disk may be full, or Numba may have changed.
            super().save_overload(sig, data)
