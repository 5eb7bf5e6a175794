"""Sketches of trajectories in the plane, such as GPS tracks."""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_bits, check_float, check_int
from hashgnn.inputs.sketches import check_alike, check_sketch
from hashgnn.inputs.tensors import describe, finite_range, is_dense
from hashgnn.lsh.family import Family
from hashgnn.ops import spans


class MRTS(Family):
    """Multi-resolution trajectory sketches, which record the random disks that a track crosses.

    It follows the idea of Astefanoaei et al. (2018), as known from a summary of their paper. Disks
    of several radii are scattered over an area. The binary sketch, which `forward` returns, has a
    bit for each disk that says whether the track meets it. Its Hamming distance is a proxy for the
    Hausdorff distance. The sketch from `ordered` lists the disks as the track enters them, and its
    edit distance is a proxy for the Frechet distance.

    Args:
        bounds: The area, as (min x, min y, max x, max y). Project degrees to metres first.
        radii: The disks' radii, largest first, in the same unit as `bounds`.
        num_disks: The number of disks of each radius, a multiple of 8.
        seed: Chooses the centres.

    Shapes:
        Input: N tracks `[points, 2]`, of any lengths. Output: uint8
        `[N, len(radii) * num_disks / 8]`.

    Examples:
        >>> mrts = hashgnn.structured.MRTS(bounds=(0, 0, 100, 100), radii=(20, 5))
        >>> z = mrts([[(0, 10), (100, 10)], [(0, 90), (100, 90)]])  # Two straight roads.
        >>> distances, nearest = mrts.search(z, mrts([[(0, 88), (100, 91)]]), k=1)
        >>> nearest.tolist()
        [[1]]
    """

    def __init__(
        self,
        bounds: Sequence[float],
        radii: Sequence[float],
        num_disks: int = 256,
        *,
        seed: int = 0,
    ) -> None:
        disks = check_bits(num_disks, "num_disks")
        super().__init__(max(1, len(radii)) * disks, seed=seed, salt="disks")
        self.bounds = tuple(check_float("bounds", edge, -1e30, 1e30) for edge in bounds)
        self.radii, self.num_disks = tuple(check_float("radii", r, 1e-30) for r in radii), disks
        if len(bounds) != 4 or bounds[0] > bounds[2] or bounds[1] > bounds[3]:
            raise InputError(f"bounds is {bounds}; pass (min x, min y, max x, max y).")
        if not self.radii or list(self.radii) != sorted(self.radii, reverse=True):
            raise InputError(f"radii is {radii}; pass one or more, the largest first.")

    def disks(self, device: torch.device | str = "cpu") -> tuple[Tensor, Tensor]:
        """Return the centres `[D, 2]` and radii `[D]` of all disks.

        A centre may lie up to one radius outside the bounds.
        """
        axes = torch.arange(2, dtype=torch.int32, device=ops.able(torch.device(device), "float64"))
        draws = ops.draw(axes, self.hash_keys(axes.device), "uniform").t().double()
        radii = draws.new_tensor(self.radii).repeat_interleave(self.num_disks)[:, None]
        low, high = draws.new_tensor(self.bounds).view(2, 2)
        return low - radii + draws * (high - low + 2 * radii), radii[:, 0]

    @eager
    def forward(self, tracks: Iterable[ArrayLike]) -> Tensor:
        """Return the binary sketch of each track, as packed bits with one bit per disk."""
        entered = self.ordered(tracks)
        device = entered[0].device if entered else torch.device("cpu")
        met = torch.zeros(len(entered), self._dim, dtype=torch.float32, device=device)
        for row, disks in zip(met, entered, strict=True):
            row[disks] = 1
        return ops.pack_bits(met)

    @eager
    def ordered(self, tracks: Iterable[ArrayLike]) -> list[Tensor]:
        """Return each track's ordered sketch: the indices of the disks as it enters them.

        A disk is listed again each time the track re-enters it. Disk d has radius
        `radii[d // num_disks]`. The lengths differ, so the result is a list of int32 vectors.
        """
        tracks = list(tracks)
        checked = [_check_track(number, track) for number, track in enumerate(tracks)]
        disks = self.disks(checked[0].device) if checked else ()
        entered = (_entries(track, *disks) for track in checked)
        return [
            found.to(track.device) if isinstance(track, Tensor) else found
            for found, track in zip(entered, tracks, strict=True)
        ]

    @staticmethod
    def edit_distance(a: Tensor, b: Tensor) -> int:
        """The Levenshtein distance of two ordered sketches."""
        short, long = sorted((a, b), key=len)
        steps = row = torch.arange(len(long) + 1, device=long.device)
        for disk in short:
            best = torch.cat([row[:1] + 1, torch.minimum(row[1:] + 1, row[:-1] + (long != disk))])
            row = (best - steps).cummin(0).values + steps
        return int(row[-1])

    @eager
    def search(
        self, z: Tensor, queries: Tensor, k: int = 10, keep: float = 0.3
    ) -> tuple[Tensor, Tensor]:
        """Find each query's k nearest rows of `z` by Hamming distance, pruning as it goes.

        The bits are compared one radius at a time, from the largest. After each radius but the
        last, only the nearest candidates are kept, so the search is approximate.

        Args:
            z: The binary sketches of the N tracks to search.
            queries: The binary sketches of the Q queries.
            k: The number of results for each query.
            keep: The fraction of the candidates to keep after each radius. At least k are kept.

        Returns:
            The int64 distances and row indices, both `[Q, min(k, N)]`, nearest first.
        """
        z, queries = check_sketch("z", z), check_sketch("queries", queries, single=True)
        check_alike(z=z, queries=queries)
        if z.dtype != torch.uint8 or 8 * z.size(1) != self._dim:
            raise InputError(f"z is {describe(z)}; pass binary sketches from this MRTS.")
        k, keep = min(check_int("k", k), len(z)), check_float("keep", keep, 0, 1)
        levels = [part.contiguous() for part in z.split(self.num_disks // 8, dim=1)]
        found = []
        for span in list(spans(len(queries), len(z), z.device)) or [slice(0)]:
            asked = queries[span].split(self.num_disks // 8, dim=1)
            rows = torch.arange(len(asked[0]), device=z.device)[:, None]
            # Each entry packs `distance << 32 | row`, so that it sorts by distance and then by row.
            ranks = torch.arange(len(z), device=z.device).repeat(len(rows), 1)
            for level, (part, wanted) in enumerate(zip(levels, asked, strict=True), start=1):
                share = ops.match_pairs(
                    wanted, part, rows.expand_as(ranks).flatten(), (ranks & 0xFFFFFFFF).flatten()
                )
                ranks += ((1 - share) * self.num_disks).round().long().view_as(ranks) << 32
                count = k if level == len(levels) else max(k, round(keep * ranks.size(1)))
                ranks = ranks.topk(count, largest=False).values
            found.append(ranks)
        return torch.cat(found) >> 32, torch.cat(found) & 0xFFFFFFFF


def _check_track(number: int, track: Any) -> Tensor:
    track = track.to(ops.able(track.device, "float64")) if isinstance(track, Tensor) else track
    try:
        points = torch.as_tensor(track, dtype=torch.float64)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Track {number} is no list of (x, y) points ({error}); mend it."
        ) from error
    if points.numel() and not (is_dense(points, 2) and points.size(1) == 2):
        raise InputError(f"Track {number} is {describe(points)}; pass its points as [n, 2].")
    finite_range(f"Track {number}", points)
    return points.detach().reshape(-1, 2)


def _entries(points: Tensor, centres: Tensor, radii: Tensor) -> Tensor:
    """The indices of the disks that a track enters, in order, beginning with those it starts in.

    A segment enters a disk at the smaller root s of `|start + s * step - centre| = radius`.
    """
    found = [((points[:1, None] - centres).norm(dim=2) <= radii).nonzero()[:, 1]]
    for span in spans(max(0, len(points) - 1), len(radii), points.device):
        offset = points[span, None] - centres
        step = points[span.start : span.stop + 1].diff(dim=0)[:, None]
        a, b, c = step.square().sum(2), (offset * step).sum(2), offset.square().sum(2) - radii**2
        s = (-b - (b * b - a * c).sqrt()) / a  # NaN for a miss, and for a segment of no length.
        segment, disk = ((c > 0) & (s >= 0) & (s <= 1)).nonzero(as_tuple=True)
        found.append(disk[(2 * segment + s[segment, disk]).argsort(stable=True)])
    return torch.cat(found).int()
