"""FlyHash, a sparse binary code modelled on the fruit fly's olfactory circuit."""

from __future__ import annotations

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.inputs.arguments import check_bits, check_float
from hashgnn.inputs.forms import Matrix
from hashgnn.inputs.vectors import Vectors
from hashgnn.lsh.family import Family, SaltLike
from hashgnn.lsh.projection import column_blocks

# The widest sparse input that is centred. In a wider one, centring shifts all sums nearly alike.
_CENTRED = 2**16


class FlyHash(Family):
    """FlyHash (Dasgupta, Stevens, Navlakha 2017): a sparse projection, then winner-take-all.

    Each row is centred on its own mean. Each of `dim` units then sums a random subset of the row's
    entries, and the units with the largest positive sums (the winners) get a 1. The similarity of
    two codes is their fraction of equal bits, which rises with the number of winners they share.
    Unrelated rows score about `1 - 2 * active`. Sparse input of more than 65,536 columns is not
    centred.

    Args:
        dim: The number of bits, a multiple of 8. The paper takes many more than `x` has columns.
        active: The fraction of the bits that are set.
        density: The probability that a unit's sum includes any one entry.
        seed: Chooses the entries of each unit.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix. Output: uint8 `[N, dim / 8]`, packed bits.

    Examples:
        >>> x = torch.linspace(0, 6, 50).sin()
        >>> codes = hashgnn.lsh.FlyHash()(torch.stack([x, 2 * x + 1, -x]))
        >>> (hashgnn.similarity(codes[0], codes) > 0.99).tolist()
        [True, True, False]
    """

    def __init__(
        self,
        dim: int = 2048,
        active: float = 0.05,
        density: float = 0.1,
        *,
        seed: int = 0,
        salt: SaltLike = (),
    ) -> None:
        super().__init__(check_bits(dim), seed=seed, salt=salt)
        self.dim = self._dim
        self.active = check_float("active", active, 1e-6, 0.5)
        self.density = check_float("density", density, 1e-6, 0.5)

    @eager
    def forward(self, x: Matrix) -> Tensor:
        """Return the code of each row of `x`, as packed bits, uint8 `[N, dim / 8]`."""
        vectors, count = Vectors.read(x), max(1, round(self.active * self.dim))
        self.check_room(vectors.rows, 1 / 8 + 8 * self.active)
        device, height = vectors.device, len(vectors.rows)
        if isinstance(vectors.rows, Tensor) or vectors.width <= _CENTRED:
            columns = torch.arange(vectors.width, dtype=torch.int32, device=device)
            means = vectors.times(torch.ones(vectors.width, 1, device=device).float()) / len(
                columns
            )
        else:
            columns, rows = vectors.rows.renumbered()
            vectors, means = Vectors(rows, len(columns)), columns.new_zeros(1, 1)
        best = columns.new_full((height, count), ops.ranks.WORST, dtype=torch.int64)
        for start, stop in column_blocks(max(height, len(columns)), self.dim, device):
            draws = ops.draw(columns, self.hash_keys(device).columns(start, stop), "uniform")
            wiring = (draws < self.density).float()
            best = ops.keep_best(best, vectors.times(wiring) - means * wiring.sum(0), start)

        def bits(span: slice) -> Tensor:
            negated, units = ops.ranks.unpack(best[span])
            return ops.pack_bits(
                negated.new_zeros(len(units), self.dim).scatter_(1, units, -negated)
            )

        return ops.fill_rows(
            best.new_empty((height, self.dim // 8), dtype=torch.uint8), bits, self.dim
        )
