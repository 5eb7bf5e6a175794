"""The kernels' disk cache, which overrides private parts of Numba's.

Importing this fails if those parts are gone or take other arguments. Whatever else goes wrong while
a kernel is loaded or saved costs the cache, and never the result.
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
    """Takes a damaged file for a missing one, which is then compiled and written anew."""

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
    """Numba's disk cache, for kernels that a factory makes.

    Numba's key pickles a kernel's closure, which differs in each process when it holds helpers.
    Here the name alone tells kernels apart, so a factory must give each its own.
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
                # Numba would first import all it can compile, SciPy too. Kernels call none of it.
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
