"""Every way of scoring links, behind one interface."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from hashgnn.errors import InputError, suggest
from hashgnn.graph import Graph
from hashgnn.methods.registry import NODE_METHODS, build, reads_features
from hashgnn.search.similarity import link_similarity
from hashgnn.tasks.heuristics import HEURISTICS, SimpleGraph
from hashgnn.tasks.splits import LinkSplit

Score = Callable[[Tensor], Tensor]  # From pairs `[2, E]` to scores `[E]`.


class Scorer:
    """A method as an experiment sees it."""

    def __init__(self, name: str, settings: Mapping[str, Any], seed: int) -> None:
        self.name = name.lower()

    def fit(self, x: Tensor | None, split: LinkSplit) -> None:
        """Learn, if there is anything to learn. It must not read `split.test`."""

    def on(self, x: Tensor | None, graph: Graph) -> Score:
        """Get ready to score pairs, given these edges."""
        raise NotImplementedError


class HeuristicScorer(Scorer):
    def __init__(self, name: str, settings: Mapping[str, Any], seed: int) -> None:
        super().__init__(name, settings, seed)
        if settings:
            raise InputError(f"{name} has no settings; drop {', '.join(map(repr, settings))}.")

    def on(self, x: Tensor | None, graph: Graph) -> Score:
        simple, column = SimpleGraph(graph), HEURISTICS.index(self.name)
        return lambda pairs: torch.from_numpy(simple.overlap(pairs.numpy(force=True))[:, column])


class SketchScorer(Scorer):
    def __init__(self, name: str, settings: Mapping[str, Any], seed: int) -> None:
        super().__init__(name, settings, seed)
        self.model = build(NODE_METHODS, name, {"seed": seed, **settings})

    def on(self, x: Tensor | None, graph: Graph) -> Score:
        z = self.model(x if reads_features(self.model) else None, graph)
        return lambda pairs: link_similarity(z, pairs)


SCORERS: dict[str, type[Scorer]] = {
    **dict.fromkeys(NODE_METHODS, SketchScorer),
    **dict.fromkeys(HEURISTICS, HeuristicScorer),
}


def make_scorer(name: str, settings: Mapping[str, Any], seed: int) -> Scorer:
    if name.lower() not in SCORERS:
        raise InputError(
            f"There is no link method {name!r}; choose from {', '.join(SCORERS)}."
            + suggest(name, SCORERS)
        )
    return SCORERS[name.lower()](name, settings, seed)
