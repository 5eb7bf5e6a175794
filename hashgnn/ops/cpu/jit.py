"""The decorators that compile Numba kernels, and their compiler options.

The private parts of Numba that are used here only save time. If one is missing, `numba.njit` still
compiles the same kernel in the ordinary way.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from hashgnn.core import hashing
from hashgnn.core.progress import log

_KEPT = "later runs load them from a cache"
_NOT_KEPT = "no folder for their cache is writable, so name one in NUMBA_CACHE_DIR"
_CHANGED = "they cannot be cached with this release of Numba"


def _known(**options: Any) -> dict[str, Any]:
    """Keep the options that this Numba accepts. Others would fail only at a kernel's first call."""
    known = {}
    for name, value in options.items():
        with contextlib.suppress(Exception):
            from numba.core.compiler import Flags
            from numba.core.cpu import CPUTargetOptions

            CPUTargetOptions.parse_as_flags(Flags(), {name: value})
            known[name] = value
    return known


def _fingerprint() -> str:
    """A digest of all that a kernel is built from.

    Numba's own cache looks only at the kernel's file, so it would miss a changed helper or
    constant in another file, and a change of NUMBA_BOUNDSCHECK or of the options.
    """
    settings = getattr(numba.config, "BOUNDSCHECK", None), _OPTIONS, _INLINED
    digest = hashlib.blake2b(repr(settings).encode(), digest_size=6)
    for path in [*sorted(Path(__file__).parent.glob("*.py")), Path(hashing.__file__)]:
        with contextlib.suppress(OSError):  # In a zipped or frozen package nothing can change.
            digest.update(path.read_bytes())
    return digest.hexdigest()


class _Announcer:
    """Logs one message when the first kernel starts to compile, so none with a warm cache."""

    announced = False
    outlook = _KEPT

    def notify(self, event: Any) -> None:
        with contextlib.suppress(Exception):  # If Numba's events change, only the message is lost.
            if self.announced or not event.is_start:
                return
            if event.data["dispatcher"].py_func.__qualname__.endswith(_FINGERPRINT):
                self.announced = True
                log.info("Compiling CPU kernels; %s.", self.outlook)

    def listen(self) -> None:
        with contextlib.suppress(Exception):
            from numba.core import event

            hooks = dict.fromkeys(("on_start", "on_end"), staticmethod(self.notify))
            event.register("numba:compile", type("Listener", (event.Listener,), hooks)())


def _cache(compiled: Any, function: Callable[..., Any]) -> str:
    """Give a kernel its disk cache if possible, and return the log text that says how that went.

    Numba's own cache is not used as a fallback. Only its private scheme for naming files would keep
    it from loading a stale kernel whose helpers have changed.
    """
    try:
        from hashgnn.ops.cpu.cache import KernelCache

        if not hasattr(compiled, "_cache"):
            return _CHANGED
        compiled._cache = KernelCache(function)
    except RuntimeError:  # There is nowhere to write.
        return _NOT_KEPT
    except Exception:
        return _CHANGED
    return _KEPT


# Without Numba's runtime a kernel cannot allocate, and in exchange its slices are not reference
# counted. Those atomic counts would be shared by all threads, in the inner loops.
_OPTIONS = {"error_model": "numpy"} | _known(_nrt=False, no_cfunc_wrapper=True)
_INLINED = _known(forceinline=True, no_cpython_wrapper=True)
_FINGERPRINT = _fingerprint()
_ANNOUNCER = _Announcer()
_ANNOUNCER.listen()


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, release the GIL, and cache on disk where a folder is writable."""
    function.__qualname__ += f"_{_FINGERPRINT}"  # Numba names its cache files after this.
    compiled = numba.njit(function, nogil=True, **_OPTIONS, **options)
    _ANNOUNCER.outlook = _cache(compiled, function)
    return compiled


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that only kernels call, and that is inlined into them."""
    return numba.njit(function, **_OPTIONS, **_INLINED, **options)
