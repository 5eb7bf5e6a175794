"""A cache of results by input tensor, so that a training loop sketches each graph only once."""

import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor

from hashgnn.inputs.graph import Graph

T = TypeVar("T")


class Memo:
    """Remembers results for the last few inputs: enough for some folds, validation and test.

    A tensor matches if it is the same object and its version counter shows no in-place write.
    Inputs are not kept alive, and a copied or pickled memo is empty.
    """

    SIZE = 8

    def __init__(self) -> None:
        self._entries: list[tuple[list[Any], Any]] = []

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Memo, ()

    def get(self, inputs: Sequence[Any], compute: Callable[[], T]) -> T:
        """The cached result for `inputs`, or else that of `compute()`, run without gradients."""
        stamps = [_stamp(value) for value in inputs]
        self._entries = [entry for entry in self._entries if all(map(_alive, entry[0]))]
        for known, result in self._entries:
            if len(known) == len(stamps) and all(map(_same, known, stamps)):
                return result
        # A result made in inference mode could not be used in training later.
        with torch.inference_mode(False), torch.no_grad():
            result = compute()
        if None not in stamps:
            self._entries = [*self._entries, (stamps, result)][-self.SIZE :]
        return result


def _stamp(value: Any) -> tuple[Any, Any] | None:
    """A cache key: a weak reference and a version. None if changes could not be detected."""
    if value is None or isinstance(value, int | str):
        return None, value
    if isinstance(value, Graph):
        return weakref.ref(value), 0
    if isinstance(value, Tensor) and not value.is_inference():
        return weakref.ref(value), (value._version, value.device)
    return None


def _alive(stamp: Any) -> bool:
    return stamp[0] is None or stamp[0]() is not None


def _same(a: Any, b: Any) -> bool:
    return b is not None and (a[0] and a[0]()) is (b[0] and b[0]()) and a[1] == b[1]
