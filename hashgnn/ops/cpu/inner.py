"""Maximum inner product search. One kernel hashes, probes and ranks, so a query takes one call."""

import functools
import weakref
from typing import Any

import numpy as np
import torch
from numba import float32, int32
from torch import Tensor

from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.lanes import prefetch
from hashgnn.ops.cpu.launch import Array, array, run
from hashgnn.ops.cpu.match import offer_rank
from hashgnn.ops.portable.inner import SLACK, LongestFirst
from hashgnn.ops.portable.ranks import WORST

# This many of the longest items of every bucket are scored first. That raises the k-th best score
# early, so the search can leave each bucket sooner.
_LEADERS = 2
# The NumPy views of each table are cached, because making them takes as long as a search.
_views: weakref.WeakKeyDictionary[LongestFirst, tuple[Any, ...]] = weakref.WeakKeyDictionary()


def search_products(
    queries: Tensor, table: LongestFirst, limit: int, k: int
) -> tuple[Tensor, Tensor]:
    if (views := _views.get(table)) is None:
        entries, keys, bits = table.buckets
        parts = table.items, table.lengths, table.normals, entries.ptr, entries.ids, keys
        views = _views[table] = *map(array, parts), bits, table.rows
    asked, (items, _, normals, *_) = array(queries), views
    scores, found = np.empty((len(asked), k), np.float32), np.empty((len(asked), k), np.int64)
    # The query's projections; a flag for each item that was scored, and the list of those.
    scratch = (normals.shape[1], np.float32), (len(items), np.bool_), (len(items), np.int32)
    arguments = asked, *views, limit, scores, found
    run(_search, len(asked), 8 * normals.size, *arguments, scratch=scratch, reuse_scratch=True)
    return torch.from_numpy(scores), torch.from_numpy(found)


@functools.partial(helper, fastmath={"reassoc", "contract"})
def _dot(a: Array, b: Array) -> float:
    total = float32(0)
    for i in range(a.size):
        total += a[i] * b[i]
    return total


@functools.partial(helper, fastmath={"contract"})
def _project(query: Array, normals: Array, out: Array) -> None:
    """Set `out = query @ normals`, four rows at a time so that `out` is written less often."""
    for j in range(out.size):
        out[j] = 0
    whole = query.size // 4 * 4
    for i in range(0, whole, 4):
        a, b, c, d = normals[i], normals[i + 1], normals[i + 2], normals[i + 3]
        p, q, r, s = query[i], query[i + 1], query[i + 2], query[i + 3]
        for j in range(out.size):
            out[j] += p * a[j] + q * b[j] + r * c[j] + s * d[j]
    for i in range(whole, query.size):
        for j in range(out.size):
            out[j] += query[i] * normals[i, j]


@helper
def _score(rank: int) -> float:
    """The score in a rank (see `portable.ranks`), or -inf for `WORST`."""
    bits = int32(rank >> 32)
    negated = np.int32(bits ^ (bits >> 31 & 0x7FFFFFFF)).view(np.float32)
    return float32(-np.inf) if rank == WORST else float32(0) - negated


@kernel
def _search(
    start: int,
    stop: int,
    queries: Array,
    items: Array,
    lengths: Array,
    normals: Array,
    ptr: Array,
    entries: Array,
    whole_keys: Array,
    bits: int,
    rows: int,
    limit: int,
    scores: Array,
    found: Array,
    sides: Array,
    seen: Array,
    listed: Array,
) -> None:
    bands = sides.size // rows
    keys = sides.view(np.int32)  # Each band's key replaces projections that are no longer needed.
    for number in range(start, stop):
        query, heap, count = queries[number], found[number], 0
        _project(query, normals, sides)
        for place in range(heap.size):
            heap[place] = WORST
        reach, least = np.sqrt(_dot(query, query)) * SLACK, _score(WORST)
        for band in range(bands):
            key = 0
            for j in range(rows):
                key |= (sides[band * rows + j] > 0) << 30 - j
            keys[band], start_of_row = key, ptr[(band << bits) + (key >> 31 - bits)]
            prefetch(entries, start_of_row)
            prefetch(whole_keys, start_of_row)
        for probe in range(2 * bands):
            band, depth = (probe, min(_LEADERS, limit)) if probe < bands else (probe - bands, limit)
            key = keys[band]
            row = (band << bits) + (key >> 31 - bits)
            for entry in range(ptr[row], min(ptr[row + 1], ptr[row] + depth)):
                item = entries[entry]
                if lengths[item] * reach < least:
                    break
                if whole_keys[entry] == key and not seen[item]:
                    seen[item], listed[count] = True, item
                    count += 1
                    offer_rank(heap, _dot(query, items[item]), item)
                    least = _score(heap[0])
        for item in listed[:count]:
            seen[item] = False
        for size in range(heap.size - 1, -1, -1):  # Heapsort: the worst leaves first.
            worst, last = heap[0], heap[size]
            if size and last != worst:
                offer_rank(heap[:size], _score(last), last & 0xFFFFFFFF)
            scores[number, size] = _score(worst)
            heap[size] = -1 if worst == WORST else worst & 0xFFFFFFFF
