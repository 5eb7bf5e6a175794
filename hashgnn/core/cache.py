"""A small thread-safe cache for objects that are costly to build."""

import contextlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

T = TypeVar("T")


class Cache(Generic[T]):
    """A least-recently-used cache of at most `size` values.

    Threads that ask for the same missing key share one build, and a hit never waits for a build.
    """

    def __init__(self, size: int) -> None:
        self.size, self._building = size, threading.Lock()
        self._kept: OrderedDict[Hashable, T] = OrderedDict()

    def get(self, key: Hashable, build: Callable[[], T]) -> T:
        """The value for `key`, which `build()` makes if it is not cached."""
        with contextlib.suppress(KeyError):
            self._kept.move_to_end(key)
            return self._kept[key]
        with self._building:
            if key not in self._kept:
                while len(self._kept) >= self.size:  # Evict first, so as never to exceed `size`.
                    self._kept.popitem(last=False)
                self._kept[key] = build()
            return self._kept[key]
