"""`Model`: a trained head together with the graph that it scores pairs on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import generator
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets
from hashgnn.links.candidates import Shortlists, list_length
from hashgnn.links.content import Content
from hashgnn.links.examples import make_examples
from hashgnn.links.head import fit_head
from hashgnn.links.history import History, Past, checkpoints
from hashgnn.links.problem import Problem
from hashgnn.links.snapshot import Snapshot, content_of

_CHUNK = {"cpu": 2**14, "other": 2**18}  # Pairs described at a time.


@dataclass(frozen=True, eq=False)
class Model:
    """What is derived from the graph is built when it is first needed, and never stored."""

    version: ClassVar[int] = 2
    exact_targets: ClassVar[int] = 2000  # Up to here, `recommend` scores every target.

    problem: Problem
    head: Any
    dim: int
    seed: int

    @classmethod
    def fit(cls, problem: Problem, num_folds: int, dim: int, seed: int) -> Self:
        _refuse_trivial(problem)
        rng, content = generator(seed, "folds"), content_of(problem, dim, seed)
        head = fit_head(make_examples(problem, content, num_folds, dim, seed, rng), rng)
        model = cls(problem, head, dim, seed)
        vars(model)["content"] = content
        return model

    def on(self, problem: Problem) -> Self:
        model = replace(self, problem=problem)
        if problem.x is self.problem.x and "content" in vars(self):
            vars(model)["content"] = self.content
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("problem", "head", "dim", "seed")}

    @cached_property
    def content(self) -> Content | None:
        return content_of(self.problem, self.dim, self.seed)

    @cached_property
    def snapshot(self) -> Snapshot:
        return Snapshot(self.problem, self.content, self.dim, self.seed)

    @cached_property
    def history(self) -> History | None:
        return None if self.problem.times is None else History(self.problem)

    def score(self, pairs: Tensor, moments: Tensor | None = None) -> Tensor:
        """The scores of any pairs, each from its own moment or all from after the last event."""
        if self.problem.symmetric:  # So that not even the rounding depends on their direction.
            pairs = pairs.sort(0).values
        out, order = (
            pairs.new_empty(pairs.size(1), dtype=torch.float32),
            pairs[0].argsort(stable=True),
        )
        if moments is None or self.problem.times is None:
            return out.index_put_((order,), self.score_runs(pairs[:, order]))
        cuts = checkpoints(self.problem.times).to(pairs.device)
        starts = cuts[torch.searchsorted(cuts, moments, right=True) - 1][order]
        for start in track(starts.unique().tolist(), "checkpoints"):
            some = order[starts == start]
            snapshot = Snapshot(self.problem.until(start), self.content, self.dim, self.seed)
            out[some] = self._scores(snapshot, pairs[:, some], moments[some])
        return out

    def score_runs(self, pairs: Tensor) -> Tensor:
        """`score` up to rounding, for pairs that are grouped by source."""
        return self._scores(self.snapshot, pairs, None)

    def shortlists(
        self, k: int, allowed: Tensor, repeats: bool, blocked: Sets | None
    ) -> Callable[[Tensor], Sets]:
        """A function from some sources to the `Sets` of their candidates."""
        length = max(list_length(self.problem.num_nodes), 3 * k)
        return Shortlists(self.snapshot, length, allowed, repeats, blocked)

    def _scores(self, snapshot: Snapshot, pairs: Tensor, moments: Tensor | None) -> Tensor:
        live = torch.full_like(pairs[0], moments is not None, dtype=torch.bool)
        if moments is None:
            moments = torch.full_like(pairs[0], self.problem.links.size(1))
        out = torch.empty_like(live, dtype=torch.float32)
        step = _CHUNK.get(pairs.device.type, _CHUNK["other"])
        for span in (slice(start, start + step) for start in range(0, len(out), step)):
            past = Past(self.history, moments[span], live[span]) if self.history else None
            out[span] = self.head(*snapshot.describe(pairs[:, span].contiguous(), past))
        return out


def _refuse_trivial(problem: Problem) -> None:
    links, ways = problem.links.size(1), 1 + problem.symmetric
    pairs = len(problem.sources) * (len(problem.targets) - (not problem.two_sided)) // ways
    free = pairs - links if problem.times is None else pairs - 1
    if links < 2 or free < 1:
        raise InputError(
            f"The graph has {links} edge(s) and {max(free, 0)} non-edge(s) to learn from; "
            "LinkPredictor needs at least two and one."
        )
