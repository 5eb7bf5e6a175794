"""Running methods over several seeds, with a grid search on validation data."""

import itertools
import statistics
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from hashgnn.core.progress import track
from hashgnn.tasks.task import Metrics, Task


@dataclass(frozen=True)
class Entry:
    """A method in an experiment.

    Attributes:
        name: The method's name.
        settings: Its fixed settings.
        grid: For each setting to tune, the values to try.
        label: Its name in the results, if that differs from `name`.
    """

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    grid: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    label: str = ""

    def choices(self) -> list[dict[str, Any]]:
        """The complete settings for each point of the grid."""
        points = itertools.product(*self.grid.values())
        return [{**self.settings, **dict(zip(self.grid, point, strict=True))} for point in points]


def run_experiment(task: Task, entries: Sequence[Entry], seeds: Sequence[int]) -> dict[str, Any]:
    """Run every method with every seed.

    The report has each run, and the mean and standard deviation of each test metric over the seeds.
    """
    for entry in entries:
        for settings in entry.choices():
            task.check(entry.name, settings)
    runs: dict[str, list[Any]] = {entry.label or entry.name: [] for entry in entries}
    for seed, entry in track(list(itertools.product(seeds, entries)), "runs"):
        metrics, chosen = _run(task, entry, seed)
        runs[entry.label or entry.name].append({"seed": seed, "settings": chosen, "test": metrics})
    results = {
        label: {
            "mean": _combine(statistics.fmean, [run["test"] for run in found]),
            "std": _combine(statistics.pstdev, [run["test"] for run in found]),
            "runs": found,
        }
        for label, found in runs.items()
    }
    return {
        "protocol": task.protocol,
        "metric": task.metric,
        "seeds": list(seeds),
        "results": results,
    }


def _run(task: Task, entry: Entry, seed: int) -> tuple[Metrics, list[dict[str, Any]]]:
    """The test metrics averaged over folds, and the settings chosen in each fold.

    The metric "seconds" is the time for the whole grid search.
    """
    start, choices = time.perf_counter(), entry.choices()
    best: dict[int, tuple[float, Any, dict[str, Any]]] = {}
    for settings in choices:
        for fold, trial in enumerate(task.trials(entry.name, settings, seed)):
            valid = trial.valid() if len(choices) > 1 else 0.0
            if fold not in best or valid > best[fold][0]:
                best[fold] = valid, trial, settings
    metrics = _combine(statistics.fmean, [trial.test() for _, trial, _ in best.values()])
    metrics["seconds"] = time.perf_counter() - start
    return metrics, [chosen for *_, chosen in best.values()]


def _combine(how: Any, rows: list[Metrics]) -> Metrics:
    return {name: how([row[name] for row in rows]) for name in rows[0]}
