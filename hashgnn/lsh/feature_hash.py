"""Feature hashing, which shortens vectors and preserves their inner products on average."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.hashing import random_words, shift_right
from hashgnn.inputs.features import as_vectors
from hashgnn.lsh.family import Family, SaltLike


class FeatureHash(Family):
    """Feature hashing, or the hashing trick (Weinberger et al. 2009).

    Each input column is hashed to a bucket and a sign, and its signed value is added to that
    bucket. The inner product of two sketches is an unbiased estimate of that of their input rows.

    Args:
        dim: The number of buckets.
        seed: Chooses the hashes.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix. Output: float32 `[N, dim]`.

    Examples:
        >>> x = torch.tensor([[1.0, 2.0, 0.0], [3.0, 1.0, 5.0]])
        >>> z = hashgnn.lsh.FeatureHash(1024)(x)
        >>> (z[0] @ z[1]).item(), (x[0] @ x[1]).item()
        (5.0, 5.0)
    """

    def __init__(self, dim: int = 1024, *, seed: int = 0, salt: SaltLike = ()) -> None:
        super().__init__(dim, seed=seed, salt=salt)
        self.dim = self._dim

    @eager
    def forward(self, x: Tensor) -> Tensor:
        """Return the signed bucket sums of each row of `x`, float32 `[N, dim]`."""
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
