"""Families built on random projections."""

from collections.abc import Callable

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.hashing import Keys
from hashgnn.core.sets import MAX_ID, Sets
from hashgnn.inputs.arguments import check_bits, check_choice, check_float
from hashgnn.inputs.features import as_vectors
from hashgnn.lsh.family import Family, SaltLike

# Floats in one block of columns. A CPU wants the block in cache; a GPU only wants it to fit.
CPU_BLOCK = 2**20
DEVICE_BLOCK = 2**27


def column_blocks(rows: int, dim: int, device: torch.device) -> list[tuple[int, int]]:
    """Split the columns of a `[rows, dim]` float matrix into (start, stop) blocks.

    A block aims to fit the device's budget. Its width is a multiple of 64 (whole cache lines),
    except in the last block.
    """
    budget = ops.within_limit(CPU_BLOCK if device.type == "cpu" else DEVICE_BLOCK, 16)
    step = max(1, budget // max(1, rows) // 64) * 64
    return [(start, min(start + step, dim)) for start in range(0, dim, step)]


def fits_cache(rows: int) -> bool:
    """Whether a block of this many rows and the minimum 64 columns fits `CPU_BLOCK`."""
    return rows * 64 <= CPU_BLOCK


class Projector:
    """Multiplies sparse rows by a random matrix, one block of columns at a time.

    The matrix is never stored whole. Each call generates the columns for its `keys` by hashing, and
    only the rows that the input uses.
    """

    def __init__(self, vectors: Sets, distribution: str) -> None:
        self.distribution = distribution
        self.used, self.vectors = vectors.ids, None
        if vectors.width != 1:  # A one-hot row needs no product: it is a row of the matrix.
            self.used, self.vectors = vectors.renumbered()
        self.height = max(len(vectors), self.used.numel())

    def __call__(self, keys: Keys) -> Tensor:
        matrix = ops.draw(self.used, keys, self.distribution)
        return matrix if self.vectors is None else ops.neighbor_reduce(matrix, self.vectors, "sum")


def _project(
    vectors: Sets, keys: Keys, distribution: str, finish: Callable[[Tensor, slice], Tensor]
) -> Tensor:
    """Project `vectors` in blocks of columns, apply `finish` to each, and concatenate them."""
    projector = Projector(vectors, distribution)
    blocks = column_blocks(projector.height, keys.dim, vectors.device)
    return torch.cat([finish(projector(keys.columns(*b)), slice(*b)) for b in blocks], dim=1)


class SimHash(Family):
    """SimHash (Charikar 2002): each bit says on which side of a random hyperplane a row lies.

    Bit k is `dot(r_k, x) >= 0`, with `r_k` Gaussian. Two vectors agree on a bit with probability
    `1 - angle / pi`.

    Args:
        dim: The number of bits, a multiple of 8.
        seed: Chooses the hyperplanes.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix. Output: uint8 `[N, dim / 8]`, packed bits.

    Examples:
        >>> x = torch.tensor([[1.0, 0.0], [3.0, 0.0], [0.0, 1.0], [-1.0, 0.0]])
        >>> z = hashgnn.lsh.SimHash(1024)(x)
        >>> [round(s, 1) for s in hashgnn.similarity(z[0], z).tolist()]
        [1.0, 1.0, 0.5, 0.0]
    """

    def __init__(self, dim: int = 256, *, seed: int = 0, salt: SaltLike = ()) -> None:
        super().__init__(check_bits(dim), seed=seed, salt=salt)
        self.dim = self._dim

    @eager
    def forward(self, x: Tensor) -> Tensor:
        """Return the bits of each row of `x`, packed as uint8 `[N, dim / 8]`."""
        vectors = as_vectors(x)
        self.check_room(vectors, 1 / 4)
        # `pack_bits` tests "> 0". Inverting its bits tests ">= 0" against the negated draws, so
        # those are the hyperplanes' normals.
        keys = self.hash_keys(vectors.device)
        return ~_project(vectors, keys, "gaussian", lambda block, _: ops.pack_bits(block))


class PStable(Family):
    """p-stable hashing (Datar et al. 2004), the LSH family for L1 and L2 distance.

    Position k is the bucket `floor((dot(a_k, x) + b_k) / width)`. `a_k` is Cauchy for p = 1 and
    Gaussian for p = 2, and `b_k` is uniform on [0, width). The probability that two rows agree
    falls as their Lp distance grows. Buckets are stored modulo `2**31`, so that none is -1, which
    marks an empty position.

    Args:
        dim: The number of positions.
        p: 1 for Manhattan distance, or 2 for Euclidean distance.
        width: The bucket width, in the units of `x`.
        seed: Chooses the projections.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix. Output: int32 `[N, dim]`.

    Examples:
        >>> x = torch.tensor([[0.0, 0.0], [0.5, 0.0], [100.0, 0.0]])
        >>> z = hashgnn.lsh.PStable(1024, width=4.0)(x)
        >>> [round(s, 1) for s in hashgnn.similarity(z[0], z).tolist()]
        [1.0, 0.9, 0.0]
    """

    def __init__(
        self, dim: int = 128, p: int = 2, width: float = 4.0, *, seed: int = 0, salt: SaltLike = ()
    ) -> None:
        super().__init__(dim, seed=seed, salt=salt)
        self.dim = self._dim
        self.p = check_choice("p", p, (1, 2))
        self.width = check_float("width", width, 1e-30, 1e30)

    @eager
    def forward(self, x: Tensor) -> Tensor:
        """Return the `dim` bucket numbers of each row of `x`, int32 `[N, dim]`."""
        vectors = as_vectors(x)
        self.check_room(vectors, 8)
        device = vectors.device
        shift = ops.draw(vectors.ids.new_zeros(1), self.hash_keys(device, "shift"), "uniform")

        def buckets(block: Tensor, columns: slice) -> Tensor:
            scaled = (block / self.width + shift[:, columns]).clamp_(-(2.0**62), 2.0**62)
            return (scaled.floor_().long() & MAX_ID).int()

        return _project(
            vectors, self.hash_keys(device), ("cauchy", "gaussian")[self.p - 1], buckets
        )


@eager
def binarize(x: Tensor, dim: int, seed: int = 0) -> Tensor:
    """Turn continuous features into binary ones, which the set-based methods can take.

    Feature k is True if the row lies on the positive side of random hyperplane k, so rows at a
    small angle get similar sets. The hyperplanes pass through the origin, so centre and scale the
    columns first. That is left to the caller because it would make a row's result depend on the
    other rows.

    Args:
        x: A dense or sparse `[N, d]` matrix.
        dim: The number of hyperplanes.
        seed: Chooses the hyperplanes.

    Returns:
        bool `[N, dim]`, about half of it True. A zero row is all False.

    Examples:
        >>> x = torch.tensor([[1.0, -2.0], [2.0, -4.0], [-1.0, 2.0]])
        >>> sets = hashgnn.binarize(x, 64)
        >>> (sets == sets[0]).sum(1).tolist()  # Only the direction of a row matters.
        [64, 64, 0]
    """
    family = Family(dim, seed=seed, salt="binarize")
    vectors = as_vectors(x)
    family.check_room(vectors, 2)
    return _project(
        vectors, family.hash_keys(vectors.device), "gaussian", lambda block, _: block > 0
    )
