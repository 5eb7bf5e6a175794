"""Standardising a network's inputs."""

from typing import NamedTuple

import torch
from torch import Tensor

_CLIP = 8  # Standard deviations.


class Scaling(NamedTuple):
    """The mean and the standard deviation of each input among the training examples."""

    mean: Tensor
    scale: Tensor

    @classmethod
    def of_each(cls, inputs: Tensor, dim: int) -> "Scaling":
        """A scale for each input. The examples run along `dim`."""
        spread, mean = torch.std_mean(inputs, dim, correction=0, keepdim=True)
        return cls(mean, _or_ignored(spread))

    @classmethod
    def of_all(cls, rows: Tensor) -> "Scaling":
        """One scale for all columns of an embedding, which keeps its geometry."""
        variance, mean = torch.var_mean(rows, 0, correction=0, keepdim=True)
        return cls(mean, _or_ignored(variance.mean(1, keepdim=True).sqrt()))

    def apply_(self, inputs: Tensor) -> Tensor:
        """Standardise in place, and clip outliers."""
        return inputs.sub_(self.mean).div_(self.scale).clamp_(-_CLIP, _CLIP)


def _or_ignored(spread: Tensor) -> Tensor:
    """An input that never varied has taught the network nothing, so later values are ignored."""
    return torch.where(spread > 1e-5, spread, torch.inf)
