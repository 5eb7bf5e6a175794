"""A multilayer perceptron as a list of plain tensors: weight, bias, weight, bias and so on.

With a leading dimension on every tensor, the list is an ensemble whose members train side by side.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.adam import Adam
from hashgnn.core.progress import track


def initial_layers(
    widths: Sequence[int], rng: np.random.Generator, device: torch.device, members: int = 0
) -> list[Tensor]:
    """Random weights for one network or for `members` of them. Torch's generator is not used."""
    arrays = []
    for rows, columns in itertools.pairwise(widths):
        shapes = (
            [(members, n, columns) for n in (rows, 1)] if members else [(rows, columns), (columns,)]
        )
        weight = rng.standard_normal(shapes[0], np.float32) / math.sqrt(3 * rows)
        arrays += [weight, np.zeros(shapes[1], np.float32)]
    return [torch.from_numpy(array).to(device) for array in arrays]


def outputs(layers: Sequence[Tensor], inputs: Tensor) -> Tensor:
    """`[rows, outputs]` of one network, at float32's precision whatever torch is set to."""
    with torch.autocast(inputs.device.type, enabled=False):
        return _forward(layers, inputs, ops.product)


def training_outputs(layers: Sequence[Tensor], inputs: Tensor) -> Tensor:
    """`outputs` with gradients. An ensemble gives `[members, rows, outputs]`."""
    if layers[0].dim() == 2:
        return _forward(layers, inputs, lambda h, weight, bias: torch.addmm(bias, h, weight))
    inputs = inputs.expand(len(layers[0]), -1, -1)
    return _forward(layers, inputs, lambda h, weight, bias: torch.baddbmm(bias, h, weight))


def train(
    layers: list[Tensor],
    loss: Callable[..., Tensor],
    batch: Callable[[int], Sequence[Tensor]],
    steps: int,
    rate: float,
    decay: float,
) -> Iterator[int]:
    """Lower `loss(layers, *batch(step))` in place by AdamW, and yield the count after each step.

    The learning rate rises over the first twentieth of the steps, and then falls linearly to 0.
    """
    adam = Adam(layers, 0.99, decay)
    for step in track(range(steps), "training steps"):
        done = step / steps
        with torch.autocast(layers[0].device.type, enabled=False):
            adam.step(rate * min(20 * done + 0.05, 1 - done), loss, *batch(step))
        yield step + 1


def _forward(
    layers: Sequence[Tensor], h: Tensor, product: Callable[[Tensor, Tensor, Tensor], Tensor]
) -> Tensor:
    for weight, bias in zip(layers[:-2:2], layers[1:-2:2], strict=True):
        h = torch.nn.functional.silu(product(h, weight, bias))
    return product(h, layers[-2], layers[-1])
