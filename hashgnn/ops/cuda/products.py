"""Sparse matrix products that keep only the largest entries of each row, with no sort.

One warp takes a row at a time. It adds up the row's products in a hash table of its own, finds the
threshold of the heaviest by bisection, and ranks those by id. The sums are integers, so the order
of the atomic additions does not matter.
"""

from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core.sets import MAX_ID, Sets, offsets
from hashgnn.ops import portable
from hashgnn.ops.cuda.launch import kernel, launch
from hashgnn.ops.cuda.tables import SLOTS, by_capacity, home, insert
from hashgnn.ops.portable import ranks, votes, walks
from hashgnn.ops.portable.chunks import within_limit

# Ordering the kept entries takes quadratic time, so keeping more is left to torch's sort.
_MOST_KEPT = 4096
_BLOCK, _RIVALS = tl.constexpr(64), tl.constexpr(16)
_UNITS, _LAST_ID = tl.constexpr(walks.UNITS), tl.constexpr(MAX_ID)
_SHAPE = {"num_warps": 1, "maxnreg": 128}  # Left to itself, ptxas spills for sm_90.
_WORST = tl.constexpr(ranks.WORST)


class _Runs(NamedTuple):
    """A sparse product, in which each output row is a sum of scaled runs (slices) of entries.

    Attributes:
        ptr: Output row i is the sum of the runs from `ptr[i]` up to `ptr[i + 1]`.
        factors: What each run is multiplied by.
        starts: Where each run begins in `ids` and `weights`.
        sizes: The length of each run.
        ids: The column of each entry.
        weights: The value of each entry, or None when all are 1.
    """

    ptr: Tensor
    factors: Tensor
    starts: Tensor
    sizes: Tensor
    ids: Tensor
    weights: Tensor | None


def multiply_sets(a: Sets, b: Sets, keep: int, without: Sets | None) -> Sets:
    width = b.id_bound()
    if min(keep, width) > _MOST_KEPT or not width or not len(a.ids):
        return portable.multiply_sets(a, b, keep, without)
    runs = _Runs(a.ptr, a.weights_or_ones(), b.ptr[a.ids], b.sizes()[a.ids], b.ids, b.weights)
    return _heaviest(runs, width, keep, without)


def most_listed(items: Tensor, starts: Tensor, sizes: Tensor, count: int, k: int) -> Tensor:
    if k > _MOST_KEPT or not starts.numel():
        return portable.most_listed(items, starts, sizes, count, k)
    ptr = torch.arange(len(starts) + 1, device=items.device) * starts.size(1)
    factors = torch.full_like(starts.flatten(), votes.VOTE, dtype=torch.float32)
    runs = _Runs(ptr, factors, starts.flatten(), sizes.flatten(), items, None)
    return votes.as_ranks(_heaviest(runs, count, k, None), k)


