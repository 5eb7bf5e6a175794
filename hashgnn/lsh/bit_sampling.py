"""Bit sampling, the LSH family for Hamming distance."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import next_words, shift_right
from hashgnn.inputs.arguments import check_bits
from hashgnn.inputs.features import as_matrix, as_vectors
from hashgnn.inputs.tensors import describe
from hashgnn.lsh.family import Family, SaltLike
from hashgnn.ops import fill_rows


class BitSampling(Family):
    """Bit sampling (Indyk and Motwani 1998): each output bit copies one random input column.

    Two rows of d bits agree on an output bit with probability `1 - hamming / d`, where `hamming` is
    their Hamming distance. Only sketches of inputs with the same d can be compared.

    Args:
        dim: The number of bits, a multiple of 8.
        seed: Chooses the coordinates.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix of 0 and 1. Output: uint8 `[N, dim / 8]`.

    Examples:
        >>> x = torch.tensor([[1, 1, 0, 0], [1, 1, 0, 1]])  # Three of four bits agree.
        >>> z = hashgnn.lsh.BitSampling(1024)(x)
        >>> abs(hashgnn.similarity(z[0], z[1]).item() - 0.75) < 0.05
        True
    """

    def __init__(self, dim: int = 256, *, seed: int = 0, salt: SaltLike = ()) -> None:
        super().__init__(check_bits(dim), seed=seed, salt=salt)
        self.dim = self._dim

    @eager
    def forward(self, x: Tensor) -> Tensor:
        """Return the sampled bits of each row of `x`, packed as uint8 `[N, dim / 8]`."""
        x = as_matrix(x)
        if x.dim() != 2 or x.size(1) == 0:
            raise InputError(f"x is {describe(x)}; pass a matrix with at least one column.")
        ones = as_vectors(x, weights=True)
        self.check_room(ones, 1)
        values = ones.weights_or_ones()
        if (values != 1).any():
            raise InputError(
                f"x holds {float(values[values != 1][0]):g}; pass unpacked bits, such as x > 0."
            )
        words = next_words(self.hash_keys(x.device).forward)
        picks = shift_right(words, 1).long() * x.size(1) >> 31
        columns, slots = picks.unique(return_inverse=True)
        place = torch.searchsorted(columns, ones.ids.long()).clamp_(max=len(columns) - 1)
        hit = columns[place] == ones.ids
        bits = torch.zeros(len(ones), len(columns), dtype=torch.bool, device=x.device)
        bits[ones.rows()[hit], place[hit]] = True
        out = bits.new_empty((len(ones), self.dim // 8), dtype=torch.uint8)
        return fill_rows(out, lambda s: ops.pack_bits(bits[s][:, slots].float()), self.dim)
