"""`Sets`, the ragged container that every kernel reads."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

MAX_ID = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Sets:
    """One list of ids a row, in CSR form: a node's attributes, or its neighbours.

    Kernels trust it, so it is built only from checked input.

    Attributes:
        ptr: int64 `[rows + 1]`. Row i is `ids[ptr[i]:ptr[i + 1]]`.
        ids: int32 `[size]`.
        weights: float32 `[size]`, or None when all are 1.
        width: Set when the rows are those of a sketch. They then hold many repeats, and -1.
        types: int32 `[size]`, the relation of each entry, or None. Only `to` and `between` keep it.
        cache: What back ends have worked out about these rows.
    """

    ptr: Tensor
    ids: Tensor
    weights: Tensor | None = None
    width: int | None = None
    types: Tensor | None = None
    cache: dict[Any, Any] = field(default_factory=dict, repr=False, init=False)

    @classmethod
    def from_sketch(cls, sketch: Tensor) -> "Sets":
        """The rows of an int32 `[rows, width]` matrix of ids, without a copy."""
        rows, width = sketch.shape
        ptr = torch.arange(rows + 1, device=sketch.device) * width
        return cls(ptr, sketch.contiguous().view(-1), width=width)

    @classmethod
    def from_labels(cls, labels: Tensor) -> "Sets":
        """One id a row."""
        return cls.from_sketch(labels.to(torch.int32)[:, None])

    def __len__(self) -> int:
        return self.ptr.numel() - 1

    @property
    def device(self) -> torch.device:
        return self.ptr.device

    def to(self, device: torch.device | str) -> "Sets":
        weights, types = (t if t is None else t.to(device) for t in (self.weights, self.types))
        return Sets(self.ptr.to(device), self.ids.to(device), weights, self.width, types)

    def sizes(self) -> Tensor:
        """The length of each row, int64 `[rows]`."""
        return self.ptr.diff()

    def rows(self) -> Tensor:
        """The row of each entry, int64 `[size]`."""
        return torch.repeat_interleave(self.sizes(), output_size=self.ids.numel())

    def id_bound(self) -> int:
        """One more than the greatest id, or 0 with no entries. It is worked out once."""
        if "id bound" not in self.cache:
            self.cache["id bound"] = int(self.ids.max()) + 1 if len(self.ids) else 0
        return self.cache["id bound"]

    def weights_or_ones(self) -> Tensor:
        if self.weights is None:
            return torch.ones_like(self.ids, dtype=torch.float32)
        return self.weights

    def equals(self, other: "Sets") -> bool:
        """Whether both have the same entries in the same order. Both have weights, or neither."""
        pairs = (self.ptr, other.ptr), (self.ids, other.ids), (self.weights, other.weights)
        return all(a is None or b is None or torch.equal(a, b) for a, b in pairs)

    def renumbered(self) -> tuple[Tensor, "Sets"]:
        """The distinct ids in ascending order, and these rows as positions among them."""
        low, high = torch.stack(self.ids.aminmax()).tolist() if len(self.ids) else (-1, -1)
        if low >= 0 and high < len(self.ids):  # A table of places is far cheaper than a sort.
            present = self.ids.bincount() > 0
            used = present.nonzero()[:, 0].int()
            places = (present.cumsum(0) - 1).int().index_select(0, self.ids)
        else:
            used, places = self.ids.unique(return_inverse=True)
        return used, Sets(self.ptr, places.int(), self.weights)

    def select(self, rows: Tensor) -> "Sets":
        """The given rows, in the given order."""
        if self.width is not None:
            return Sets.from_sketch(self.ids.view(len(self), self.width)[rows])
        starts = self.ptr[rows]
        return Sets.gather(self.ids, self.weights, starts, self.ptr[rows + 1] - starts)

    def where(self, keep: Tensor) -> "Sets":
        """The entries that a mask keeps."""
        ptr = torch.nn.functional.pad(keep.cumsum(0), (1, 0))[self.ptr]
        return Sets(ptr, self.ids[keep], None if self.weights is None else self.weights[keep])

    def between(self, start: int, stop: int) -> "Sets":
        """The rows from `start` up to `stop`, sharing their entries with these."""
        ptr = self.ptr[start : stop + 1]
        entries = slice(int(ptr[0]), int(ptr[-1]))
        weights, types = (t if t is None else t[entries] for t in (self.weights, self.types))
        return Sets(ptr - ptr[0], self.ids[entries], weights, self.width, types)

    @classmethod
    def gather(cls, ids: Tensor, weights: Tensor | None, starts: Tensor, sizes: Tensor) -> "Sets":
        """Rows that lie anywhere in `ids` and `weights`."""
        ptr = offsets(sizes)
        entries = torch.repeat_interleave(starts - ptr[:-1], sizes)
        entries += torch.arange(entries.numel(), device=ids.device)
        return cls(ptr, ids[entries], None if weights is None else weights[entries])


def concat(parts: list[Sets]) -> Sets:
    """The rows of one part after another."""
    weighted = any(part.weights is not None for part in parts)
    return Sets(
        offsets(torch.cat([part.sizes() for part in parts])),
        torch.cat([part.ids for part in parts]),
        torch.cat([part.weights_or_ones() for part in parts]) if weighted else None,
    )


def offsets(sizes: Tensor) -> Tensor:
    """The CSR pointer of rows with these sizes."""
    return torch.nn.functional.pad(sizes.cumsum(0), (1, 0))


def offsets_of_sorted(rows: Tensor, num_rows: int) -> Tensor:
    """The CSR pointer of entries whose row numbers ascend."""
    return torch.searchsorted(rows, torch.arange(num_rows + 1, device=rows.device))


def places_in_rows(rows: Tensor) -> Tensor:
    """Each entry's place within its row, for entries whose row numbers ascend."""
    return torch.arange(len(rows), device=rows.device) - torch.searchsorted(rows, rows)


def cuts_by_load(loads: Tensor, limit: int) -> list[int]:
    """The bounds of runs of items whose loads add up to about `limit`. There is at least one."""
    runs = loads.cumsum(0) // limit
    return offsets_of_sorted(runs, int(runs[-1]) + 1 if len(runs) else 1).tolist()


def sorting_order(*keys: Tensor) -> Tensor:
    """The stable permutation that sorts by the first key, then by the second, and so on."""
    order = keys[-1].argsort(stable=True)
    for key in reversed(keys[:-1]):
        order = order[key[order].argsort(stable=True)]
    return order


def with_room(held: Tensor, count: int, wanted: int) -> Tensor:
    """A table of at least `wanted` rows that starts with `held[:count]`. It grows by half."""
    if wanted <= len(held):
        return held
    with torch.inference_mode(False):  # Otherwise only that mode could write to it later.
        grown = held.new_empty(max(wanted, count * 3 // 2), held.size(1))
    grown[:count] = held[:count]
    return grown
