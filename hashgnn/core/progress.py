"""How long work reports on itself. The library prints nothing; the command line listens."""

import contextlib
import contextvars
import logging
from collections.abc import Callable, Collection, Iterator
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, int, int], None]  # What is counted, how many are done, and of how many.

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
    if listener := _listener.get():
        listener(unit, done, total)


def track(items: Collection[T], unit: str) -> Iterator[T]:
    """Iterate, and report each step."""
    for done, item in enumerate(items):
        report(unit, done, len(items))
        yield item
    report(unit, len(items), len(items))
