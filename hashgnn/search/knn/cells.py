"""Inverted-file (IVF) search: a row is compared only with those in its nearest k-means cells."""

import math
from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.progress import track
from hashgnn.core.sets import offsets
from hashgnn.inputs.vectors import Vectors
from hashgnn.lsh.kmeans import KMeansHash, nearest
from hashgnn.ops import ranks
from hashgnn.search.dense import to_dense
from hashgnn.search.knn.plans import Ladder, Plan, pair_cost, shortlist, shortlist_cost
from hashgnn.search.knn.visits import Visits, best_places

PROBE_COST = 500  # The fixed cost of probing (searching) one cell, in the units of `plans`.
_VIEW = 512  # The most dimensions in the vectors that k-means clusters.
_REACH = 3  # A row probes at most this many times as many cells as the average one.
_KEPT = 6  # Nearest cells that are remembered for every row.
_CROWD = 16  # A cell this many times the mean size holds rows that k-means cannot tell apart.
_LEADING_BYTES = 128, 256  # Prefixes of a bit sketch that may be used to make a shortlist.
_PROBES = 2**24  # The most (row, cell) pairs in memory at a time.


def cells_cost(z: Tensor) -> float:
    """The cost per row of building the cells, and so a lower bound for any plan that uses them."""
    floats = min(z.size(1), _VIEW) if z.is_floating_point() else _VIEW
    return floats * (10 + math.sqrt(len(z)) / 20) * (1 if z.is_floating_point() else 2)


class Cells:
    """The rows of a sketch, clustered into cells by spherical k-means.

    Attributes:
        view: The unit vectors that are clustered, one for each row.
        book: The centroids (the codebook).
        near: Each row's cosines with its nearest centroids, and the numbers of those cells.
        order: The row numbers, sorted by cell.
        place: Each row's position in `order`.
        sizes: The number of rows in each cell.
        ptr: Where each cell begins in `order`.
    """

    def __init__(self, z: Tensor, k: int, seed: int) -> None:
        self.z, self.k, self.view = z, k, _view(z, seed)
        count = max(1, min(round(1.5 * math.sqrt(len(z))), len(z) // (2 * k)))
        family = KMeansHash(1, count, metric="cosine", iterations=5, sample=32, seed=seed)
        self.book = family.fit(self.view).centers[0]
        self.near = nearest(
            Vectors(self.view, len(self.book)), self.book, min(_KEPT, count), "cosine"
        )
        own = self.near[1][:, 0]
        self.order, self.sizes = own.argsort(stable=True), own.bincount(minlength=count)
        self.place, self.ptr = self.order.argsort(), offsets(self.sizes)

    def ladders(self, sample: Tensor) -> Iterator[Ladder]:
        """Yield lists of plans that probe ever more cells per row, from one up to all.

        The last list compares whole rows. Wide bit sketches also get a list for each prefix in
        `_LEADING_BYTES`, whose plans make a shortlist from that prefix alone.
        """
        z, count, levels = self.z, len(self.sizes), []
        margins, cells = self._margins(sample, count)
        ordered = margins.flatten().sort().values
        for step in range(int(2 * math.log2(count)) + 1):
            probes = 2 ** (step / 2)
            most = float(ordered[min(int(probes * len(sample)), len(ordered)) - 1])
            reach = min(count, math.ceil(_REACH * probes))
            seen = (self.sizes.clamp(max=self._crowd(probes))[cells] * (margins <= most))[:, :reach]
            levels.append((probes, most, reach, int(seen.sum()) / len(sample)))
        leading = [n for n in _LEADING_BYTES if z.dtype == torch.uint8 and 3 * n <= z.size(1)]
        for width in (*leading, z.size(1)):
            length = self.k if width == z.size(1) else shortlist(self.k)
            fixed, rough = cells_cost(z) + shortlist_cost(z, length), z[:, :width]
            yield [
                Plan(
                    f"{probes:.3g} of {count} cells",
                    fixed + seen * pair_cost(rough) + PROBE_COST * probes,
                    partial(self._search, rough, length, most, reach, self._crowd(probes)),
                )
                for probes, most, reach, seen in levels
            ]

    def _crowd(self, probes: float) -> int:
        """The size above which a cell is split into pieces; see `_visits`."""
        return math.ceil(_CROWD * probes * len(self.z) / len(self.sizes))

    def _margins(self, rows: Tensor, reach: int) -> tuple[Tensor, Tensor]:
        """The margins and the numbers of each row's `reach` nearest cells.

        A cell's margin is its rank times how far its cosine is behind the nearest cell's. Cells
        with a small margin are probed, so a row near a border probes several.
        """
        if reach <= self.near[0].size(1):
            closeness, cells = (part[rows, :reach] for part in self.near)
        else:
            vectors = Vectors(self.view[rows], len(self.book))
            closeness, cells = nearest(vectors, self.book, reach, "cosine")
        behind = closeness[:, :1] - closeness + 1e-4
        return behind * torch.arange(reach, device=rows.device), cells

    def _search(
        self, rough: Tensor, length: int, most: float, reach: int, crowd: int, rows: Tensor
    ) -> Tensor:
        """The `length` best candidates of each row, scored on `rough` (the sketch or a prefix).

        A row probes those of its `reach` nearest cells whose margin is at most `most`, and more of
        them if it has not yet seen k rows.
        """
        out = rows.new_empty(len(rows), length)
        # Rows of one cell go together, so that a block of them probes few cells.
        for block in track(self.place[rows].argsort().split(_PROBES // reach + 1), "blocks"):
            askers = rows[block]
            margins, cells = self._margins(askers, reach)
            met = self.sizes[cells].cumsum(1) - self.sizes[cells]
            probed = ((margins <= most) | (met < self.k)) & (self.sizes[cells] > 0)
            who, which = probed.nonzero().t()
            visits = self._visits(askers, who, cells[who, which], crowd)
            best = best_places(rough, self.order, askers, visits, length)
            places = (best & 0xFFFFFFFF).clamp_(max=len(self.order) - 1)
            out[block] = self.order[places].masked_fill_(best == ranks.WORST, -1)
        return out

    def _visits(self, askers: Tensor, who: Tensor, cells: Tensor, crowd: int) -> Visits:
        """The ranges that the probes read. Of a cell larger than `crowd`, each reads one piece."""
        start, size = self.ptr[cells], self.sizes[cells]
        pieces = (size + crowd - 1) // crowd
        length = (size + pieces - 1) // pieces
        skipped = (self.place[askers[who]] - start) % size // length * length
        return Visits(who, start + skipped, (size - skipped).minimum(length))


def _view(z: Tensor, seed: int) -> Tensor:
    """Unit vectors whose cosines rise with the rows' similarity."""
    if z.is_floating_point() and z.size(1) <= _VIEW:
        return ops.unit_rows(z.clone(memory_format=torch.contiguous_format))
    view = to_dense(z, _VIEW, seed)
    if z.dtype == torch.uint8:
        view[:, -1] = 0  # This column is the same for all rows.
    return ops.unit_rows(view)
