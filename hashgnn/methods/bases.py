"""Projection bases from small symmetric matrices, computed on the host in float64.

Eigenvectors change abruptly where two eigenvalues are close, so back ends that round differently
would get different ones. Every result here is instead a continuous function of its input.
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from hashgnn.core.hashing import generator

# This share of the largest eigenvalue is added to all. Weaker directions are mostly rounding error.
_FLOOR = 1e-5


def of_eigenvalues(matrix: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    """A matrix function: keep the eigenvectors, and apply `function` to the eigenvalues."""
    values, vectors = torch.linalg.eigh(matrix.to("cpu").double())
    values = values.clamp(min=0) + (_FLOOR * values[-1]).clamp(min=1e-30)
    return ((vectors * function(values)) @ vectors.t()).float().to(matrix.device)


def leading_subspace(covariance: Tensor, width: int, seed: int) -> Tensor:
    """A basis `[columns, width]` of the directions of most variance, as in PCA.

    It is found by subspace iteration and then rotated at random. With no more columns than `width`,
    no direction is dropped, and the projection preserves lengths.
    """
    columns = len(covariance)
    if columns <= width:
        return _rotation(width, seed)[:columns].clone()
    basis = torch.from_numpy(generator(seed, "subspace").standard_normal((columns, width)))
    # The ridge bounds the condition number, so that in float64 both iterations can run before the
    # basis is orthonormalised.
    ridge = (1e-3 * covariance.trace() / columns).clamp(min=1e-12)
    for _ in range(2):
        basis = torch.addmm(basis, covariance, basis, beta=float(ridge))
    return _orthonormal(basis) @ _rotation(width, seed)


@functools.lru_cache(maxsize=8)
def _rotation(width: int, seed: int) -> Tensor:
    return _orthonormal(torch.from_numpy(generator(seed, "rotation").standard_normal((width,) * 2)))


def _orthonormal(matrix: Tensor) -> Tensor:
    """The columns orthonormalised by QR, with the signs fixed to those that Gram-Schmidt gives."""
    q, r = torch.linalg.qr(matrix)
    return q * torch.where(r.diagonal() < 0, -1, 1)
