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

_ANCHORS, _COMPARED = 8192, 1024  # The most nodes used by `_alignment` and by `_resemblance`.
_ALIKE = 0.4  # Above this `_resemblance`, a graph counts as a changed version of the old one.
_SELF_TRAINED = 4096  # The most nodes that are sampled for self-training.
_CHUNK = {"cpu": 2**13, "other": 2**17}  # Nodes that the head reads at a time.


class Validation(NamedTuple):
    """The out-of-fold predictions for the training nodes, from which `cv_scores` is computed.

    Attributes:
        values: The training labels.
        logits: The whole head's logits.
        features: The logits of the model on the nodes' own features, or None without features.
    """

    values: Tensor
    logits: Tensor
    features: Tensor | None


@dataclass(frozen=True, eq=False)
class Model:
    """The state of a fitted `NodePredictor`.

    The evidence is computed when it is first needed and then cached. It is never saved or pickled.

    Attributes:
        hops: The fitted `HopSketch`, which also holds `dim` and `seed`.
        paths: The meta-paths along which labels are propagated.
        folds: Each training node's cross-validation fold, and -1 for every other node.
        turn: The matrix that aligns this graph's `SpectralSketch` with that of the graph at the
            fit. It is None on that graph itself, and where the two could not be aligned.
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
        """The same head on a newer graph. If `labels` is None, the nodes keep their old labels."""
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
        """The evidence that needs no labels, and the graph that labels are propagated over."""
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
        """The linear map from the new `SpectralSketch` to the old, or None with a warning.

        Each graph's sketch has its own basis, so the map is fitted on nodes that are in both
        graphs. `stayed` holds their old indices, and `places` maps old indices to new ones.
        """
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
    """How alike two embeddings of the same nodes are: the correlation of their pairwise cosines.

    The residual of a linear map would not show this, since a few rows can be mapped onto any
    others.
    """
    samples = (z[:: 1 + len(z) // _COMPARED] for z in (new, old))
    a, b = (ops.matmul(z, z.t()).fill_diagonal_(0).flatten() for z in samples)
    return float(torch.cosine_similarity(a - a.mean(), b - b.mean(), dim=0))


def _turned(sketches: Sketches, turn: Tensor | None) -> Sketches:
    if turn is None:
        return sketches
    return sketches._replace(spectral=ops.unit_rows(ops.matmul(sketches.spectral, turn)))
