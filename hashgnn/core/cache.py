"""`Cache`: the latest few of some costly things."""

import contextlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Cache(Generic[T]):
    """Threads that ask for one key at once share one build, and a hit never waits for a build."""

    def __init__(self, size: int) -> None:
        self.size, self._building = size, threading.Lock()
        self._kept: OrderedDict[Hashable, T] = OrderedDict()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        with contextlib.suppress(KeyError):
            self._kept.move_to_end(key)
            return self._kept[key]
        with self._building:
            if key not in self._kept:
                while len(self._kept) >= self.size:  # First, so that no more are ever held.
                    self._kept.popitem(last=False)
                self._kept[key] = build()
            return self._kept[key]
