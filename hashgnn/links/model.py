"""The fitted state of a `LinkPredictor`: a trained head, and the graph that it scores pairs on."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from hashgnn.core.cache import Cache
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import generator
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets
from hashgnn.links.evidence.content import Content
from hashgnn.links.evidence.history import History, Past, checkpoints
from hashgnn.links.evidence.snapshot import (
    FEATURES_2,
    Snapshot,
    content_of,
    evidence_for,
    usual_weight,
)
from hashgnn.links.graph.node_types import UNKNOWN
from hashgnn.links.graph.problem import Problem
from hashgnn.links.serving.candidates import Shortlists, list_length
from hashgnn.links.training.examples import make_examples
from hashgnn.links.training.head import fit_head

_CHUNK = {"cpu": 2**17, "other": 2**18}  # Pairs whose features are computed at a time.
# Cache sizes: snapshots of earlier moments, and `Shortlists` (one per list length and node type).
_SNAPSHOTS, _GUIDES = 2, 4


@dataclass(frozen=True, eq=False)
class Model:
    """A trained head and a graph. Tables derived from the graph are built lazily, and never saved.

    Attributes:
        version: The version of the pair features, which a file's header calls "features".
        problem: The graph.
        head: The network that maps pair features to a score.
        evidence: The names of the groups of pair features that the head was trained on. Pickles of
            version 2 lack this field, and so get the default.
    """

    version: ClassVar[int] = 3
    exact_targets: ClassVar[int] = 2000  # `recommend` uses shortlists only with more targets.

    problem: Problem
    head: Any
    dim: int
    seed: int
    evidence: tuple[str, ...] = FEATURES_2

    @classmethod
    def fit(cls, problem: Problem, num_folds: int, dim: int, seed: int) -> Self:
        _refuse_trivial(problem)
        rng, content = generator(seed, "folds"), content_of(problem, dim, seed)
        examples = make_examples(problem, content, num_folds, dim, seed, rng)
        head = fit_head(examples, problem.links.size(1), rng)
        model = cls(problem, head, dim, seed, evidence_for(problem))
        vars(model)["content"] = content
        return model

    def on(self, problem: Problem) -> Self:
        """The same head on another graph. `content` is reused if the features are the same."""
        model = replace(self, problem=problem)
        if problem.x is self.problem.x and "content" in vars(self):
            vars(model)["content"] = self.content
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("problem", "head", "dim", "seed", "evidence")
        }

    @cached_property
    def content(self) -> Content | None:
        return content_of(self.problem, self.dim, self.seed)

    @property
    def snapshot(self) -> Snapshot:
        return self._cache("graph", 1).get(None, lambda: self._snapshot_of(self.problem))

    @cached_property
    def known(self) -> Sets:
        """For each source, the targets that it is linked to."""
        return self.problem.known()

    @cached_property
    def refused(self) -> Sets | None:
        """For each source, the targets that were listed only with weight 0. None if none were."""
        pairs = self.problem.refused()
        return self.problem.by_source(pairs) if pairs.numel() else None

    @cached_property
    def checkpoints(self) -> Tensor:
        assert self.problem.times is not None
        return checkpoints(self.problem.times).to(self.problem.device)

    @cached_property
    def usual_weight(self) -> Tensor:
        assert self.problem.weights is not None
        return usual_weight(self.problem.weights)

    @cached_property
    def two_types(self) -> bool:
        """Whether the problem's `node_type` has two types, numbered 0 and 1."""
        return self.problem.node_type is not None and int(self.problem.node_type.max()) == 1

    @cached_property
    def history(self) -> History | None:
        return None if self.problem.times is None else History(self.problem)

    def score(self, pairs: Tensor, moments: Tensor | None = None) -> Tensor:
        """Score any pairs, `[2, E]`.

        `moments` gives the number of events that each pair may see; by default it sees them all.
        With moments, a pair's graph features come from the latest checkpoint at or before its
        moment, and its history features from the moment itself.
        """
        if self.problem.symmetric:  # Sort the endpoints, so that (u, v) and (v, u) round alike.
            pairs = pairs.sort(0).values
        out, order = (
            pairs.new_empty(pairs.size(1), dtype=torch.float32),
            pairs[0].argsort(stable=True),
        )
        if moments is None or self.problem.times is None:
            return out.index_put_((order,), self.score_runs(pairs[:, order]))
        cuts = self.checkpoints
        starts = cuts[torch.searchsorted(cuts, moments, right=True) - 1][order]
        for start in track(starts.unique().tolist(), "checkpoints"):
            some = order[starts == start]
            out[some] = self._scores(self._snapshot_at(start), pairs[:, some], moments[some])
        return out

    def score_runs(self, pairs: Tensor) -> Tensor:
        """Score pairs that are already grouped by source. It equals `score` up to rounding."""
        return self._scores(self.snapshot, pairs, None)

    def shortlists(
        self,
        nodes: Tensor,
        k: int,
        own_type: int,
        repeats: bool,
        blocked: Sets | None,
        allowed: Tensor | None,
    ) -> Sets:
        """The candidate targets of some sources, which all have the node type `own_type`.

        `blocked` has a row for each of `nodes`.
        """
        past = None if self.history is None else self.history.at(self.problem.links.size(1), nodes)
        return self.guides(k, own_type)(
            self.snapshot.seekers(nodes, past), repeats, blocked, allowed
        )

    def guides(self, k: int, own_type: int) -> Shortlists:
        """The cached candidate generator for top-k lists of sources of the type `own_type`.

        With node types, it proposes only targets of other types.
        """
        problem, length = self.problem, max(list_length(self.problem.num_nodes), 3 * k)

        def build() -> Shortlists:
            targets = problem.mask(problem.targets)
            if problem.node_type is not None and own_type != UNKNOWN:
                targets &= problem.node_type != own_type
            return Shortlists(self.snapshot, length, targets)

        return self._cache("guides", _GUIDES).get((length, own_type), build)

    def _cache(self, name: str, size: int) -> Cache[Any]:
        return vars(self).setdefault(f"_{name}_cache", Cache(size))

    def _snapshot_of(self, problem: Problem) -> Snapshot:
        return Snapshot(problem, self.content, self.dim, self.seed, self.evidence)

    def _snapshot_at(self, moment: int) -> Snapshot:
        """The cached snapshot of the graph of the first `moment` events."""
        earlier = self._cache("earlier", _SNAPSHOTS)
        return earlier.get(moment, lambda: self._snapshot_of(self.problem.until(moment)))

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
    """Raise unless the graph has at least two links and one non-link to train on."""
    links, ways = problem.links.size(1), 1 + problem.symmetric
    pairs = len(problem.sources) * (len(problem.targets) - (not problem.two_sided)) // ways
    free = pairs - links if problem.times is None else pairs - 1
    if links < 2 or free < 1:
        raise InputError(
            f"The graph has {links} edge(s) and {max(free, 0)} non-edge(s) to learn from; "
            "LinkPredictor needs at least two and one."
        )
