"""Inverted-index search of id sketches: only rows with an equal id in some position are scored."""

from functools import partial

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.hashing import NOTHING
from hashgnn.core.progress import track
from hashgnn.core.sets import offsets
from hashgnn.search.knn.plans import Ladder, Plan, shortlist, shortlist_cost

# The cost of counting one posting. A GPU's is an estimate from the A100's specification,
# not a measurement: it gains far less on scattered additions than on dense comparisons.
_ENTRY = {"cpu": 0.6, "other": 20.0}
_SHORTEST = 64  # The cheapest plan reads at most this many rows of a posting list.
_ROWS = {"cpu": 2**12, "other": 2**15}  # Query rows that are searched at a time.


def postings_cost(z: Tensor) -> float:
    """The cost per row of building the index, or infinity if the sketch cannot have one."""
    return 60 * z.size(1) if z.dtype == torch.int32 and z.size(1) < 2**16 else torch.inf


class Postings:
    """An inverted index. For each position, it holds the rows sorted by their id there.

    The rows that have the same id at a position are that id's posting list.

    Attributes:
        items: `[width, N]`, the sorted row numbers of each position.
        place: `[width, N]`, each row's index in `items` at each position.
        first: `[width, N]`, the index at which the row's posting list begins.
        size: `[width, N]`, the length of that list; 0 for the id -1, which matches nothing.
        commonest: The id of each row's longest posting list. Searching rows in this order keeps
            their lists in cache.
    """

    def __init__(self, z: Tensor, k: int) -> None:
        self.z, self.k = z, k
        self.items, self.place, self.first, self.size = (z.new_empty(z.shape[::-1]) for _ in "1234")
        numbers = torch.arange(len(z), dtype=torch.int32, device=z.device)

        for position in track(range(z.size(1)), "positions"):
            ids, order = z[:, position].contiguous().sort(stable=True)
            _, group, sizes = ids.unique_consecutive(return_inverse=True, return_counts=True)
            self.items[position] = order
            self.place[position].scatter_(0, order, numbers)
            self.first[position].scatter_(0, order, offsets(sizes).int().index_select(0, group))
            matching = sizes.int().index_select(0, group).masked_fill_(ids == NOTHING, 0)
            self.size[position].scatter_(0, order, matching)
        self.commonest = z.gather(1, self.size.max(0).indices[:, None])[:, 0]

    def ladder(self, sample: Tensor) -> Ladder:
        """Plans that read ever more of each posting list. The last reads all, and is exact."""
        plans: Ladder = []
        z, sizes = self.z, self.size[:, sample]
        longest, limit = int(self.size.max()), _SHORTEST
        while not (plans and plans[-1].exact):
            exact, load = limit >= longest, int(sizes.clamp(max=limit).sum()) / len(sample)
            length = self.k if exact else min(len(z), shortlist(self.k))
            swept = min(load, len(z) / 24) if z.device.type == "cpu" else 0
            cost = postings_cost(z) + _ENTRY.get(z.device.type, _ENTRY["other"]) * (load + swept)
            name = "shared ids" if exact else f"{limit} rows for each shared id"
            search = partial(self._search, limit, length)
            plans.append(Plan(name, cost + shortlist_cost(z, length), search, exact))
            limit *= 2
        return [plan for plan in plans if plan.exact or 1.5 * plan.cost < plans[-1].cost]

    def _search(self, limit: int, length: int, rows: Tensor) -> Tensor:
        """For each row, the `length` rows that occur most often in its posting lists.

        Of a list longer than `limit`, only the `limit` entries around the row itself are read.
        """
        count, width = self.z.shape
        lists, out = (
            torch.arange(width, device=rows.device) * count,
            rows.new_empty(len(rows), length),
        )
        step = _ROWS.get(rows.device.type, _ROWS["other"])
        for part in track(self.commonest[rows].argsort().split(step), "blocks"):
            block = rows[part]
            place, first, size = (
                table.index_select(1, block).t().long()
                for table in (self.place, self.first, self.size)
            )
            read = size.clamp(max=limit)
            starts = (place - limit // 2).clamp_(first, first + size - read) + lists
            best = ops.most_listed(self.items.view(-1), starts, read, count, length)
            out[part] = best & 0xFFFFFFFF
        return out
