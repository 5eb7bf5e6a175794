"""Pair features from a truncated SVD of the adjacency matrix (after GF-CF, Shen et al., 2021)."""

import copy
import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from hashgnn import ops
from hashgnn.core.hashing import make_keys
from hashgnn.core.sets import Sets, concat
from hashgnn.links.evidence.columns import PairColumns
from hashgnn.links.evidence.guest import Guest
from hashgnn.links.evidence.walks import Steps

_ROUNDS, _FACTOR_ROUNDS = 5, 4
_FLOOR = 1e-6  # Eigenvalues below this fraction of the largest are treated as rounding error.
_STRONG = 12  # How many of a node's largest coordinates are used to generate candidates.


def leading_directions(
    rows: Sets, columns: Sets, start: Tensor, rounds: int
) -> tuple[Tensor, Tensor]:
    """A truncated SVD of the sparse matrix `rows`, by subspace iteration from `start`.

    Returns `rows @ basis` and `basis`, whose columns are the right singular vectors, the largest
    singular value first. `columns` is the transpose of `rows`. Vectors beyond the matrix's rank are
    0.
    """
    basis = start
    for _ in range(rounds):
        basis = ops.neighbor_reduce(ops.neighbor_reduce(basis, rows, "sum"), columns, "sum")
        basis = ops.matmul(basis, _axes(basis, torch.rsqrt))
    image = ops.neighbor_reduce(basis, rows, "sum")
    turn = _axes(image, torch.ones_like)
    return ops.matmul(image, turn), ops.matmul(basis, turn)


def _axes(table: Tensor, gain: Callable[[Tensor], Tensor]) -> Tensor:
    """The eigenvectors of `table.T @ table`, largest first, each scaled by `gain(eigenvalue)`."""
    values, vectors = (
        t.flip(-1) for t in torch.linalg.eigh(ops.gram(table, table).to("cpu").double())
    )
    kept = values > (_FLOOR * values[0]).clamp(min=1e-30)
    return (vectors * torch.where(kept, gain(values), 0)).float().to(table.device)


def random_start(count: int, width: int, seed: int, salt: str, device: torch.device) -> Tensor:
    """A seeded Gaussian matrix `[count, width]` to start subspace iteration from."""
    ids = torch.arange(count, dtype=torch.int32, device=device)
    return ops.draw(ids, make_keys(seed, ("links", salt), width, device), "gaussian")


