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

    The sample is the member with the smallest value under that position's hash function.
    Two sets agree at a position with probability equal to their Jaccard similarity.

    Args:
        dim: The number of positions.
        seed: Chooses the hashes.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix whose non-zero columns are a row's members, or
        integer labels `[N]`. Output: int32 `[N, dim]` column numbers, -1 for an empty row.

    Examples:
        >>> x = torch.tensor([[1, 1, 1, 0], [0, 1, 1, 1]])  # The Jaccard similarity is 2/4.
        >>> z = hashgnn.lsh.MinHash(1024)(x)
        >>> z[0].unique().tolist()
        [0, 1, 2]
        >>> round(hashgnn.similarity(z[0], z[1]).item(), 1)
        0.5
    """

    def __init__(self, dim: int = 128, *, seed: int = 0, salt: SaltLike = ()) -> None:
        super().__init__(dim, seed=seed, salt=salt)
        self.dim = self._dim

    @eager
    def forward(self, x: Tensor) -> Tensor:
        """Return `dim` sampled members of each row's set, int32 `[N, dim]`."""
        return self.invert(self.minima(as_sets(x, full_binary=True)))

    @eager
    def minima(self, h: Matrix | Sets) -> Tensor:
        """Return each row's minimum hash value at each position, int32 `[N, dim]`.

        The minima of a union are the elementwise minimum of its parts' minima. An empty row gets
        the largest int32. `invert` turns minima into the sampled ids.

        Args:
            h: The sets, such as a layer's state. A dense int32 matrix is read as a sketch, whose
                entries are the members. Anything else is read as features, whose non-zero columns
                or labels are the members.
        """
        sets = state_sets(h)
        self.check_room(sets)
        return ops.min_hash(sets, self.hash_keys(sets.device))

    @eager
    def hash(self, ids: Tensor) -> Tensor:
        """Apply hash function k to column k of `ids`, which is int32 `[N, dim]`.

        The id -1 hashes to the largest int32.
        """
        return ops.hash_ids(self._check("ids", ids), self.hash_keys(ids.device))

    @eager
    def invert(self, values: Tensor) -> Tensor:
        """Recover the ids from int32 `[N, dim]` hash values. This is the inverse of `hash`."""
        return ops.invert(self._check("values", values), self.hash_keys(values.device))

    def _check(self, name: str, matrix: Tensor) -> Tensor:
        if not is_dense(matrix, 2, torch.int32) or matrix.size(1) != self.dim:
            raise InputError(f"{name} is {describe(matrix)}; pass int32 of shape [N, {self.dim}].")
        return matrix


class WeightedMinHash(Family):
    """Weighted MinHash: each position samples a column of a row, favouring large values.

    There are two schemes:

    * "race" is an exponential race. Position k holds the column t that minimises `e_k(t) / w_t`,
      where `w_t` is the row's value and `e_k(t)` is a hashed Exp(1) draw. Two rows agree at a
      position with probability equal to their probability Jaccard similarity, which ignores their
      scale.
    * "icws" is improved consistent weighted sampling (Ioffe 2010). A position holds a hash of a
      column and its quantised log weight. Two rows agree with probability equal to their weighted
      Jaccard similarity, `sum(min(x, y)) / sum(max(x, y))`.

    Args:
        dim: The number of positions.
        scheme: "race" or "icws".
        seed: Chooses the hashes.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix, not negative. Output: int32 `[N, dim]`, -1 for a
        zero row.

    Examples:
        >>> x = torch.tensor([[1.0, 2.0, 3.0], [2.0, 4.0, 6.0]])  # One row is twice the other.
        >>> for scheme in ("race", "icws"):
        ...     z = hashgnn.lsh.WeightedMinHash(1024, scheme)(x)
        ...     print(scheme, round(hashgnn.similarity(z[0], z[1]).item(), 1))
        race 1.0
        icws 0.5
    """

    def __init__(
        self, dim: int = 128, scheme: str = "race", *, seed: int = 0, salt: SaltLike = ()
    ) -> None:
        super().__init__(dim, seed=seed, salt=salt)
        self.dim = self._dim
        self.scheme = check_choice("scheme", scheme, ("race", "icws"))

    @eager
    def forward(self, x: Tensor) -> Tensor:
        """Return `dim` weighted samples of each row of `x`, int32 `[N, dim]`."""
        sets = as_vectors(x, weights=True)
        self.check_room(sets)
        return ops.weighted_sample(sets, self.hash_keys(sets.device), self.scheme)
