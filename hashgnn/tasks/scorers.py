"""Every way of scoring links, behind one interface."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import suggest
from hashgnn.inputs.graph import Graph
from hashgnn.links.heuristics import HEURISTICS, SimpleGraph
from hashgnn.links.predictor import LinkPredictor
from hashgnn.methods.registry import NODE_METHODS, build, reads_features
from hashgnn.search.similarity import link_similarity
from hashgnn.tasks import trained
from hashgnn.tasks.splits import LinkSplit

Score = Callable[[Tensor], Tensor]  # From pairs `[2, E]` to scores `[E]`.


class Scorer:
    """A method as an experiment sees it. Building one checks its settings."""

    def __init__(self, name: str, settings: Mapping[str, Any], seed: int) -> None:
        self.name, self.seed = name, seed
        self.model = self._build(settings)

    def _build(self, settings: Mapping[str, Any]) -> Any:
        raise NotImplementedError

    def fit(self, x: Tensor | None, split: LinkSplit) -> None:
        """Learn, if there is anything to learn. The split has no test links."""
        self.x = x

    def on(self, graph: Graph) -> Score:
        """Get ready to score pairs, given these edges."""
        raise NotImplementedError


class HeuristicScorer(Scorer):
    def _build(self, settings: Mapping[str, Any]) -> int:
        if settings:
            raise InputError(f"{self.name} has no settings; drop {', '.join(map(repr, settings))}.")
        return HEURISTICS.index(self.name)

    def on(self, graph: Graph) -> Score:
        overlap = SimpleGraph(graph).overlap
        return lambda pairs: torch.from_numpy(overlap(pairs.numpy(force=True))[:, self.model])


class SketchScorer(Scorer):
    def _build(self, settings: Mapping[str, Any]) -> Any:
        return build(NODE_METHODS, self.name, {"seed": self.seed, **settings})

    def on(self, graph: Graph) -> Score:
        return partial(
            link_similarity, self.model(self.x if reads_features(self.model) else None, graph)
        )


class PredictorScorer(Scorer):
    def _build(self, settings: Mapping[str, Any]) -> LinkPredictor:
        return build({self.name: LinkPredictor}, self.name, {"seed": self.seed, **settings})

    def fit(self, x: Tensor | None, split: LinkSplit) -> None:
        self.fitted_on = split.train
        self.model.fit(x, split.train)

    def on(self, graph: Graph) -> Score:
        return partial(self.model.score, edge_index=None if graph is self.fitted_on else graph)


class NeuralScorer(Scorer):
    def _build(self, settings: Mapping[str, Any]) -> trained.Training:
        return build({self.name: trained.Training}, self.name, settings)

    def fit(self, x: Tensor | None, split: LinkSplit) -> None:
        self.x = trained.dense_features(x)
        self.network = trained.train(self.name, self.model, self.x, split, self.seed)

    def on(self, graph: Graph) -> Score:
        return partial(trained.predict, self.network, self.x, graph)


SCORERS: dict[str, type[Scorer]] = {
    **dict.fromkeys(NODE_METHODS, SketchScorer),
    "linkpredictor": PredictorScorer,
    **dict.fromkeys(("elph", "buddy", "gcn"), NeuralScorer),
    **dict.fromkeys(HEURISTICS, HeuristicScorer),
}


def make_scorer(name: str, settings: Mapping[str, Any], seed: int) -> Scorer:
    if name.lower() not in SCORERS:
        raise InputError(
            f"There is no link method {name!r}; choose from {', '.join(SCORERS)}."
            + suggest(name, SCORERS)
        )
    return SCORERS[name.lower()](name.lower(), settings, seed)