class LowRank:
    """Low-rank reconstructions of a pair's entry in the normalised adjacency matrix.

    There are four, from the first 1/64, 1/16, 1/4 and all of `rank` singular vectors (directions).

    Attributes:
        bands: The source factor and the target factor, each split by columns at those four ranks.
        lengths: For each factor, the norm of each node's row in each band, `[4, N]`.
        whole: For each factor, the norm of each node's row up to the end of each band, `[4, N]`.
    """

    def __init__(self, steps: Steps, targets: Tensor, rank: int, seed: int) -> None:
        tables = self._decompose(steps, targets, rank, seed)
        cuts = [0, *(max(i + 1, rank >> 6 - 2 * i) for i in range(4))]
        bands = [
            [table[:, a:b].contiguous() for a, b in itertools.pairwise(cuts)] for table in tables
        ]
        self.steps = steps
        self._hold(bands, steps.roots)

    @staticmethod
    def _decompose(steps: Steps, targets: Tensor, rank: int, seed: int) -> tuple[Tensor, Tensor]:
        # Starting at the targets alone keeps the two sides of a bipartite graph from each taking
        # half of the directions.
        start = random_start(len(targets), rank, seed, "low rank", targets.device)
        start = ops.add_rows(start, None, 0, targets.float())
        return leading_directions(steps.forth, steps.back, start, _ROUNDS)

    def of_guest(self, guest: Guest) -> Self:
        """Fold in a guest, by projecting its edges on to the opposite factor."""
        steps, other = self.steps.of_guest(guest.links, guest.back), copy.copy(self)
        image = [ops.neighbor_reduce(band, steps.forth, "sum") for band in self.bands[1]]
        basis = [
            ops.neighbor_reduce(band, steps.back, "sum") / squares
            for band, squares in zip(self.bands[0], self._squared_values, strict=True)
        ]
        other._hold([image, basis], steps.roots)
        return other

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return PairColumns([], [])

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        bands = zip(self.bands[0], other.bands[1], strict=True)
        cosines = torch.stack([ops.match_pairs(a, b, u, v) for a, b in bands])
        products = cosines.mul_(self.lengths[0].index_select(1, u))
        products = products.mul_(other.lengths[1].index_select(1, v)).cumsum(0)
        near, far = self.whole[0].index_select(1, u), other.whole[1].index_select(1, v)
        rebuilt = products * (self.roots[0][u] * other.roots[1][v])
        return PairColumns([rebuilt, near[1::2], far[-1]], [products / (near * far + 1e-7)])

    def seekers(self, nodes: Tensor) -> Sets:
        """The directions in which each source has its largest coordinates, with their magnitudes.

        Direction i has the id `2 * i` if the coordinate is positive, and `2 * i + 1` if negative.
        """
        return _strongest(self.bands[0], nodes)

    @cached_property
    def holders(self) -> Sets:
        """For each signed direction of `seekers`, the targets with a large coordinate in it."""
        nodes = torch.arange(len(self.roots[1]), device=self.roots[1].device)
        rows = _strongest(self.bands[1], nodes)
        weights = rows.weights_or_ones() * (self.roots[1] / self.roots[1].max())[rows.rows()]
        width = 2 * sum(band.size(1) for band in self.bands[1])
        return ops.transpose(Sets(rows.ptr, rows.ids, weights), width)

    @cached_property
    def _squared_values(self) -> list[Tensor]:
        return [
            torch.linalg.vector_norm(band, dim=0).square().clamp(min=1e-12)
            for band in self.bands[0]
        ]

    def _hold(self, bands: list[list[Tensor]], roots: tuple[Tensor, Tensor]) -> None:
        """Store the factors, and compute their norms."""
        self.bands, self.roots = bands, roots
        self.lengths = [
            torch.stack([torch.linalg.vector_norm(band, dim=1) for band in side]) for side in bands
        ]
        self.whole = [lengths.square().cumsum(0).sqrt() for lengths in self.lengths]


class Factors(LowRank):
    """`LowRank` for a bipartite graph. Only the source-to-target block is decomposed."""

    @staticmethod
    def _decompose(steps: Steps, targets: Tensor, rank: int, seed: int) -> tuple[Tensor, Tensor]:
        first = len(targets) - int(targets.sum())
        rows, columns = steps.forth.between(0, first), steps.back.between(first, len(targets))
        start = random_start(len(columns), rank, seed, "low rank", targets.device)
        rows = Sets(rows.ptr, rows.ids - first, rows.weights)
        image, basis = leading_directions(rows, columns, start, _FACTOR_ROUNDS)
        return pad(image, (0, 0, 0, len(basis))), pad(basis, (0, 0, first, 0))

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return super().from_end(u, v, other)

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return PairColumns([], [])


def _strongest(bands: list[Tensor], nodes: Tensor) -> Sets:
    """Each node's `_STRONG` largest coordinates by magnitude, with the ids of `LowRank.seekers`."""
    parts = []
    for block in nodes.split(ops.sized_for(nodes.device, 2**14)):
        table = torch.cat([band[block] for band in bands], 1)
        sizes, axes = table.abs().topk(min(_STRONG, table.size(1)), sorted=False)
        rows = Sets.from_sketch((2 * axes + (table.gather(1, axes) < 0)).int())
        parts.append(Sets(rows.ptr, rows.ids, sizes.flatten()))
    return concat(parts)
