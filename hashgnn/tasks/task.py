"""The interface between the experiment runner and a task, such as link prediction."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

Metrics = dict[str, float]


class Trial(NamedTuple):
    """One method with one choice of settings on one split. Scores are computed only on demand.

    Attributes:
        valid: Computes the validation score, by which settings are chosen.
        test: Computes the test metrics. It is called only for the chosen trial.
    """

    valid: Callable[[], float]
    test: Callable[[], Metrics]


class Task(Protocol):
    """A data set with an evaluation protocol. `metric` names the score that settings maximise."""

    metric: str

    @property
    def protocol(self) -> str:
        """A description of the evaluation protocol, to be printed beside the results."""

    def check(self, name: str, settings: Mapping[str, Any]) -> None:
        """Refuse an unknown method or a bad setting before any work is done."""

    def trials(self, name: str, settings: Mapping[str, Any], seed: int) -> list[Trial]:
        """The trials of the method `name` with these settings, one for each fold."""