def _heaviest(runs: _Runs, width: int, keep: int, without: Sets | None) -> Sets:
    """The `keep` largest entries of each output row, by ascending id. Ids are below `width`."""
    loads = offsets(runs.sizes)[runs.ptr].diff()
    room = offsets(loads.clamp(max=min(keep, width)))
    groups = by_capacity(loads, width, 4 * _BLOCK.value, 2**62)
    slots = min(within_limit(SLOTS, 20), max(capacity * len(rows) for capacity, rows in groups))
    slots = max(slots, groups[0][0])
    tables = runs.ids.new_zeros(slots), loads.new_zeros(slots), loads.new_empty(slots)
    ids = runs.ids.new_empty(int(room[-1]) + 1)
    sums, sizes = torch.empty_like(ids, dtype=torch.float32), torch.zeros_like(loads)
    barred = (None, None) if without is None or not len(without.ids) else (without.ptr, without.ids)
    for capacity, rows in groups:
        arguments = sizes, ids, sums, room, *tables, rows, *runs, *barred
        programs = min(len(rows), slots // capacity)
        launch(_multiply, programs, *arguments, capacity, len(rows), width, keep, **_SHAPE)
    return Sets.gather(ids, sums, room[:-1], sizes)


@kernel
def _multiply(
    out_sizes: tl.tensor,
    out_ids: tl.tensor,
    out_sums: tl.tensor,
    room: tl.tensor,
    tags: tl.tensor,
    totals: tl.tensor,
    keys: tl.tensor,
    rows: tl.tensor,
    ptr: tl.tensor,
    factors: tl.tensor,
    starts: tl.tensor,
    sizes: tl.tensor,
    ids: tl.tensor,
    weights: tl.tensor,
    barred_ptr: tl.tensor,
    barred: tl.tensor,
    capacity: tl.int64,
    items: tl.int64,
    width: tl.int64,
    keep: tl.int64,
) -> None:
    item, last, block = tl.program_id(0), (capacity - 1).to(tl.int32), tl.arange(0, _BLOCK)
    own = item.to(tl.int64) * capacity
    tags, totals, keys = tags + own, totals + own, keys + own
    while item < items:
        row = tl.load(rows + item)
        run, end = tl.load(ptr + row), tl.load(ptr + row + 1)
        while run < end:
            at, factor = tl.load(starts + run), tl.load(factors + run)
            stop = at + tl.load(sizes + run)
            while at < stop:
                live = at + block < stop
                places = insert(tags, last, tl.load(ids + at + block, live, other=-1))
                products = tl.zeros((_BLOCK,), tl.float32) + factor
                if weights is not None:
                    products *= tl.load(weights + at + block, live, other=0)
                units = tl.ceil(products * _UNITS).to(tl.int64)
                tl.atomic_add(totals + places, units, live, sem="relaxed")
                at += _BLOCK
            run += 1
        tl.debug_barrier()
        if barred is not None:
            _bar(tags, totals, last, barred_ptr + row, barred, width)
        count = _drain(tags, totals, keys, capacity)
        count = _keep_from(keys, count, _threshold(keys, count, keep))
        first = tl.load(room + row)
        _store_by_id(out_ids + first, out_sums + first, keys, count)
        tl.store(out_sizes + row, count)
        tl.debug_barrier()
        item += tl.num_programs(0)


@triton.jit
def _bar(
    tags: tl.tensor,
    totals: tl.tensor,
    last: tl.tensor,
    ptr: tl.tensor,
    barred: tl.tensor,
    width: tl.tensor,
) -> None:
    """Set to 0 the totals of the ids that one row of `barred` excludes from the result."""
    first, stop, block = tl.load(ptr), tl.load(ptr + 1), tl.arange(0, _BLOCK)
    while first < stop:
        sought = tl.load(barred + first + block, first + block < stop, other=-1)
        waiting, at = (sought >= 0) & (sought < width), home(sought, last)
        while tl.max(waiting.to(tl.int32)) > 0:
            tag = tl.load(tags + at, waiting, other=0)
            tl.store(totals + at, 0, waiting & (tag == sought + 1))
            waiting, at = (tag != 0) & (tag != sought + 1), (at + 1) & last
        first += _BLOCK
    tl.debug_barrier()


@triton.jit
def _append(keys: tl.tensor, count: tl.tensor, values: tl.tensor, live: tl.tensor) -> tl.tensor:
    """Append the `live` values to the `count` keys, and return the new count."""
    tl.store(keys + count + tl.cumsum(live.to(tl.int32), 0) - 1, values, live)
    return count + tl.sum(live.to(tl.int32), 0)


@triton.jit
def _drain(tags: tl.tensor, totals: tl.tensor, keys: tl.tensor, capacity: tl.tensor) -> tl.tensor:
    """Empty the table into keys that order by (sum, -id), and count them."""
    first, count = tl.zeros((), tl.int64), tl.zeros((), tl.int64)
    while first < capacity:
        at = first + tl.arange(0, _BLOCK)
        tag, total = tl.load(tags + at), tl.load(totals + at)
        bits = (total.to(tl.float32) * (1 / _UNITS)).to(tl.int32, bitcast=True).to(tl.int64)
        count = _append(keys, count, bits << 32 | ((tag - 1).to(tl.int64) ^ _LAST_ID), total > 0)
        tl.debug_barrier()
        tl.store(tags + at, 0, tag > 0)
        tl.store(totals + at, 0, total > 0)
        first += _BLOCK
    tl.debug_barrier()
    return count


@triton.jit
def _threshold(keys: tl.tensor, count: tl.tensor, keep: tl.tensor) -> tl.tensor:
    """Bisect for a value that exactly `keep` keys are at or above. It is 0 if `count <= keep`.

    Each step moves a bound to a key that exists, which shortens the search.
    """
    low, high, reaching = tl.zeros((), tl.int64), tl.full((), _WORST - 1, tl.int64), count
    while reaching > keep:
        middle, first = low + ((high - low + 1) >> 1), tl.zeros((), tl.int64)
        found, below = tl.zeros((_BLOCK,), tl.int32), tl.zeros((_BLOCK,), tl.int64)
        above = tl.full((_BLOCK,), _WORST, tl.int64)
        while first < count:
            at = first + tl.arange(0, _BLOCK)
            key = tl.load(keys + at, at < count, other=0)
            found += (key >= middle).to(tl.int32)
            above = tl.where(key >= middle, tl.minimum(above, key), above)
            below = tl.where(key >= middle, below, tl.maximum(below, key))
            first += _BLOCK
        total = tl.sum(found, 0).to(tl.int64)
        if total >= keep:
            low, reaching = tl.min(above, 0), total
        else:
            high = tl.max(below, 0)
    return low


@triton.jit
def _keep_from(keys: tl.tensor, count: tl.tensor, least: tl.tensor) -> tl.tensor:
    """Move the keys of at least `least` to the front, repacked as (id, sum), and count them."""
    first, kept = tl.zeros((), tl.int64), tl.zeros((), tl.int64)
    while first < count:
        at = first + tl.arange(0, _BLOCK)
        key = tl.load(keys + at, at < count, other=-1)
        tl.debug_barrier()
        kept = _append(keys, kept, (~key & _LAST_ID) << 32 | key >> 32, key >= least)
        first += _BLOCK
    tl.debug_barrier()
    return kept


@triton.jit
def _store_by_id(ids: tl.tensor, sums: tl.tensor, keys: tl.tensor, count: tl.tensor) -> None:
    """Store ids and sums by ascending id. An id's position is the number of smaller ids."""
    first = tl.zeros((), tl.int64)
    while first < count:
        at = first + tl.arange(0, _BLOCK)
        key, other = tl.load(keys + at, at < count, other=0), tl.zeros((), tl.int64)
        own, smaller = (key >> 32).to(tl.int32), tl.zeros((_RIVALS, _BLOCK), tl.int32)
        while other < count:
            theirs = other + tl.arange(0, _RIVALS)[:, None]
            rivals = (tl.load(keys + theirs, theirs < count, other=0) >> 32).to(tl.int32)
            smaller += ((rivals < own[None, :]) & (theirs < count)).to(tl.int32)
            other += _RIVALS
        places = tl.sum(smaller, 0)
        tl.store(ids + places, own, at < count)
        tl.store(sums + places, key.to(tl.int32).to(tl.float32, bitcast=True), at < count)
        first += _BLOCK
