"""The small network that turns pair features into a score."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.adam import Adam
from hashgnn.core.progress import track
from hashgnn.links.examples import Examples

_HIDDEN, _BATCH = (64, 32), 1024
_RATE, _DECAY = 0.006, 0.4
_EPOCHS, _STEPS = 6, (150, 1500)
_KNEE = 0.1  # The quantile of an amount's non-zero sizes below which it is read linearly.


class Head(NamedTuple):
    """Two hidden layers. Plain tensors, so it is stored without pickle."""

    knees: Tensor
    mean: Tensor
    scale: Tensor
    first: Tensor
    first_bias: Tensor
    second: Tensor
    second_bias: Tensor
    output: Tensor
    output_bias: Tensor

    def __call__(self, amounts: Tensor, levels: Tensor) -> Tensor:
        inputs = _compressed(amounts, levels, self.knees).sub_(self.mean).div_(self.scale)
        with torch.autocast(inputs.device.type, enabled=False):
            return _network(inputs.clamp_(-8, 8).t(), self[3:], ops.product)


def fit_head(examples: Examples, rng: np.random.Generator) -> Head:
    """Train on the examples' device. Torch's global generator is not used."""
    device, count = examples.truth.device, len(examples.truth)
    sizes = examples.amounts[:, :: max(1, count // 8192)].abs().sort(1).values
    zeros = (sizes == 0).sum(1, keepdim=True)
    places = (zeros + (sizes.size(1) - zeros) * _KNEE).long().clamp(max=sizes.size(1) - 1)
    knees = sizes.gather(1, places)
    knees = torch.where(knees > 0, knees.clamp(min=1e-12), 1)
    inputs = _compressed(examples.amounts, examples.levels, knees)
    spread, mean = torch.std_mean(inputs, 1, correction=0, keepdim=True)
    # A feature that never varied has taught the head nothing, so later values are ignored.
    scale = torch.where(spread > 1e-5, spread, torch.inf)
    inputs = inputs.sub_(mean).div_(scale).clamp_(-8, 8).t().contiguous()
    with torch.autocast(device.type, enabled=False):
        layers = _train(inputs, examples.truth.float(), examples.offsets, rng)
    return Head(knees, mean, scale, *layers)


def _train(
    inputs: Tensor, truth: Tensor, offsets: Tensor, rng: np.random.Generator
) -> list[Tensor]:
    device, count = inputs.device, len(inputs)
    size = min(count, _BATCH, max(256, count // 128))
    steps = min(max(_EPOCHS * count // size, _STEPS[0]), _STEPS[1])
    batches = torch.from_numpy(rng.integers(count, size=(steps, size))).to(device)
    adam = Adam(_start(inputs.size(1), rng, device), 0.99, _DECAY)
    for step in track(range(steps), "training steps"):
        batch, done = batches[step], step / steps
        rate = _RATE * min(20 * done + 0.05, 1 - done)
        adam.step(rate, _loss, inputs.index_select(0, batch), truth[batch], offsets[batch])
    return adam.layers


def _loss(layers: list[Tensor], inputs: Tensor, truth: Tensor, offsets: Tensor) -> Tensor:
    logits = _network(inputs, layers, _plain_product) + offsets
    return torch.nn.functional.binary_cross_entropy_with_logits(logits, truth)


def _compressed(amounts: Tensor, levels: Tensor, knees: Tensor) -> Tensor:
    return torch.cat([(amounts.abs().div_(knees).add_(1)).log_().copysign_(amounts), levels])


def _network(
    h: Tensor, layers: Sequence[Tensor], product: Callable[[Tensor, Tensor, Tensor], Tensor]
) -> Tensor:
    for weight, bias in zip(layers[:-2:2], layers[1:-2:2], strict=True):
        h = torch.nn.functional.silu(product(h, weight, bias))
    return product(h, layers[-2], layers[-1])[:, 0]


def _plain_product(h: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    """Training needs gradients, and bears whatever precision torch is set to."""
    return torch.addmm(bias, h, weight)


def _start(width: int, rng: np.random.Generator, device: torch.device) -> list[Tensor]:
    arrays = []
    for rows, columns in zip((width, *_HIDDEN), (*_HIDDEN, 1), strict=True):
        weight = rng.standard_normal((rows, columns), np.float32) / math.sqrt(3 * rows)
        arrays += [weight, np.zeros(columns, np.float32)]
    return [torch.from_numpy(array).to(device) for array in arrays]
