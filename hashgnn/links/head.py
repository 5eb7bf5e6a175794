"""The small network that turns pair features into a score."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hashgnn.heads import network
from hashgnn.heads.scaling import Scaling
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
        inputs = Scaling(self.mean, self.scale).apply_(_compressed(amounts, levels, self.knees))
        return network.outputs(self[3:], inputs.t())[:, 0]


def fit_head(examples: Examples, rng: np.random.Generator) -> Head:
    """Train on the examples' device. Torch's global generator is not used."""
    count = len(examples.truth)
    sizes = examples.amounts[:, :: max(1, count // 8192)].abs().sort(1).values
    zeros = (sizes == 0).sum(1, keepdim=True)
    places = (zeros + (sizes.size(1) - zeros) * _KNEE).long().clamp(max=sizes.size(1) - 1)
    knees = sizes.gather(1, places)
    knees = torch.where(knees > 0, knees.clamp(min=1e-12), 1)
    inputs = _compressed(examples.amounts, examples.levels, knees)
    scaling = Scaling.of_each(inputs, 1)
    inputs = scaling.apply_(inputs).t().contiguous()
    return Head(knees, *scaling, *_train(inputs, examples.truth.float(), examples.offsets, rng))


def _train(
    inputs: Tensor, truth: Tensor, offsets: Tensor, rng: np.random.Generator
) -> list[Tensor]:
    device, count = inputs.device, len(inputs)
    size = min(count, _BATCH, max(256, count // 128))
    steps = min(max(_EPOCHS * count // size, _STEPS[0]), _STEPS[1])
    batches = torch.from_numpy(rng.integers(count, size=(steps, size))).to(device)
    layers = network.initial_layers((inputs.size(1), *_HIDDEN, 1), rng, device)

    def batch(step: int) -> list[Tensor]:
        return [part.index_select(0, batches[step]) for part in (inputs, truth, offsets)]

    for _ in network.train(layers, _loss, batch, steps, _RATE, _DECAY):
        pass
    return layers


def _loss(layers: list[Tensor], inputs: Tensor, truth: Tensor, offsets: Tensor) -> Tensor:
    logits = network.training_outputs(layers, inputs)[:, 0] + offsets
    return torch.nn.functional.binary_cross_entropy_with_logits(logits, truth)


def _compressed(amounts: Tensor, levels: Tensor, knees: Tensor) -> Tensor:
    return torch.cat([(amounts.abs().div_(knees).add_(1)).log_().copysign_(amounts), levels])
