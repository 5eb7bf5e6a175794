"""`Model`: a trained head together with the graph and the labels that it predicts from."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.hashing import generator
from hashgnn.core.progress import track
from hashgnn.methods.align import linear_map
from hashgnn.methods.hop.sketch import HopSketch
from hashgnn.nodes.head import Evidence, Head, fit_head
from hashgnn.nodes.labels import Labels
from hashgnn.nodes.learners import Examples, assign_folds
from hashgnn.nodes.paths import Path, choose_paths
from hashgnn.nodes.problem import Problem
from hashgnn.nodes.sketches import Sketches, Surroundings, describe_nodes, type_number
from hashgnn.nodes.spread import Spreader
from hashgnn.nodes.target import Target

_ANCHORS, _COMPARED = 8192, 1024
_ALIKE = 0.4  # The least `_resemblance` of a graph that is the old one with changes.
_SELF_TRAINED = 4096
_CHUNK = {"cpu": 2**13, "other": 2**17}  # Nodes that the head reads at a time.


class Validation(NamedTuple):
    """The training labels, and their out-of-fold logits: from all evidence, and from features."""

    values: Tensor
    logits: Tensor
    features: Tensor | None


@dataclass(frozen=True, eq=False)
class Model:
    """The evidence is built when it is first needed, and never stored.

    Attributes:
        hops: The fitted `HopSketch`, which also holds the settings.
        folds: For each node, the fold in which it was trained on, or -1.
        turn: The matrix that takes this graph's `SpectralSketch` into the frame of the fitted
            graph's, or None on that graph itself.
    """

    problem: Problem
    labels: Labels
    hops: HopSketch
    paths: list[Path]
    head: Head
    folds: Tensor
    validation: Validation
    turn: Tensor | None = None

    @classmethod
    def fit(cls, problem: Problem, labels: Labels, dim: int, seed: int) -> Self:
        target, rng, hops = Target.of(labels), generator(seed, "nodes"), HopSketch(dim, seed=seed)
        sketches, around = describe_nodes(problem, hops, hops._fit_and_embed(problem.call))
        kind = type_number(around.layout, problem.node_type)
        paths = choose_paths(around.layout, around.channels, kind, len(target.columns))
        standardised = target.standardised(labels.values)
        spreader = Spreader(around, paths, labels.nodes, standardised, seed)
        evidence = Evidence(*sketches, *spreader.everyone())
        truth = target.truth(labels.values)
        folds = assign_folds(truth.argmax(1), rng)
        examples = Examples(target, truth, standardised, folds)
        drawn = generator(seed, "self-training").permutation(problem.num_nodes)[:_SELF_TRAINED]
        others = sketches.spectral[torch.from_numpy(drawn).to(problem.device)]
        head, logits, alone = fit_head(evidence.select(labels.nodes), examples, others, rng)
        validation = Validation(labels.values, logits, None if problem.nodes.x is None else alone)
        by_node = folds.new_full((problem.num_nodes,), -1).index_put_((labels.nodes,), folds)
        model = cls(problem, labels, hops, paths, head, by_node, validation)
        vars(model).update(described=(sketches, around), spreader=spreader, evidence=evidence)
        return model

    def on(self, problem: Problem, labels: Labels | None) -> Self:
        """The same head on a newer graph. Without `labels`, the nodes keep those that they had."""
        if problem is self.problem:
            model = replace(self, labels=labels or self.labels)
            if "described" in vars(self):
                vars(model)["described"] = self.described
            return model
        places = self.problem.places_in(problem)
        stayed = (places >= 0).nonzero()[:, 0]
        folds = self.folds.new_full((problem.num_nodes,), -1)
        folds[places[stayed]] = self.folds[stayed]
        if labels is None:
            nodes, order = places[self.labels.nodes].sort()
            labels = Labels(nodes[nodes >= 0], self.labels.values[order[nodes >= 0]])
        sketches, around = describe_nodes(problem, self.hops)
        turn = self._alignment(sketches.spectral, stayed, places)
        model = replace(self, problem=problem, labels=labels, folds=folds, turn=turn)
        vars(model)["described"] = _turned(sketches, turn), around
        return model

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def described(self) -> tuple[Sketches, Surroundings]:
        sketches, around = describe_nodes(self.problem, self.hops)
        return _turned(sketches, self.turn), around

    @cached_property
    def spreader(self) -> Spreader:
        values = self.head.target.standardised(self.labels.values)
        return Spreader(self.described[1], self.paths, self.labels.nodes, values, self.hops.seed)

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(*self.described[0], *self.spreader.everyone())

    def logits(self, nodes: Tensor) -> Tensor:
        evidence, step = self.evidence, _CHUNK.get(nodes.device.type, _CHUNK["other"])
        parts = track(nodes.split(step), "blocks of nodes")
        return torch.cat([self.head(evidence.select(part), self.folds[part]) for part in parts])

    def _alignment(self, new: Tensor, stayed: Tensor, places: Tensor) -> Tensor | None:
        """Each `SpectralSketch` has its own frame. The nodes that stayed link the two."""
        if len(stayed):
            anchors = stayed[:: 1 + len(stayed) // _ANCHORS]
            new, old = new[places[anchors]], self.described[0].spectral[anchors]
            if _resemblance(new, old) > _ALIKE:
                return linear_map(new, old)
        warnings.warn(
            "The newer graph hardly resembles the fitted one, so its predictions may be far off; "
            "keep the old nodes' numbers or ids, with new nodes after them, or fit again.",
            stacklevel=5,
        )
        return None


def _resemblance(new: Tensor, old: Tensor) -> float:
    """The correlation between the nodes' cosines with each other in two embeddings.

    The fit of a linear map would not tell, since few rows can be mapped onto any others.
    """
    samples = (z[:: 1 + len(z) // _COMPARED] for z in (new, old))
    a, b = (ops.matmul(z, z.t()).fill_diagonal_(0).flatten() for z in samples)
    return float(torch.cosine_similarity(a - a.mean(), b - b.mean(), dim=0))


def _turned(sketches: Sketches, turn: Tensor | None) -> Sketches:
    if turn is None:
        return sketches
    return sketches._replace(spectral=ops.unit_rows(ops.matmul(sketches.spectral, turn)))
