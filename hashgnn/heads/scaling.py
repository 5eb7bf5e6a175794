"""Standardising a network's inputs."""

from typing import NamedTuple

import torch
from torch import Tensor

_CLIP = 8  # Inputs are clipped to this many standard deviations from the mean.


class Scaling(NamedTuple):
    """The mean and the standard deviation of each input among the training examples."""

    mean: Tensor
    scale: Tensor

    @classmethod
    def of_each(cls, inputs: Tensor, dim: int) -> "Scaling":
        """Fit a separate mean and scale to each input. The examples run along dimension `dim`."""
        spread, mean = torch.std_mean(inputs, dim, correction=0, keepdim=True)
        return cls(mean, _or_ignored(spread))

    @classmethod
    def of_all(cls, rows: Tensor) -> "Scaling":
        """Fit a mean to each column of an embedding, and one scale to all, to keep its geometry."""
        variance, mean = torch.var_mean(rows, 0, correction=0, keepdim=True)
        return cls(mean, _or_ignored(variance.mean(1, keepdim=True).sqrt()))

    def apply_(self, inputs: Tensor) -> Tensor:
        """Standardise in place, and clip outliers."""
        return inputs.sub_(self.mean).div_(self.scale).clamp_(-_CLIP, _CLIP)


def _or_ignored(spread: Tensor) -> Tensor:
    """Give an infinite scale to each input that was constant in training, so that it becomes 0.

    The network has learned nothing about such an input, so its later values must have no effect.
    """
    return torch.where(spread > 1e-5, spread, torch.inf)
