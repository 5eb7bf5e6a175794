"""The models that the head blends. Each is an ensemble with one member for each fold.

A member is trained without the nodes of its fold. Those nodes are then predicted by that member
alone, so predictions for training nodes are out of fold. All other nodes get the members' mean.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.heads import network
from hashgnn.nodes.target import Target

FOLDS = 10
# These were chosen on validation nodes; experiments/quality/role_data.py has the splits.
_PENALTIES = 3.0, 1.0, 10.0, 30.0  # Of a ridge, in mean squared lengths of a row.
_ENOUGH_TO_TUNE = 400  # With fewer labels, the first penalty beats a choice among them.
_MEMBERS, _HIDDEN = 5, (64, 32)  # A network leaves out two folds.
_EPOCHS, _BATCH, _FEWEST_STEPS = 30, (256, 1024), 100
_KNEE = 0.2  # The length of an input's weights beyond which the lasso eases off.
_CHECKS, _CHECKED_ROWS = 8, 8192
_TEMPERATURES = 1.0, 2.0, 4.0


class Examples(NamedTuple):
    """The training nodes' labels, as `Target.truth` and as `Target.standardised`, and folds."""

    target: Target
    truth: Tensor
    standardised: Tensor
    folds: Tensor


class Recipe(NamedTuple):
    """How a network is regularised.

    Attributes:
        dropout: The share of inputs that is dropped at each step.
        lasso: The strength of a concave group lasso. It switches off the inputs that do not help,
            as a decision tree would, and hardly shrinks the others.
        rate: AdamW's highest learning rate.
        decay: Its weight decay.
        steps: The most steps at the smallest batch size.
    """

    dropout: float
    lasso: float
    rate: float
    decay: float
    steps: int


def assign_folds(classes: Tensor, rng: np.random.Generator) -> Tensor:
    """A fold for each example, with each class dealt out evenly."""
    shuffled = torch.from_numpy(rng.permutation(len(classes))).to(classes.device)
    order = shuffled[classes[shuffled].argsort(stable=True)]
    return order.argsort() % FOLDS


def predict(layers: list[Tensor], inputs: Tensor, folds: Tensor) -> Tensor:
    """An ensemble's outputs. `folds` is -1 for a node that was not trained on."""
    count = len(layers[0])
    own = folds[:, None] % count == torch.arange(count, device=folds.device)
    shares = torch.where(folds[:, None] < 0, 1 / count, own.to(inputs.dtype))
    out = inputs.new_zeros(len(inputs), layers[-1].size(-1))
    for number, member in enumerate(zip(*layers, strict=True)):
        out.addcmul_(network.outputs(member, inputs), shares[:, number, None])
    return out


def fit_ridge(inputs: Tensor, examples: Examples) -> list[Tensor]:
    """Ridge regression on centred inputs, in closed form, as a network without hidden layers."""
    width, table = inputs.size(1), torch.cat([inputs, examples.standardised], 1)
    sizes = examples.folds.bincount(minlength=FOLDS).tolist()
    parts = table[examples.folds.argsort(stable=True)].split(sizes)
    moments = torch.stack([ops.gram(part[:, :width], part) for part in parts]).to("cpu").double()
    rest, eye = moments.sum(0) - moments, torch.eye(width, dtype=torch.float64, device="cpu")
    length = (moments.sum(0)[:, :width].trace() / len(inputs)).clamp(min=1e-6)

    def solve(penalty: float) -> Tensor:
        return torch.linalg.solve(rest[..., :width] + penalty * length * eye, rest[..., width:])

    def correlation(weights: Tensor) -> float:
        """Between out-of-fold outputs and labels, up to a constant. The blend sets the scale."""
        squares = (weights * (moments[..., :width] @ weights)).sum().clamp(min=1e-30)
        return float((weights * moments[..., width:]).sum() / squares.sqrt())

    penalties = _PENALTIES if len(inputs) >= _ENOUGH_TO_TUNE else _PENALTIES[:1]
    weights = max(map(solve, penalties), key=correlation).float().to(inputs.device).contiguous()
    return [weights, torch.zeros_like(weights[:, :1])]


def fit_network(
    inputs: Tensor, examples: Examples, recipe: Recipe, rng: np.random.Generator
) -> list[Tensor]:
    """All members see the same batches, so they train in the launches of one network."""
    target, truth, device, count = examples.target, examples.truth, inputs.device, len(inputs)
    size = min(count, max(_BATCH[0], min(count // 32, _BATCH[1])))
    steps = min(
        max(_EPOCHS * count // size, _FEWEST_STEPS), recipe.steps * max(1, size // _BATCH[0])
    )
    layers = network.initial_layers(
        (inputs.size(1), *_HIDDEN, truth.size(1)), rng, device, _MEMBERS
    )
    held_out = examples.folds % _MEMBERS == torch.arange(_MEMBERS, device=device)[:, None]
    trained_on, prior = (~held_out).float() / (size * _MEMBERS), target.prior
    batches = torch.from_numpy(rng.integers(count, size=(steps, size))).to(device)
    # Each step's dropout mask is a window into one table, which saves drawing a new one.
    kept = rng.random((4 * size, inputs.size(1)), np.float32) >= recipe.dropout
    masks, windows = (
        torch.from_numpy(kept).to(device) / (1 - recipe.dropout),
        rng.integers(3 * size, size=steps),
    )
    lasso = recipe.lasso / (_MEMBERS * count**0.5)

    def batch(step: int) -> tuple[Tensor, ...]:
        rows, mask = batches[step], masks[windows[step] :][:size]
        return inputs.index_select(0, rows).mul_(mask), truth[rows], trained_on[:, rows], prior

    def loss(
        layers: list[Tensor], rows: Tensor, truth: Tensor, weights: Tensor, prior: Tensor
    ) -> Tensor:
        total = (target.loss(network.training_outputs(layers, rows) + prior, truth) * weights).sum()
        if not lasso:
            return total
        sizes = torch.linalg.vector_norm(layers[0], dim=2)
        return total + lasso * _KNEE * (sizes / _KNEE).log1p().sum()

    checked = torch.from_numpy(rng.permutation(count)[:_CHECKED_ROWS]).to(device)
    temperatures = inputs.new_tensor(_TEMPERATURES)[:, None, None]
    best, least = [layer.clone() for layer in layers], inputs.new_full((), torch.inf)
    for done in network.train(layers, loss, batch, steps, recipe.rate, recipe.decay):
        if (steps - done) % (steps // _CHECKS) == 0:
            # Early stopping. Overconfidence alone is forgiven, since the blend corrects it.
            logits = predict(layers, inputs[checked], examples.folds[checked]) / temperatures
            found = target.loss(logits + prior, truth[checked]).sum(1).min()
            best = [torch.where(found < least, *pair) for pair in zip(layers, best, strict=True)]
            least = torch.minimum(found, least)
    return best
