"""`Head`: from a node's evidence to its logits.

It is a blend of simple models, each of which reads a part of the evidence:

* a ridge regression on each of the two sketches, and on the node's own features;
* the share of each class among the known labels along each path, as it is;
* given enough labels, a wide network on `SpectralSketch` and the features, and a narrow one on the
  labels, the local statistics and the leading directions of `HopSketch`;
* with measurements, a sharp network on those same columns, which picks a few and learns thresholds
  on them, as decision trees would.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.heads.scaling import Scaling
from hashgnn.nodes import learners
from hashgnn.nodes.blend import Blend, fit_blend
from hashgnn.nodes.learners import Examples, Recipe
from hashgnn.nodes.target import Target

# These were chosen on validation nodes; experiments/quality/role_data.py has the splits.
EMBEDDINGS = "spectral", "hop", "own"
_NETWORKS = {
    "wide": Recipe(rate=0.01, decay=2.0, steps=300, dropout=0.4),
    "narrow": Recipe(rate=0.006, decay=0.4, steps=400, lasso=0.5),
    "sharp": Recipe(rate=0.05, decay=0.0, steps=400, lasso=1.2, knee=0.2, ramp=0.3),
}
_ENOUGH_FOR_NETWORKS = 200
_LEADING = 32
_SHRINKAGE = 0.1  # A share is pulled to the prior by this much of the usual weight of known labels.
_CROSS_FITTED = 1000  # With more labels, the blend's few weights cannot overfit.


class Evidence(NamedTuple):
    """The fields of `Sketches` and of `Heard`, for some nodes."""

    spectral: Tensor
    hop: Tensor
    own: Tensor
    local: Tensor
    sums: Tensor
    degrees: Tensor
    products: Tensor

    def select(self, rows: Tensor) -> "Evidence":
        return Evidence(*(part[rows] for part in self))


class Inputs(NamedTuple):
    """What turns evidence into the models' inputs.

    Attributes:
        scalings: For each embedding, and for the narrow network's columns.
        leading: The directions in which the training nodes' `HopSketch` varies most.
        shrinkage: For each path, `[paths + 1, 1]`.
    """

    scalings: dict[str, Scaling]
    leading: Tensor
    shrinkage: Tensor

    @classmethod
    def of(cls, evidence: Evidence) -> "Inputs":
        scalings = {name: Scaling.of_all(getattr(evidence, name)) for name in EMBEDDINGS}
        hop = evidence.hop - scalings["hop"].mean
        vectors = torch.linalg.eigh(ops.gram(hop, hop).to("cpu").double())[1][:, -_LEADING:]
        leading = (vectors * vectors.sum(0).sign()).float().to(hop.device)
        inputs = cls(scalings, leading, _SHRINKAGE * evidence.sums[..., -1:].mean(0) + 1e-9)
        scalings["narrow"] = Scaling.of_each(inputs._narrow(evidence), 0)
        return inputs

    def __call__(self, evidence: Evidence) -> dict[str, Tensor]:
        """By the name of the model that reads them."""
        raw = {name: getattr(evidence, name).clone() for name in EMBEDDINGS}
        raw["narrow"] = self._narrow(evidence)
        found = {name: self.scalings[name].apply_(rows) for name, rows in raw.items()}
        wide = torch.cat([found["spectral"], found["own"]], 1)
        return found | {"wide": wide, "sharp": found["narrow"]}

    def shares(self, evidence: Evidence) -> Tensor:
        """The mean of the known labels along each path, `[rows, paths + 1, C]`."""
        return evidence.sums[..., :-1] / (evidence.sums[..., -1:] + self.shrinkage)

    def _narrow(self, evidence: Evidence) -> Tensor:
        degrees = evidence.degrees
        counts = (evidence.sums[:, : degrees.size(1)] * degrees[..., None]).asinh()
        labels = self.shares(evidence).flatten(1), evidence.sums[..., -1], counts.flatten(1)
        others = evidence.local, degrees.log1p(), ops.matmul(evidence.hop, self.leading)
        return torch.cat([*labels, evidence.products, *others], 1)


class Head(NamedTuple):
    """Plain tensors, so it is stored without pickle. `models` holds each ensemble's layers."""

    target: Target
    inputs: Inputs
    models: dict[str, list[Tensor]]
    blend: Blend

    def __call__(self, evidence: Evidence, folds: Tensor) -> Tensor:
        """Logits `[rows, C]`. `folds` is -1 for a node that was not trained on."""
        return self.blend(_logits(self.target, self.inputs, self.models, evidence, folds))


def fit_head(
    evidence: Evidence, examples: Examples, others: Tensor, rng: np.random.Generator
) -> tuple[Head, Tensor, Tensor]:
    """The head; its out-of-fold logits; and those of the model on a node's own features alone.

    `others` is the `SpectralSketch` of a sample of all nodes, for self-training.
    """
    target, inputs = examples.target, Inputs.of(evidence)
    rows = inputs(evidence)
    unlabelled = {"spectral": inputs.scalings["spectral"].apply_(others.clone())}
    models = {n: learners.fit_ridge(rows[n], examples, unlabelled.get(n)) for n in EMBEDDINGS}
    if len(examples.truth) >= _ENOUGH_FOR_NETWORKS:
        measured = evidence.products.size(1) > 0
        for name in ["wide", "narrow"] + ["sharp"] * measured:
            models[name] = learners.fit_network(rows[name], examples, _NETWORKS[name], rng)
    del rows
    logits = _logits(target, inputs, models, evidence, examples.folds)
    blend, blended = _blended(logits, examples, slice(len(EMBEDDINGS), len(models)))
    alone = _blended(logits[:, EMBEDDINGS.index("own"), None], examples, slice(0))[1]
    return Head(target, inputs, models, blend), blended, alone


def _logits(
    target: Target,
    inputs: Inputs,
    models: dict[str, list[Tensor]],
    evidence: Evidence,
    folds: Tensor,
) -> Tensor:
    """Of each model and then of each path, `[rows, models + paths + 1, C]`."""
    rows = inputs(evidence)
    found = [learners.predict(layers, rows[name], folds) for name, layers in models.items()]
    logits = torch.cat([torch.stack(found, 1), inputs.shares(evidence)], 1)
    return logits.sub_(logits.mean(2, keepdim=True)) if target.kind == "classes" else logits


def _blended(logits: Tensor, examples: Examples, networks: slice) -> tuple[Blend, Tensor]:
    """A blend, and its logits. With few labels, those are cross-validated too."""
    blend = fit_blend(logits, examples.truth, examples.target, networks)
    out = blend(logits)
    for fold in range(min(5, len(out)) if len(out) <= _CROSS_FITTED else 0):
        held = examples.folds % 5 == fold
        others = fit_blend(logits[~held], examples.truth[~held], examples.target, networks)
        out[held] = others(logits[held])
    return blend, out
