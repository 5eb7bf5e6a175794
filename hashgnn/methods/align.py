"""Aligning two embeddings by a linear map that is fitted on the nodes they share."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.inputs.edges import check_pairs
from hashgnn.inputs.forms import Array
from hashgnn.inputs.sketches import KINDS, check_sketch
from hashgnn.inputs.tensors import check_ids, check_same_device, check_vector, finite_range

# The ridge penalty, in units of a shared row's mean squared length. It does not grow with the
# number of rows, so with few of them the map stays close to the rotation.
_RIDGE = 0.5
_POOR = 0.25  # Warn if the aligned rows explain less than this share of the old rows' variance.


@eager
def align(
    z_new: Tensor,
    z_old: Tensor,
    index: Array | Sequence[int] | None = None,
    *,
    orthogonal: bool = False,
) -> Tensor:
    """Map a new embedding into an old one's space, so that models of the old one still work.

    The linear map is fitted on the nodes that both embeddings have. It is a least-squares fit, with
    a ridge penalty that pulls it towards the best rotation (orthogonal Procrustes).

    Args:
        z_new: float32 `[N, dim]`, from any method.
        z_old: float32 `[M, old dim]`.
        index: For each row of `z_old`, its node's row in `z_new`, or -1 if it is gone: `[M]`. Or
            pairs `[2, S]` of a new row and an old row. By default the first rows match.
        orthogonal: Use the rotation alone. It fits less closely, but keeps the cosines of `z_new`.

    Returns:
        float32 `[N, old dim]`, normalised to length 1 if the shared rows of `z_old` are.

    Examples:
        >>> old = torch.nn.functional.normalize(torch.randn(100, 8))
        >>> new = old.flip(1)  # The same embedding in other coordinates.
        >>> torch.allclose(hashgnn.align(new, old), old, atol=1e-4)
        True
    """
    z_new, z_old = _vectors("z_new", z_new), _vectors("z_old", z_old)
    check_same_device(z_new=z_new, z_old=z_old)
    new, old = _shared(z_new, z_old, index)
    if not len(new):
        raise InputError("The two embeddings share no node; pass an index that pairs some rows.")
    turn = linear_map(new, old, orthogonal)
    _warn_of_poor_fit(ops.matmul(new, turn), old)
    lengths, out = torch.linalg.vector_norm(old, dim=1), ops.matmul(z_new, turn)
    return ops.unit_rows(out) if ((lengths == 0) | ((lengths - 1).abs() < 1e-3)).all() else out


def linear_map(new: Tensor, old: Tensor, orthogonal: bool = False) -> Tensor:
    """The matrix that takes the rows of `new` closest to those of `old`."""
    own, crossed = (ops.gram(new, other).to("cpu").double() for other in (new, old))
    left, _, right = torch.linalg.svd(crossed, full_matrices=False)
    matrix = left @ right
    if not orthogonal:
        ridge = (_RIDGE * own.trace() / len(new)).clamp(min=1e-30)
        own.diagonal().add_(ridge)
        matrix = torch.linalg.solve(own, crossed + ridge * matrix)
    return matrix.float().to(new.device)


def _vectors(name: str, z: Any) -> Tensor:
    z = check_sketch(name, z)
    if not z.is_floating_point():
        raise InputError(
            f"{name} holds {KINDS[z.dtype]}, which cannot be rotated; pass float vectors. Codes "
            "from one seed need no aligning."
        )
    finite_range(name, z)
    return z


def _shared(z_new: Tensor, z_old: Tensor, index: Any) -> tuple[Tensor, Tensor]:
    """The rows of both embeddings for the nodes that `index` pairs, in matching order."""
    if index is None:
        return z_new[: len(z_old)], z_old[: len(z_new)]
    index = torch.as_tensor(index, device=z_new.device)
    if index.dim() == 2:
        rows, former = check_pairs("index", index)
    else:
        rows = check_vector("index", index, len(z_old), "row of z_old")
        former = (rows != -1).nonzero()[:, 0]
        rows = rows[former]
    check_ids("index", rows, len(z_new), "pass rows of z_new")
    check_ids("index", former, len(z_old), "pass rows of z_old in its second row")
    return z_new[rows], z_old[former]


def _warn_of_poor_fit(aligned: Tensor, old: Tensor) -> None:
    if len(old) < old.size(1):
        warnings.warn(
            f"{len(old)} shared nodes cannot fix a map into {old.size(1)} columns, so the other "
            "rows may be far off; use a lower dim, or a fitted HopSketch.",
            stacklevel=3,
        )
    elif (aligned - old).square().sum() > (1 - _POOR) * (old - old.mean(0)).square().sum() > 0:
        warnings.warn(
            "The aligned rows hardly resemble the old ones; check that index pairs the same nodes.",
            stacklevel=3,
        )
