"""Variable-length rows of ids in CSR form, which every kernel reads, and CSR utilities."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

MAX_ID = 2**31 - 1


@dataclass(frozen=True, eq=False)
class Sets:
    """A list of ids for each row, in CSR form, such as each node's attributes or neighbours.

    Kernels do not validate it, so it must be built only from checked input.

    Attributes:
        ptr: int64 `[rows + 1]`. Row i is `ids[ptr[i]:ptr[i + 1]]`.
        ids: int32 `[size]`.
        weights: float32 `[size]`, or None when all are 1.
        width: The common length of the rows if they come from a sketch, and otherwise None. Such
            rows may hold repeated ids, and -1.
        types: int32 `[size]`, the relation of each entry, or None. Only `to` and `between` keep it.
        cache: Values that have been derived from these rows, mostly by the back ends, for reuse.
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
        """Rows that each hold one id, from integer labels `[rows]`."""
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
        """The largest id plus one, or 0 if there are no entries. The result is cached."""
        if "id bound" not in self.cache:
            self.cache["id bound"] = int(self.ids.max()) + 1 if len(self.ids) else 0
        return self.cache["id bound"]

    def weights_or_ones(self) -> Tensor:
        if self.weights is None:
            return torch.ones_like(self.ids, dtype=torch.float32)
        return self.weights

    def equals(self, other: "Sets") -> bool:
        """Whether both have the same entries in the same order.

        Weights are compared only if both have them, so both should have weights, or neither.
        """
        pairs = (self.ptr, other.ptr), (self.ids, other.ids), (self.weights, other.weights)
        return all(a is None or b is None or torch.equal(a, b) for a, b in pairs)

    def renumbered(self) -> tuple[Tensor, "Sets"]:
        """The sorted distinct ids, and these rows with each id replaced by its index among them."""
        low, high = torch.stack(self.ids.aminmax()).tolist() if len(self.ids) else (-1, -1)
        if low >= 0 and high < len(self.ids):  # A lookup table is far cheaper than a sort.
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
        """The same rows with only the entries for which the mask `keep`, `[size]`, is True."""
        ptr = torch.nn.functional.pad(keep.cumsum(0), (1, 0))[self.ptr]
        return Sets(ptr, self.ids[keep], None if self.weights is None else self.weights[keep])

    def between(self, start: int, stop: int) -> "Sets":
        """Rows `start` to `stop - 1`. Their entries are views, not copies."""
        ptr = self.ptr[start : stop + 1]
        entries = slice(int(ptr[0]), int(ptr[-1]))
        weights, types = (t if t is None else t[entries] for t in (self.weights, self.types))
        return Sets(ptr - ptr[0], self.ids[entries], weights, self.width, types)

    @classmethod
    def gather(cls, ids: Tensor, weights: Tensor | None, starts: Tensor, sizes: Tensor) -> "Sets":
        """Build rows from slices: row i is the `sizes[i]` entries from `starts[i]` on."""
        ptr = offsets(sizes)
        entries = torch.repeat_interleave(starts - ptr[:-1], sizes)
        entries += torch.arange(entries.numel(), device=ids.device)
        return cls(ptr, ids[entries], None if weights is None else weights[entries])


def concat(parts: list[Sets]) -> Sets:
    """Concatenate the rows of several `Sets`."""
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
    """The CSR pointer, given the row index of each entry in sorted order."""
    return torch.searchsorted(rows, torch.arange(num_rows + 1, device=rows.device))


def places_in_rows(rows: Tensor) -> Tensor:
    """Each entry's index within its row, given the row index of each entry in sorted order."""
    return torch.arange(len(rows), device=rows.device) - torch.searchsorted(rows, rows)


def cuts_by_load(loads: Tensor, limit: int) -> list[int]:
    """Split items into consecutive chunks whose `loads` (costs) each add up to about `limit`.

    Returns the chunks' boundaries, from 0 to `len(loads)`. There is always at least one chunk, and
    a chunk may be empty.
    """
    runs = loads.cumsum(0) // limit
    return offsets_of_sorted(runs, int(runs[-1]) + 1 if len(runs) else 1).tolist()


def sorting_order(*keys: Tensor) -> Tensor:
    """The stable permutation that sorts by the first key, then by the second, and so on."""
    order = keys[-1].argsort(stable=True)
    for key in reversed(keys[:-1]):
        order = order[key[order].argsort(stable=True)]
    return order


def with_room(held: Tensor, count: int, wanted: int) -> Tensor:
    """Grow a buffer to at least `wanted` rows, keeping its first `count` rows.

    `held` itself is returned if it is large enough. A new buffer has at least 1.5 times `count`
    rows, so that repeated appends are cheap.
    """
    if wanted <= len(held):
        return held
    with torch.inference_mode(False):  # An inference tensor is read-only outside that mode.
        grown = held.new_empty(max(wanted, count * 3 // 2), held.size(1))
    grown[:count] = held[:count]
    return grown
