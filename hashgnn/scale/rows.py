"""Storage with a row for each node, which can be read and replaced in part, and can grow."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.inputs.features import as_vectors, sets_to_matrix
from hashgnn.storage.mapped import release, windows

Index = Tensor | slice  # Ascending row numbers.


def map_state(function: Callable[..., Any], state: Any, *others: Any) -> Any:
    """Apply `function` to the parts of a state that have a row per node. Plain values stay."""
    if isinstance(state, tuple):
        parts = [map_state(function, *each) for each in zip(state, *others, strict=True)]
        return type(state)(*parts) if hasattr(state, "_fields") else tuple(parts)
    return (
        function(state, *others)
        if isinstance(state, Tensor | Sets | DenseRows | RaggedRows)
        else state
    )


def leaves(state: Any) -> list[Any]:
    found: list[Any] = []
    map_state(found.append, state)
    return found


def take(stored: Any, rows: Index) -> Any:
    return map_state(lambda part: part.take(rows), stored)


def put(stored: Any, rows: Index, state: Any) -> None:
    map_state(lambda part, values: part.put(rows, values), stored, state)


def _grown(buffer: Tensor, size: int) -> Tensor:
    """Room for `size` rows, with some to spare so that growing costs little on average."""
    if size <= len(buffer):
        return buffer
    larger = buffer.new_zeros(max(size, len(buffer) * 5 // 4), *buffer.shape[1:])
    larger[: len(buffer)] = buffer
    return larger


class DenseRows:
    """The rows of a tensor. Reading gives a copy."""

    def __init__(self, data: Tensor, mapped: bool = False) -> None:
        self.data, self.mapped = data, mapped

    def reserve(self, count: int) -> None:
        self.data = _grown(self.data, count)

    def take(self, rows: Index) -> Tensor:
        if isinstance(rows, slice):
            rows = torch.arange(rows.start, rows.stop, device=self.data.device)
        if not self.mapped:
            return self.data.index_select(0, rows)
        out = self.data.new_empty(len(rows), *self.data.shape[1:])
        for window in windows(self.data):
            first, end = torch.searchsorted(
                rows, rows.new_tensor([window.start, window.stop])
            ).tolist()
            torch.index_select(self.data, 0, rows[first:end], out=out[first:end])
        return out

    def put(self, rows: Index, values: Tensor) -> None:
        self.data[rows] = values.to(self.data.device)
        if self.mapped:
            release()


class RaggedRows:
    """Lists of ids. A replaced row is written at the end, and gaps are swept up at times."""

    def __init__(self, sets: Sets) -> None:
        self._reset(
            Sets(sets.ptr, sets.ids.clone(), None if sets.weights is None else sets.weights.clone())
        )

    def _reset(self, sets: Sets) -> None:
        self.starts, self.sizes = sets.ptr[:-1].clone(), sets.sizes()
        self.ids, self.weights = sets.ids, sets.weights
        self.used = self.live = len(sets.ids)

    def reserve(self, count: int) -> None:
        """New rows are empty."""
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

    def __init__(self, x: Any, own: bool = False) -> None:
        self.width = x.size(1) if isinstance(x, Tensor) and x.dim() == 2 else None
        if isinstance(x, Tensor) and x.layout != torch.strided:
            x = as_vectors(x)
        self.rows: Any = map_state(lambda part: stored_rows(part, own), x)

    def take(self, rows: Index) -> Any:
        found = take(self.rows, rows)
        return sets_to_matrix(found, self.width or 0) if isinstance(found, Sets) else found


def stored_rows(part: Tensor | Sets, own: bool = False) -> DenseRows | RaggedRows:
    """With `own`, writing to the result leaves `part` as it is."""
    return RaggedRows(part) if isinstance(part, Sets) else DenseRows(part.clone() if own else part)


def moved(state: Any, device: torch.device | str) -> Any:
    return map_state(lambda part: part.to(device), state)
