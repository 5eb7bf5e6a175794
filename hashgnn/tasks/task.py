"""What an experiment needs from a task."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

Metrics = dict[str, float]


class Trial(NamedTuple):
    """One method with one choice of settings on one split. Nothing is scored until it is asked for.

    Settings are chosen by `valid`. Only the chosen trial's `test` is ever called.
    """

    valid: Callable[[], float]
    test: Callable[[], Metrics]


class Task(Protocol):
    metric: str

    @property
    def protocol(self) -> str:
        """How the numbers came about, to be printed beside them."""

    def check(self, name: str, settings: Mapping[str, Any]) -> None:
        """Refuse an unknown method or a bad setting before any work is done."""

    def trials(self, name: str, settings: Mapping[str, Any], seed: int) -> list[Trial]:
        """One trial for each fold."""
