"""Feature hashing."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.hashing import random_words, shift_right
from hashgnn.inputs.features import as_vectors
from hashgnn.lsh.family import Family, SaltLike


class FeatureHash(Family):
    """The hashing trick (Weinberger et al. 2009): add `sign(j) * x_j` into `bucket(j)`.

    The inner product of two sketches is an unbiased estimate of that of their rows.

    Args:
        dim: The number of buckets.
        seed: Chooses the hashes.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix. Output: float32 `[N, dim]`.
    """

    def __init__(self, dim: int = 1024, *, seed: int = 0, salt: SaltLike = ()) -> None:
        super().__init__(dim, seed=seed, salt=salt)
        self.dim = self._dim

    @eager
    def forward(self, x: Tensor) -> Tensor:
        vectors = as_vectors(x)
        self.check_room(vectors)
        words = random_words(vectors.ids, self.hash_keys(vectors.device, count=2))
        buckets = shift_right(words[:, 0], 1).long() * self.dim >> 31
        values = vectors.weights_or_ones()
        values = torch.where(words[:, 1] < 0, -values, values)
        sums = ops.compress(vectors.rows(), buckets, values, len(vectors))
        out = values.new_zeros(len(vectors), self.dim)
        out[sums.rows(), sums.ids] = sums.weights_or_ones()
        return out
