"""Stacking: fitting one weight for each model's out-of-fold logits, by maximum likelihood.

This decides how far each model is trusted, and it calibrates the probabilities. The first model,
the ridge regression on `SpectralSketch`, has a positive weight by default. Every other weight
carries a sparsity penalty, so with few labels most of them stay at 0.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits
from torch import Tensor

from hashgnn import ops
from hashgnn.nodes.target import Target

# These were chosen on validation nodes. They assume logits of mean square 1 and a loss in nats.
_START = {"classes": 1.5, "multilabel": 1.0, "numbers": 0.5}  # The first model's default weight.
_RIDGE = 0.2  # The L2 penalty on each weight's distance from its default.
# The L2 penalty on a bias is the first number plus the second times the label's variance. That
# keeps it small for a rare class, whose bias must move far.
_BIAS_RIDGE = 0.5, 50.0
_KNEE = 0.1  # The sparsity penalty on a weight w is a multiple of log(1 + w / _KNEE).
_ENTRY, _MANY = (2.0, 0.5), 200  # That multiple with fewer than _MANY labels, and otherwise.
_FAINT = 0.05  # Logits are divided by their root mean square, or by this if that is smaller.
_TRUSTED = 8  # With at most this many labels, the first weight cannot fall below its default.
_FLOATS = 2**23  # With more logits than this, the rows are subsampled.
_FEW = 2**17  # Up to this many logits are fitted on the host, to avoid a device sync at each step.


class Blend(NamedTuple):
    """A non-negative weight for each model, and a bias for each output."""

    weights: Tensor
    bias: Tensor

    def __call__(self, logits: Tensor) -> Tensor:
        """Combine the models' logits `[rows, models, C]` into `[rows, C]`."""
        return (logits * self.weights[:, None]).sum(1) + self.bias


def fit_blend(logits: Tensor, truth: Tensor, target: Target, networks: slice = slice(0)) -> Blend:
    """Fit a `Blend` with SciPy's L-BFGS-B. The loss and its gradient are computed in torch.

    In regression, the models in the slice `networks` get a weight of at most 1. An outlier is
    always underestimated out of fold, and making up for that would inflate every other prediction.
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
    # Preconditioning: each parameter is scaled by its rough standard error, to converge sooner.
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
        # The sparsity penalty is concave, so start from the solution without it.
        for entry in (0, _ENTRY[len(truth) >= _MANY]):
            scaled = minimize(objective, scaled, (entry,), "L-BFGS-B", True, **settings).x
    weights, bias = torch.from_numpy(scaled * steps).float().to(device).split([models, outputs])
    return Blend(weights * units, bias + target.prior)
