"""Tables with a row for each node, which can be read and replaced in part, and can grow.

A layer's state is a tensor, a `Sets`, or a nested tuple of those (its parts) and plain values.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.inputs.features import as_vectors, sets_to_matrix
from hashgnn.storage.mapped import Scratch, release, windows

Index = Tensor | slice  # Ascending row numbers.


def map_state(function: Callable[..., Any], state: Any, *others: Any) -> Any:
    """Apply `function` to the parts of a state that have a row per node. Plain values stay."""
    if isinstance(state, tuple):
        parts = [map_state(function, *each) for each in zip(state, *others, strict=True)]
        return type(state)(*parts) if hasattr(state, "_fields") else tuple(parts)
    return (
        function(state, *others)
        if isinstance(state, Tensor | Sets | DenseRows | RaggedRows | Strips)
        else state
    )


def leaves(state: Any) -> list[Any]:
    """The parts of a state that have a row per node, as a flat list."""
    found: list[Any] = []
    map_state(found.append, state)
    return found


def take(stored: Any, rows: Index) -> Any:
    """Read some rows from each table of a stored state."""
    return map_state(lambda part: part.take(rows), stored)


def put(stored: Any, rows: Index, state: Any) -> None:
    """Write `state` to some rows of each table of a stored state."""
    map_state(lambda part, values: part.put(rows, values), stored, state)


def _grown(buffer: Tensor, size: int) -> Tensor:
    """Room for `size` rows, with some to spare so that growing costs little on average."""
    if size <= len(buffer):
        return buffer
    larger = buffer.new_zeros(max(size, len(buffer) * 5 // 4), *buffer.shape[1:])
    larger[: len(buffer)] = buffer
    return larger


class DenseRows:
    """The rows of a tensor, in memory or in a memory-mapped file. `take` gives a copy."""

    def __init__(self, data: Tensor, file: Scratch | None = None) -> None:
        self.data, self.file = data, file

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.data, self.file = state["data"], None

    def reserve(self, count: int) -> None:
        self.data = _grown(self.data, count)

    def view(self, rows: slice) -> Tensor:
        """A range of rows, which is a copy only if they lie in a file."""
        part = self.data[rows]
        return part if self.file is None else self.file.read(rows.start, blank(part.shape, part))

    def take(self, rows: Index) -> Tensor:
        if isinstance(rows, slice):
            return self.view(rows) if self.file else self.data[rows].clone()
        if self.file is None:
            return self.data.index_select(0, rows)
        out = self.data.new_empty(len(rows), *self.data.shape[1:])
        for window in windows(self.data):
            first, end = torch.searchsorted(
                rows, rows.new_tensor([window.start, window.stop])
            ).tolist()
            torch.index_select(self.data, 0, rows[first:end], out=out[first:end])
        return out

    def put(self, rows: Index, values: Tensor) -> None:
        values = values.to(self.data.device)
        if self.file is not None and isinstance(rows, slice):
            self.file.write(rows.start, values)
            return
        self.data[rows] = values
        if self.file is not None:
            release()


class Strips:
    """A matrix stored as strips (ranges of columns), so that each can be read sequentially."""

    def __init__(self, parts: list[DenseRows]) -> None:
        self.parts = parts

    def take(self, rows: slice) -> Tensor:
        if len(self.parts) == 1:
            return self.parts[0].take(rows)
        return torch.cat([part.view(rows) for part in self.parts], dim=1)

    def put(self, rows: slice, values: Tensor) -> None:
        widths = [part.data.size(1) for part in self.parts]
        for part, columns in zip(self.parts, values.split(widths, dim=1), strict=True):
            part.put(rows, columns)


def blank(shape: Sequence[int], like: Tensor) -> Tensor:
    """`like.new_empty`. On the host it comes from NumPy, which asks for huge pages."""
    size = math.prod(shape) * like.element_size()
    if like.device.type != "cpu" or size < 2**22:
        return like.new_empty(tuple(shape))
    memory = torch.from_numpy(np.empty(size + 64, np.uint8))
    return memory[-memory.data_ptr() % 64 :][:size].view(like.dtype).view(*shape)


class RaggedRows:
    """A variable-length list of ids for each row, with optional weights.

    A replaced row is appended to the buffer, which is compacted once it is mostly gaps.
    """

    def __init__(self, sets: Sets) -> None:
        self._reset(
            Sets(sets.ptr, sets.ids.clone(), None if sets.weights is None else sets.weights.clone())
        )

    def _reset(self, sets: Sets) -> None:
        self.starts, self.sizes = sets.ptr[:-1].clone(), sets.sizes()
        self.ids, self.weights = sets.ids, sets.weights
        self.used = self.live = len(sets.ids)

    def reserve(self, count: int) -> None:
        """Make room for `count` rows. New rows are empty."""
        self.starts, self.sizes = _grown(self.starts, count), _grown(self.sizes, count)

    def take(self, rows: Index) -> Sets:
        return Sets.gather(self.ids, self.weights, self.starts[rows], self.sizes[rows])

    def put(self, rows: Index, sets: Sets) -> None:
        sets = sets.to(self.ids.device)
        end = self.used + len(sets.ids)
        self.ids = _grown(self.ids, end)
        self.ids[self.used : end] = sets.ids
        if self.weights is not None:
            self.weights = _grown(self.weights, end)
            self.weights[self.used : end] = sets.weights_or_ones()
        self.live += len(sets.ids) - int(self.sizes[rows].sum())
        self.starts[rows] = sets.ptr[:-1] + self.used
        self.sizes[rows] = sets.sizes()
        self.used = end
        if self.used > 2 * self.live + len(self.sizes):
            self._reset(self.take(slice(None)))


class FeatureRows:
    """The rows of `x`, in the form they came in: dense, labels, sparse, None, or a state."""

    first = 0

    def __init__(self, x: Any, own: bool = False) -> None:
        self.width = x.size(1) if isinstance(x, Tensor) and x.dim() == 2 else None
        if isinstance(x, Tensor) and x.layout != torch.strided:
            x = as_vectors(x, missing=True)  # The model refuses NaN if it must.
        self.rows: Any = map_state(lambda part: stored_rows(part, own), x)

    def from_row(self, first: int) -> "FeatureRows":
        """A view of the same rows, in which slices are counted from row `first`."""
        other = copy.copy(self)
        other.first = first
        return other

    def take(self, rows: Index) -> Any:
        if self.first and isinstance(rows, slice):
            rows = slice(self.first + rows.start, self.first + rows.stop)
        found = take(self.rows, rows)
        return sets_to_matrix(found, self.width or 0) if isinstance(found, Sets) else found


def stored_rows(part: Tensor | Sets, own: bool = False) -> DenseRows | RaggedRows:
    """Wrap one part of a state in a table. With `own`, writes never reach the original."""
    return RaggedRows(part) if isinstance(part, Sets) else DenseRows(part.clone() if own else part)


def moved(state: Any, device: torch.device | str) -> Any:
    return map_state(lambda part: part.to(device), state)


def uploaded(state: Any, device: torch.device) -> Any:
    """`moved`, but to a GPU through pinned memory, so that the host need not wait."""

    def send(part: Tensor | Sets) -> Any:
        dense = isinstance(part, Tensor) and part.layout == torch.strided
        if dense and (part.device.type, device.type) == ("cpu", "cuda"):
            return part.pin_memory().to(device, non_blocking=True)  # type: ignore[union-attr]
        return part.to(device)

    return map_state(send, state)


def row_bytes(state: Any) -> int:
    """Roughly the bytes in one row of a state. A list of ids is counted at its mean length."""
    total = 0
    for part in leaves(state):
        if isinstance(part, Strips):
            total += row_bytes(tuple(part.parts))
        elif isinstance(dense := getattr(part, "data", None), Tensor):
            total += math.prod(dense.shape[1:]) * dense.element_size()
        else:
            total += (
                16
                * len(part.ids)
                // max(1, len(part.sizes if isinstance(part, RaggedRows) else part))
            )
    return total
