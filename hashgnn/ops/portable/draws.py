"""Pseudo-random numbers computed by hashing an id with a key, so the same pair gives the same draw.

Each distribution is a function of random 32-bit words.
"""

import math

import torch
from torch import Tensor

from hashgnn.core.hashing import SPARSE_TAIL, Keys, next_words, random_words, shift_right
from hashgnn.ops.portable.chunks import fill_rows


def draw(ids: Tensor, keys: Keys, distribution: str) -> Tensor:
    """A standard draw for each int32 id and key: float32 `[ids, dim]`.

    `distribution` is "uniform", "exponential", "cauchy", "gaussian" or "sparse".
    """
    out = torch.empty(ids.numel(), keys.dim, dtype=torch.float32, device=ids.device)
    return fill_rows(out, lambda s: DISTRIBUTIONS[distribution](random_words(ids[s], keys)))


def uniform(words: Tensor) -> Tensor:
    """Uniform on (0, 1). It is most precise near 0, because sampling keeps the smallest draws."""
    return shift_right(words, 1).float().add_(0.5).mul_(2.0**-31).clamp_(max=1 - 2.0**-24)


def exponential(words: Tensor) -> Tensor:
    return -torch.log1p(-uniform(words))


def cauchy(words: Tensor) -> Tensor:
    """Standard Cauchy, from the tangent of a uniform angle in (0, pi/4].

    One random bit decides whether to take the reciprocal, and another gives the sign. The
    reciprocal of a small tangent keeps the tails accurate, which the tangent of a float32 angle
    near pi/2 would not.
    """
    tangent = torch.tan((words & 0x3FFFFFFF).float().add_(0.5).mul_(math.pi / 4 * 2.0**-30))
    size = torch.where(words & 0x40000000 != 0, 1 / tangent, tangent)
    return torch.where(words < 0, -size, size)


def gaussian(words: Tensor) -> Tensor:
    """Standard normal, by the Box-Muller transform. The angle's sine comes from its tangent."""
    tangent = cauchy(words)
    return tangent * torch.sqrt(2 * exponential(next_words(words)) / (1 + tangent * tangent))


def sparse(words: Tensor) -> Tensor:
    """1 and -1, each with probability 1/6, and otherwise 0."""
    return (words >= SPARSE_TAIL).float() - (words < -SPARSE_TAIL).float()


DISTRIBUTIONS = {f.__name__: f for f in (uniform, exponential, cauchy, gaussian, sparse)}
