"""`Head`: the trained model that turns a node's evidence (its input features) into logits.

It is a weighted sum of simple models, each of which reads a part of the evidence:

* a ridge regression on each of the two sketches, and one on the node's own features;
* the mean of the known labels along each meta-path, used directly as a prediction;
* given enough labels, two MLPs. The "wide" one reads `SpectralSketch` and the features. The
  "narrow" one reads the propagated labels, the local statistics and the leading principal
  components of `HopSketch`;
* if there are also numeric (continuous) features, a "sharp" MLP on the narrow one's inputs. It
  selects a few of them and learns thresholds on those, as decision trees would.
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
_LEADING = 32  # Principal components of `HopSketch` that the narrow network reads.
_SHRINKAGE = 0.1  # The prior's weight in a path's mean, relative to the known labels' mean weight.
_CROSS_FITTED = 1000  # With more labels, the blend's few weights cannot overfit.


class Evidence(NamedTuple):
    """The head's input features, with a row for each node: the fields of `Sketches` and `Heard`."""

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
    """The fitted preprocessing that turns evidence into each model's inputs.

    Attributes:
        scalings: The standardisation of each of `EMBEDDINGS`, and of the narrow network's inputs.
        leading: The leading principal directions of the training nodes' `HopSketch`.
        shrinkage: The pseudo-count that pulls each path's mean label towards the prior,
            `[paths + 1, 1]`. The last row is for PageRank.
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
        """Each model's input matrix, by the model's name."""
        raw = {name: getattr(evidence, name).clone() for name in EMBEDDINGS}
        raw["narrow"] = self._narrow(evidence)
        found = {name: self.scalings[name].apply_(rows) for name, rows in raw.items()}
        wide = torch.cat([found["spectral"], found["own"]], 1)
        return found | {"wide": wide, "sharp": found["narrow"]}

    def shares(self, evidence: Evidence) -> Tensor:
        """The smoothed mean of the known labels along each path, `[rows, paths + 1, C]`."""
        return evidence.sums[..., :-1] / (evidence.sums[..., -1:] + self.shrinkage)

    def _narrow(self, evidence: Evidence) -> Tensor:
        """The inputs of the narrow and sharp networks, before standardisation."""
        degrees = evidence.degrees
        counts = (evidence.sums[:, : degrees.size(1)] * degrees[..., None]).asinh()
        labels = self.shares(evidence).flatten(1), evidence.sums[..., -1], counts.flatten(1)
        others = evidence.local, degrees.log1p(), ops.matmul(evidence.hop, self.leading)
        return torch.cat([*labels, evidence.products, *others], 1)


class Head(NamedTuple):
    """The trained models and their blend. It holds plain tensors, so it is saved without pickle.

    `models` holds the layers of each ensemble, by the model's name.
    """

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
    """Train the head on the evidence of the training nodes.

    `others` is the `SpectralSketch` of a sample of all nodes, for self-training.

    Returns:
        The head, its out-of-fold logits, and those of the model on a node's own features alone.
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
    """The logits of each model, then each path's mean label, `[rows, models + paths + 1, C]`."""
    rows = inputs(evidence)
    found = [learners.predict(layers, rows[name], folds) for name, layers in models.items()]
    logits = torch.cat([torch.stack(found, 1), inputs.shares(evidence)], 1)
    return logits.sub_(logits.mean(2, keepdim=True)) if target.kind == "classes" else logits


def _blended(logits: Tensor, examples: Examples, networks: slice) -> tuple[Blend, Tensor]:
    """Fit a blend, and return it with its logits. With few labels, those are cross-validated."""
    blend = fit_blend(logits, examples.truth, examples.target, networks)
    out = blend(logits)
    for fold in range(min(5, len(out)) if len(out) <= _CROSS_FITTED else 0):
        held = examples.folds % 5 == fold
        others = fit_blend(logits[~held], examples.truth[~held], examples.target, networks)
        out[held] = others(logits[held])
    return blend, out
