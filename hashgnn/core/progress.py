"""Progress reports from long computations.

The library prints nothing itself. The command line installs a listener that shows the progress.
"""

import contextlib
import contextvars
import logging
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, int, int], None]  # Called with (unit, done, total).

log = logging.getLogger("hashgnn")
_listener: contextvars.ContextVar[Listener | None] = contextvars.ContextVar(
    "listener", default=None
)


@contextlib.contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send progress to `listener` within the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(unit: str, done: int, total: int) -> None:
    """Tell the current listener, if there is one, that `done` of `total` units are finished."""
    if listener := _listener.get():
        listener(unit, done, total)


def track(items: Collection[T], unit: str) -> Iterator[T]:
    """Yield the items, and report progress as each is finished."""
    for done, item in enumerate(items):
        report(unit, done, len(items))
        yield item
    report(unit, len(items), len(items))
