"""Counting, unpacking and summing the positions (columns, or packed bits) of a sketch."""

import torch
from torch import Tensor


def count_positions(sketch: Tensor) -> int:
    """The number of positions in a row: one per column, or eight per byte of packed bits."""
    return sketch.size(1) * (8 if sketch.dtype == torch.uint8 else 1)


def unpack_bits(packed: Tensor) -> Tensor:
    """uint8 `[N, n]` as bool `[N, 8 * n]`, the highest bit first."""
    shifts = torch.arange(7, -1, -1, dtype=torch.uint8, device=packed.device)
    return (packed[:, :, None] >> shifts).bitwise_and_(1).flatten(1).view(torch.bool)


def fold_columns(x: Tensor, width: int) -> Tensor:
    """Add column j of `x` into column `j % width`."""
    return torch.nn.functional.pad(x, (0, -x.size(1) % width)).unflatten(1, (-1, width)).sum(1)
