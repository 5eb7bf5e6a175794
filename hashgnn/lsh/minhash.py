"""MinHash, plain and weighted."""

from __future__ import annotations

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_choice
from hashgnn.inputs.features import as_sets, as_vectors, state_sets
from hashgnn.inputs.forms import Matrix
from hashgnn.inputs.tensors import describe, is_dense
from hashgnn.lsh.family import Family, SaltLike


class MinHash(Family):
    """Min-wise hashing (Broder et al. 1998): each position samples one member of a set.

    Two sets agree at a position with probability equal to their Jaccard similarity.

    Args:
        dim: The number of positions.
        seed: Chooses the hashes.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix whose non-zero columns are a row's members, or
        integer labels `[N]`. Output: int32 `[N, dim]` column numbers, -1 for an empty row.
    """

    def __init__(self, dim: int = 128, *, seed: int = 0, salt: SaltLike = ()) -> None:
        super().__init__(dim, seed=seed, salt=salt)
        self.dim = self._dim

    @eager
    def forward(self, x: Tensor) -> Tensor:
        return self.invert(self.minima(as_sets(x, full_binary=True)))

    @eager
    def minima(self, h: Matrix | Sets) -> Tensor:
        """The least hash value of each row at each position, int32 `[N, dim]`.

        The minima of a union are the elementwise minimum of its parts' minima. An empty row has
        the largest int32.

        Args:
            h: A layer's state. A dense int32 matrix is read as a sketch, whose entries are the
                members. Anything else is read as features are.
        """
        sets = state_sets(h)
        self.check_room(sets)
        return ops.min_hash(sets, self.hash_keys(sets.device))

    @eager
    def hash(self, ids: Tensor) -> Tensor:
        """Hash column k of int32 `[N, dim]` ids with hash k. -1 gives the largest int32."""
        return ops.hash_ids(self._check("ids", ids), self.hash_keys(ids.device))

    @eager
    def invert(self, values: Tensor) -> Tensor:
        """The ids behind int32 `[N, dim]` hash values."""
        return ops.invert(self._check("values", values), self.hash_keys(values.device))

    def _check(self, name: str, matrix: Tensor) -> Tensor:
        if not is_dense(matrix, 2, torch.int32) or matrix.size(1) != self.dim:
            raise InputError(f"{name} is {describe(matrix)}; pass int32 of shape [N, {self.dim}].")
        return matrix


class WeightedMinHash(Family):
    """Consistent sampling from weighted sets.

    With "race", position k holds the column t of least `e_k(t) / w_t`, where `e_k(t)` is a hashed
    Exp(1) draw. Rows agree with probability equal to their probability Jaccard similarity, which
    ignores their scale. With "icws" (Ioffe 2010), it holds a hash of a column and its quantised
    log weight, and rows agree with probability `sum(min(x, y)) / sum(max(x, y))`.

    Args:
        dim: The number of positions.
        scheme: "race" or "icws".
        seed: Chooses the hashes.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix, not negative. Output: int32 `[N, dim]`, -1 for a
        zero row.
    """

    def __init__(
        self, dim: int = 128, scheme: str = "race", *, seed: int = 0, salt: SaltLike = ()
    ) -> None:
        super().__init__(dim, seed=seed, salt=salt)
        self.dim = self._dim
        self.scheme = check_choice("scheme", scheme, ("race", "icws"))

    @eager
    def forward(self, x: Tensor) -> Tensor:
        sets = as_vectors(x, weights=True)
        self.check_room(sets)
        return ops.weighted_sample(sets, self.hash_keys(sets.device), self.scheme)
