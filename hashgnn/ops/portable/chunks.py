"""Splitting work into chunks, so that no temporary tensor has size edges x dim."""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops.abilities import able

T = TypeVar("T")
R = TypeVar("R")

# The elements in one chunk. On a CPU a chunk should fit in the cache. On an accelerator it is
# larger, to save kernel launches.
CPU_CHUNK = 2**19
DEVICE_CHUNK = 2**24
_ELEMENT_BYTES = 128  # The most bytes that one element of a chunk needs, over all temporaries.
_allowed: contextvars.ContextVar[float] = contextvars.ContextVar("allowed", default=math.inf)


@contextlib.contextmanager
def temporaries_within(size: int) -> Iterator[None]:
    """Within the block, size the chunks so that temporaries take at most about `size` bytes."""
    token = _allowed.set(size)
    try:
        yield
    finally:
        _allowed.reset(token)


def within_limit(elements: int, itemsize: int) -> int:
    """`elements`, capped at how many of `itemsize` bytes fit `temporaries_within`'s limit."""
    return max(1, int(min(elements * itemsize, _allowed.get())) // itemsize)


def chunk_size(device: torch.device) -> int:
    """The number of elements in one chunk on `device`, under the current memory limit."""
    return within_limit(CPU_CHUNK if device.type == "cpu" else DEVICE_CHUNK, _ELEMENT_BYTES)


def sized_for(device: torch.device, elements: int) -> int:
    """Scale a chunk size that was chosen for a CPU to suit `device`.

    On an accelerator it grows by the ratio of `chunk_size(device)` to `CPU_CHUNK`. It never
    shrinks.
    """
    if device.type == "cpu":
        return elements
    return max(elements, elements * chunk_size(device) // CPU_CHUNK)


def spans(count: int, width: int, device: torch.device) -> Iterator[slice]:
    """Cut `count` items of `width` elements each into chunks."""
    step = max(1, chunk_size(device) // max(1, width))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))


def fill_rows(out: Tensor, compute: Callable[[slice], Tensor], width: int | None = None) -> Tensor:
    """Set `out[span] = compute(span)`, chunk by chunk."""
    for span in spans(out.size(0), out.size(1) if width is None else width, out.device):
        out[span] = compute(span)
    return out


def each(anchor: Tensor, work: Callable[[T], R], items: Iterable[T], count: int) -> list[R]:
    """Call `work` on each of `count` independent items, and return the results in order.

    `anchor` is used only for its device, which chooses the back end. A back end may give each
    thread whole items, so that an item's tables stay in one core's cache.
    """
    return [work(item) for item in items]


def identity(dtype: torch.dtype, op: str) -> float:
    """The identity element of "sum", "min" or "max", which is what an empty row reduces to."""
    if op == "sum":
        return 0
    if dtype.is_floating_point:
        return torch.inf if op == "min" else -torch.inf
    return torch.iinfo(dtype).max if op == "min" else torch.iinfo(dtype).min


def reduce_entries(
    sets: Sets, compute: Callable[[slice], Tensor], dim: int, dtype: torch.dtype, op: str
) -> Tensor:
    """A segment reduction over the rows of `sets`, in chunks: `[rows, dim]`.

    `compute(span)` gives the `[entries, dim]` values of a slice of the entries. Use this only for
    reductions whose result does not depend on order: min, max and integer sums.
    """
    place = able(sets.device, "int64 scatter_reduce") if dtype == torch.int64 else sets.device
    out = torch.full((len(sets), dim), identity(dtype, op), dtype=dtype, device=place)
    rows, segment_csr = sets.rows().to(place), find_segment_csr(place)
    for span in spans(rows.numel(), dim, sets.device):
        values, targets = compute(span).to(place), rows[span]
        if segment_csr is not None:
            # Segments are runs of equal targets. None is empty, which torch-scatter would make 0.
            runs = torch.zeros(1, dtype=torch.int64, device=place)
            targets, sizes = torch.unique_consecutive(targets, return_counts=True)
            values = segment_csr(values, torch.cat([runs, sizes.cumsum(0)]), reduce=op)
        index = targets[:, None].expand_as(values)
        out.scatter_reduce_(0, index, values, op if op == "sum" else f"a{op}")
    return out.to(sets.device)


@functools.cache
def find_segment_csr(device: torch.device) -> Any:
    """torch-scatter's `segment_csr`, if it is installed and was built for this device."""
    try:
        from torch_scatter import segment_csr

        segment_csr(torch.zeros(1, device=device), torch.arange(2, device=device), reduce="min")
    except (ImportError, OSError, RuntimeError):
        return None
    return segment_csr
