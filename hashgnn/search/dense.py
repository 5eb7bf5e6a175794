"""Sketches as float vectors, for tools that know only inner products."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.bits import count_positions, fold_columns
from hashgnn.core.eager import eager
from hashgnn.core.hashing import NOTHING, mix, scramble, shift_right
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.sketches import check_sketch
from hashgnn.lsh.family import Family
from hashgnn.ops import fill_rows


@eager
def to_dense(z: Tensor, dim: int = 1024, seed: int = 0) -> Tensor:
    """Map a sketch to float vectors whose inner products estimate `similarity`.

    This is feature hashing, so nothing is learned. The estimate is unbiased, and its error has a
    standard deviation of about `1 / sqrt(dim)` at most. Bit and float sketches with fewer than
    `dim` positions keep their similarities exactly.

    Args:
        z: A sketch `[N, width]`.
        dim: The length of the vectors, at least 2.
        seed: Chooses the hashing. Only vectors made with one seed can be compared.

    Returns:
        float32 `[N, dim]`.

    Examples:
        >>> z = torch.tensor([[1, 2, 3, 4], [1, 2, 7, 8]], dtype=torch.int32)
        >>> vectors = hashgnn.to_dense(z, dim=256)
        >>> vectors.shape
        torch.Size([2, 256])
        >>> round((vectors[0] @ vectors[1]).item(), 1)  # Two of the four positions agree.
        0.5
    """
    z = check_sketch("z", z)
    family = Family(check_int("dim", dim, 2), seed=seed, salt="dense")
    family.check_room(z)
    positions = count_positions(z)
    keys = family.hash_keys(z.device, count=positions).forward

    if z.dtype == torch.uint8:
        # The share of equal bits is 1/2 plus half the mean product of their signs.
        flips = ops.pack_bits((keys < 0).float()[None])[0]
        return ops.fold_bits(z, flips, dim, (2 * positions) ** -0.5, 0.5**0.5)

    def ids(rows: slice) -> Tensor:
        """Feature-hash each (position, id). Each position has its own range of buckets."""
        words = mix(scramble(z[rows]) + keys)
        starts = torch.arange(positions, device=z.device) * dim
        buckets = (starts + (shift_right(words, 1).long() * dim >> 31)) // positions
        signs = ((words & 1) * 2 - 1) * (z[rows] != NOTHING)
        return (
            signs.new_zeros(len(signs), dim).scatter_add_(1, buckets, signs).float()
            * positions**-0.5
        )

    def counts(rows: slice) -> Tensor:
        unit = torch.nn.functional.normalize(z[rows], eps=1e-30)
        return fold_columns(torch.where(keys < 0, -unit, unit), dim)

    encode = counts if z.is_floating_point() else ids
    return fill_rows(z.new_empty((len(z), dim), dtype=torch.float32), encode, max(dim, positions))
