"""The base models that the head blends: ridge regressions and small neural networks.

Each is a cross-validation ensemble. Every member is trained without the nodes of one fold (for a
network, two folds). Those nodes are then predicted by that member alone, so predictions for
training nodes are out of fold. All other nodes get the mean of the members.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.progress import track
from hashgnn.heads import network
from hashgnn.heads.training import Training
from hashgnn.nodes.target import Target

FOLDS = 10
# These were chosen on validation nodes; experiments/quality/role_data.py has the splits.
_PENALTIES = 3.0, 1.0, 10.0, 30.0  # Ridge penalties, in units of the mean squared row norm.
_ENOUGH_TO_TUNE = 400  # With fewer labels, using the first penalty beats tuning it.
# For self-training: the standard deviation of the pseudo-labels' logits, and the ridge penalty.
_CONFIDENCE, _SELF_TRAINED_PENALTY = 4.0, 1.5
_MEMBERS, _HIDDEN = 5, (64, 32)  # Each of a network's members holds out two folds.
_EPOCHS, _BATCH, _FEWEST_STEPS = 30, (256, 1024), 100
_CHECKS, _CHECKED_ROWS = 8, 8192  # For early stopping: about how many checks, on how many rows.
_TEMPERATURES = 1.0, 2.0, 4.0


class Examples(NamedTuple):
    """The labels and folds of the K training nodes.

    Attributes:
        target: The kind of label, with its loss.
        truth: The labels as the loss takes them, `[K, C]`.
        standardised: The labels with mean 0 and variance 1 in each column, `[K, C]`.
        folds: Each node's cross-validation fold, `[K]`.
    """

    target: Target
    truth: Tensor
    standardised: Tensor
    folds: Tensor


class Recipe(NamedTuple):
    """The hyperparameters for training a network.

    Attributes:
        rate: AdamW's peak learning rate.
        decay: AdamW's weight decay.
        steps: The maximum number of steps at the smallest batch size. Larger batches get more.
        dropout: The fraction of inputs that is dropped at each step.
        lasso: The strength of a group lasso penalty, which switches off inputs that do not help.
        knee: The norm of an input's weights above which that penalty grows only logarithmically.
        ramp: The fraction of the steps over which the penalty rises to full strength, so that
            inputs can first prove useful.
    """

    rate: float
    decay: float
    steps: int
    dropout: float = 0.0
    lasso: float = 0.0
    knee: float = 100.0
    ramp: float = 0.0


def assign_folds(classes: Tensor, rng: np.random.Generator) -> Tensor:
    """A random fold for each example, stratified by class."""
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


def fit_ridge(inputs: Tensor, examples: Examples, unlabelled: Tensor | None = None) -> list[Tensor]:
    """Fit a ridge ensemble in closed form, and return it as a network without hidden layers.

    For single-label classification with few labels, the rows in `unlabelled` are used for one round
    of self-training. Each member gives them soft pseudo-labels and is fitted again, with those rows
    together weighing as much as all the true labels.
    """
    width, count, target = inputs.size(1), len(inputs), examples.target
    sizes, order = (
        examples.folds.bincount(minlength=FOLDS).tolist(),
        examples.folds.argsort(stable=True),
    )
    parts = (table[order].split(sizes) for table in (inputs, examples.standardised))
    moments = torch.stack([*map(_moments, *parts)])
    rest, held = moments.sum(0) - moments, moments[:, :width, :-1]
    length = float((held.sum(0)[:, :width].trace() / count).clamp(min=1e-6))

    def correlation(layers: list[Tensor]) -> float:
        """The correlation of out-of-fold outputs with the labels, up to a constant factor.

        It ignores the scale of the outputs, which the blend sets later.
        """
        squares = (layers[0] * (held[..., :width] @ layers[0])).sum().clamp(min=1e-30)
        return float((layers[0] * held[..., width:]).sum() / squares.sqrt())

    def on_device(layers: list[Tensor]) -> list[Tensor]:
        return [layer.float().to(inputs.device).contiguous() for layer in layers]

    penalties = _PENALTIES if count >= _ENOUGH_TO_TUNE else _PENALTIES[:1]
    layers = on_device(max((_solved(rest, width, p * length) for p in penalties), key=correlation))
    if unlabelled is None or count >= _ENOUGH_TO_TUNE or target.kind != "classes":
        return layers
    for fold, member in enumerate(zip(*layers, strict=True)):
        found = network.outputs(member, unlabelled) * target.scale
        logits = _CONFIDENCE * found / found.std().clamp(min=1e-6) + target.prior
        guesses = (logits.softmax(1) - target.mean) / target.scale
        rest[fold] += _moments(unlabelled, guesses) * (count / len(unlabelled))
    return on_device(_solved(rest, width, _SELF_TRAINED_PENALTY * length))


def _moments(inputs: Tensor, labels: Tensor) -> Tensor:
    """The Gram matrix of the columns `[inputs, labels, 1]`, on the host in float64."""
    table = torch.cat([inputs, labels, torch.ones_like(inputs[:, :1])], 1)
    return ops.gram(table, table).to("cpu").double()


def _solved(moments: Tensor, width: int, penalty: float) -> list[Tensor]:
    """Solve for each member's weights and bias, given the `_moments` of its training rows.

    Each member centres the data on the mean of its own rows. If the mean of all rows were used, a
    held-out row would be minus the sum of the others, and so would its label. With few labels, that
    would leak the held-out label.
    """
    means = moments[:, -1:] / moments[:, -1:, -1:]
    centred = (moments - moments[..., -1:] * means)[:, :width, :-1]
    ridge = penalty * torch.eye(width, dtype=torch.float64, device="cpu")
    # One at a time: MKL's batched LU hangs in a process that has called torch.set_num_threads.
    weights = torch.stack([torch.linalg.solve(m[:, :width] + ridge, m[:, width:]) for m in centred])
    return [weights, -means[..., :width] @ weights]


def fit_network(
    inputs: Tensor, examples: Examples, recipe: Recipe, rng: np.random.Generator
) -> list[Tensor]:
    """Train an ensemble of MLPs, and return its layers at the best out-of-fold loss.

    All members see the same batches, with their held-out rows masked out of the loss, so the
    ensemble needs no more kernel launches than one network.
    """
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
    lasso = recipe.lasso * recipe.knee / (_MEMBERS * count**0.5)
    training = Training(layers, steps, recipe.rate, recipe.decay)
    checked = torch.from_numpy(rng.permutation(count)[:_CHECKED_ROWS]).to(device)
    temperatures = inputs.new_tensor(_TEMPERATURES)[:, None, None]
    best, layers, least = layers, training.layers, inputs.new_full((), torch.inf)
    for step in track(range(steps), "training steps"):
        rows = inputs.index_select(0, chosen := batches[step])
        if recipe.dropout:
            rows *= masks[windows[step] :][:size]
        errors = target.expected(training.forward(rows).add_(prior)).sub_(truth[chosen])
        training.backward(errors.mul_(trained_on[:, chosen, None]))
        if lasso:  # The penalty is log(1 + norm / knee), for the weights of each input.
            norms = torch.linalg.vector_norm(layers[0], dim=2, keepdim=True).clamp_(min=1e-20)
            ramp = min(1, step / max(1, recipe.ramp * steps))
            training.gradients[0].addcdiv_(
                layers[0], norms * (norms + recipe.knee), value=ramp * lasso
            )
        training.step()
        if (steps - 1 - step) % (steps // _CHECKS) == 0:
            # Early stopping, by the loss at the best temperature: the blend corrects
            # overconfidence later, so that alone should not stop the training.
            logits = predict(layers, inputs[checked], examples.folds[checked]) / temperatures
            found = target.loss(logits + prior, truth[checked]).sum(1).min()
            best = [torch.where(found < least, *pair) for pair in zip(layers, best, strict=True)]
            least = torch.minimum(found, least)
    return best
