"""Conversion of categorical feature columns to the sets that the sketching methods take."""

from __future__ import annotations

import torch
from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID
from hashgnn.inputs.features import as_matrix
from hashgnn.inputs.forms import Matrix
from hashgnn.inputs.tensors import check_ids, finite_range


@eager
def from_categories(x: Matrix) -> Tensor:
    """One-hot encode columns of integer categories, such as OGB's atom features, as sets.

    With d columns, the value v in column c becomes the attribute (non-zero column) `v * d + c`. No
    vocabulary is fitted, so the rows of different graphs are comparable, and can be batched.

    Args:
        x: Non-negative whole numbers, `[N, d]` or `[N]`.

    Returns:
        A sparse `[N, 2**31]` matrix with d ones in each row. Do not make it dense.

    Examples:
        >>> atoms = torch.tensor([[6, 0], [8, 1]])
        >>> x = hashgnn.from_categories(atoms)
        >>> x.indices()[1].view(2, 2).tolist()  # The attributes of each row.
        [[1, 12], [3, 16]]
    """
    x = as_matrix(x).to_dense()
    x = x[:, None] if x.dim() == 1 else x
    finite_range("x", x)
    if x.is_floating_point() and len(fractions := x[x != x.round()]):
        raise InputError(f"x holds {float(fractions[0]):g}, which is no category; use binarize.")
    count, width = x.shape
    check_ids("x", x, (MAX_ID + 1) // max(1, width), "renumber the categories from 0")
    columns = (x.long() * width + torch.arange(width, device=x.device)).sort(1).values
    rows = torch.arange(count, device=x.device).repeat_interleave(width)
    ones, shape = torch.ones_like(rows, dtype=torch.float32), (count, MAX_ID + 1)
    entries = torch.stack([rows, columns.flatten()])
    return torch.sparse_coo_tensor(
        entries, ones, shape, device=x.device, is_coalesced=True, check_invariants=False
    )
