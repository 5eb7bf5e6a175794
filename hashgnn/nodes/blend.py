"""Stacking: one weight for each model's out-of-fold logits, by maximum likelihood.

It decides which evidence to trust, and it calibrates the probabilities. The first model, the one on
`SpectralSketch`, starts with a weight. Every other must earn its weight against a penalty, which
few labels seldom overcome.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits
from torch import Tensor

from hashgnn import ops
from hashgnn.nodes.target import Target

# These were chosen on validation nodes. They hold for logits of mean square 1, in nats.
_START = {"classes": 1.5, "multilabel": 1.0, "numbers": 0.5}
_RIDGE = 0.2
_BIAS_RIDGE = 0.5, 50.0  # For a rare class, whose bias must move far; and times the variance.
_KNEE = 0.1  # A weight w costs a multiple of log(1 + w / _KNEE).
_ENTRY, _MANY = (2.0, 0.5), 200  # That multiple: below so many labels, and from there on.
_FAINT = 0.05  # Smaller logits are not scaled up any further.
_TRUSTED = 8  # Up to so many labels cannot lower the first weight at all.
_FLOATS = 2**23  # The most logits that are fitted on.
_FEW = 2**17  # Up to so many go to the host, which spares the device a wait at each step.


class Blend(NamedTuple):
    """A weight for each model, none negative, and a bias for each output."""

    weights: Tensor
    bias: Tensor

    def __call__(self, logits: Tensor) -> Tensor:
        """From `[rows, models, C]` to `[rows, C]`."""
        return (logits * self.weights[:, None]).sum(1) + self.bias


def fit_blend(logits: Tensor, truth: Tensor, target: Target, networks: slice = slice(0)) -> Blend:
    """The loss and its gradient are computed in torch, and SciPy takes the few steps.

    For numbers, the models that are `networks` get a weight of at most 1. An outlier is always
    underestimated out of fold, and to make up for that would inflate every other prediction.
    """
    device, (models, outputs) = logits.device, logits.shape[1:]
    units = 1 / logits.square().mean((0, 2)).sqrt().nan_to_num(0).clamp(min=_FAINT)
    if target.kind == "classes":  # No model can know a class whose only example it did not see.
        usable = (truth * truth.sum(0)).sum(1) > 1
        logits, truth = logits[usable], truth[usable]
    place = ops.able(device, "float64") if logits.numel() > _FEW else torch.device("cpu")
    stride = 1 + logits.numel() // _FLOATS
    logits, truth, prior = (
        part.to(place).double()
        for part in (logits[::stride] * units[:, None], truth[::stride], target.prior)
    )
    table = logits.transpose(0, 1).flatten(1)
    start = np.zeros(models + outputs)
    start[0] = _START[target.kind]
    variance = np.ones(outputs) if target.kind == "numbers" else target.scale.numpy(force=True) ** 2
    ridge = np.concatenate([np.full(models, _RIDGE), _BIAS_RIDGE[0] + _BIAS_RIDGE[1] * variance])
    # Each parameter is searched in units of its likely error, so that few steps are needed.
    steps = (
        len(truth) * np.concatenate([np.full(models, variance.sum()), variance]) + 2 * ridge
    ) ** -0.5

    def objective(scaled: Any, entry: float) -> tuple[float, Any]:
        point = scaled * steps
        weights, bias = torch.from_numpy(point).to(place).split([models, outputs])
        blended = (weights @ table).view_as(truth) + prior + bias
        errors = target.expected(blended) - truth
        parts = target.loss(blended, truth).sum()[None], table @ errors.flatten(), errors.sum(0)
        found, others = torch.cat(parts).numpy(force=True), point[1:models]
        loss = found[0] + ridge @ (point - start) ** 2 + entry * np.log1p(others / _KNEE).sum()
        gradient = found[1:] + 2 * ridge * (point - start)
        gradient[1:models] += entry / (_KNEE + others)
        return loss, gradient * steps

    least = np.repeat([0, -np.inf], [models, outputs])
    least[0] = start[0] * min(1, _TRUSTED / max(1, len(truth))) ** 2
    most = np.full_like(least, np.inf)
    if target.kind == "numbers":
        most[networks] = 1 / units[networks].numpy(force=True)
    bounds, scaled = Bounds(least / steps, most / steps), start / steps
    settings = {"bounds": bounds, "options": {"ftol": 1e-7, "maxiter": 60}}
    with threadpool_limits(1, "blas"):  # SciPy's idle threads would spin, and starve torch's.
        for entry in (0, _ENTRY[len(truth) >= _MANY]):  # It is concave, so start without it.
            scaled = minimize(objective, scaled, (entry,), "L-BFGS-B", True, **settings).x
    weights, bias = torch.from_numpy(scaled * steps).float().to(device).split([models, outputs])
    return Blend(weights * units, bias + target.prior)
