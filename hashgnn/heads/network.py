"""A multilayer perceptron as a list of plain tensors: weight, bias, weight, bias and so on.

With a leading dimension on every tensor, the list is an ensemble whose members train side by side.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import silu

from hashgnn import ops


def initial_layers(
    widths: Sequence[int], rng: np.random.Generator, device: torch.device, members: int = 0
) -> list[Tensor]:
    """Random weights and zero biases for one network, or for an ensemble of `members` networks.

    `widths` runs from the input to the output. Torch's global generator is not used.
    """
    arrays = []
    for rows, columns in itertools.pairwise(widths):
        shapes = (
            [(members, n, columns) for n in (rows, 1)] if members else [(rows, columns), (columns,)]
        )
        weight = rng.standard_normal(shapes[0], np.float32) / math.sqrt(3 * rows)
        arrays += [weight, np.zeros(shapes[1], np.float32)]
    return [torch.from_numpy(array).to(device) for array in arrays]


def outputs(layers: Sequence[Tensor], inputs: Tensor) -> Tensor:
    """Run one network, giving `[rows, outputs]`.

    It keeps full float32 precision, whatever torch's autocast and matmul precision settings are.
    """
    h = inputs
    with torch.autocast(inputs.device.type, enabled=False):
        for weight, bias in zip(layers[:-2:2], layers[1:-2:2], strict=True):
            h = silu(ops.product(h, weight, bias), inplace=True)
        return ops.product(h, layers[-2], layers[-1])
