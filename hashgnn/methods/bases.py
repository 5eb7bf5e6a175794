"""Bases from small symmetric matrices, worked out on the host in float64.

Eigenvectors jump where two eigenvalues are close, so back ends that round differently would get
different ones. Everything here is continuous in its input instead.
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from hashgnn.core.hashing import generator

_FLOOR = 1e-5  # Of the largest eigenvalue. Below it, a direction is mostly rounding errors.


def of_eigenvalues(matrix: Tensor, function: Callable[[Tensor], Tensor]) -> Tensor:
    """The symmetric matrix with the same eigenvectors, and `function` of the eigenvalues."""
    values, vectors = torch.linalg.eigh(matrix.to("cpu").double())
    values = values.clamp(min=0) + (_FLOOR * values[-1]).clamp(min=1e-30)
    return ((vectors * function(values)) @ vectors.t()).float().to(matrix.device)


def leading_subspace(covariance: Tensor, width: int, seed: int) -> Tensor:
    """`[columns, width]`: the directions of most variance, by subspace iteration, mixed at random.

    With no more columns than `width`, nothing is dropped, and lengths are kept.
    """
    columns = len(covariance)
    if columns <= width:
        return _rotation(width, seed)[:columns].clone()
    basis = torch.from_numpy(generator(seed, "subspace").standard_normal((columns, width)))
    # The ridge bounds the condition, so that float64 can take both steps before orthonormalising.
    ridge = (1e-3 * covariance.trace() / columns).clamp(min=1e-12)
    for _ in range(2):
        basis = torch.addmm(basis, covariance, basis, beta=float(ridge))
    return _orthonormal(basis) @ _rotation(width, seed)


@functools.lru_cache(maxsize=8)
def _rotation(width: int, seed: int) -> Tensor:
    return _orthonormal(torch.from_numpy(generator(seed, "rotation").standard_normal((width,) * 2)))


def _orthonormal(matrix: Tensor) -> Tensor:
    """Gram-Schmidt's result, whose signs a QR decomposition leaves open."""
    q, r = torch.linalg.qr(matrix)
    return q * torch.where(r.diagonal() < 0, -1, 1)
