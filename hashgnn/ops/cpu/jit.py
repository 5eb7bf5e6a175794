"""How kernels are compiled and cached."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile

from hashgnn.core import hashing
from hashgnn.core.progress import log

_KEPT = "later runs load them from a cache"
_NOT_KEPT = "no folder for their cache is writable, so name one in NUMBA_CACHE_DIR"


def _fingerprint() -> str:
    """A digest of all that a kernel is built from.

    Numba's own cache looks only at the kernel's file, so it would miss a changed helper or
    constant in another file, and a change of NUMBA_BOUNDSCHECK.
    """
    digest = hashlib.blake2b(repr(numba.config.BOUNDSCHECK).encode(), digest_size=6)
    for path in [*sorted(Path(__file__).parent.glob("*.py")), Path(hashing.__file__)]:
        with contextlib.suppress(OSError):  # In a zipped or frozen package nothing can change.
            digest.update(path.read_bytes())
    return digest.hexdigest()


class _Announcer(event.Listener):
    """Says once that kernels are being compiled, which a run with a warm cache never does."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"].py_func
        if not self.announced and function.__qualname__.endswith(_FINGERPRINT):
            self.announced = True
            cached = isinstance(compilation.data["dispatcher"]._cache, _Cache)
            log.info("Compiling CPU kernels; %s.", _KEPT if cached else _NOT_KEPT)

    def on_end(self, compilation: Any) -> None:
        pass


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


class _Cache(FunctionCache):
    """Numba's disk cache, for kernels that a factory makes.

    Numba's key pickles a kernel's closure, which differs in each process when it holds helpers.
    Here the name alone tells kernels apart, so a factory must give each its own.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return signature, codegen.magic_tuple()

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all it can compile, SciPy too. These kernels call none of it.
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk costs the cache, not the result.
            super().save_overload(signature, data)


# Without Numba's runtime a kernel cannot allocate, and in exchange its slices are not reference
# counted. Those atomic counts would be shared by all threads, in the inner loops.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_FINGERPRINT = _fingerprint()
_ANNOUNCER = _Announcer()
event.register("numba:compile", _ANNOUNCER)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable."""
    function.__qualname__ += f"_{_FINGERPRINT}"  # Numba names its cache files after this.
    compiled = numba.njit(function, nogil=True, **_OPTIONS, **options)
    with contextlib.suppress(RuntimeError):  # Nowhere to write.
        compiled._cache = _Cache(function)
    return compiled


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """A function that kernels inline."""
    return numba.njit(function, **_OPTIONS, **options, forceinline=True, no_cpython_wrapper=True)
