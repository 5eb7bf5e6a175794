"""The hash tables behind `LSHIndex`, which stay searchable while items are added.

Each item has one entry in each band. Entries are grouped into slots by their band and the leading
bits of their key, so a slot may hold several buckets. The code calls a slot a "row", since it is a
CSR row of `Buckets.items`.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.hashing import NOTHING
from hashgnn.core.sets import (
    MAX_ID,
    Sets,
    concat,
    cuts_by_load,
    offsets_of_sorted,
    places_in_rows,
    with_room,
)
from hashgnn.ops import Buckets, bucket_pairs, bucket_rows

_ENTRIES = 2**23  # Bucket entries expanded at a time.
_RUN_ENTRIES = 2**20  # The same for sorted runs, which need more temporary memory per entry.
_CALL_COST = 64  # One search of the runs takes about as long as sorting this many items.


class _Run(NamedTuple):
    """A sorted run: the entries of the items from `start` up to `stop`, by slot and then by item.

    `rows`, `items` and `keys` hold each entry's slot, item number and full key. Slots are numbered
    as in the main buckets. They are found by binary search, since a CSR pointer for each would make
    even the smallest run as large as the index.
    """

    start: int
    stop: int
    rows: Tensor
    items: Tensor
    keys: Tensor


class _Sorted(NamedTuple):
    """The items before `stop` are in `buckets`, and the later ones in `runs`, earliest first."""

    buckets: Buckets
    stop: int
    runs: tuple[_Run, ...] = ()
    spent: int = 0  # The cost so far of searching the runs, in units of sorting one item.


class Table:
    """Sketches and their band keys, searched exactly as if they were all in one `Buckets`.

    As in a log-structured merge tree, newly added items are kept in sorted runs. Each run is over
    twice as long as the next, so an item is sorted O(log N) times. All items are sorted together
    again when their number reaches a power of two, which changes the number of slots, or when
    searching the runs has cost as much as that sort would.

    Args:
        sketch: The first items. It is neither copied nor written to.
        keys: Their band keys, which are not copied or written to either.
        buckets: The buckets of exactly these items, if they are already known.
    """

    def __init__(self, sketch: Tensor, keys: Tensor, buckets: Buckets | None = None) -> None:
        self._sketch, self._keys, self._count = sketch, keys, len(sketch)
        self._sorted = None if buckets is None else _Sorted(buckets, len(sketch))

    def __len__(self) -> int:
        return self._count

    @property
    def sketch(self) -> Tensor:
        rows = self._sketch
        return rows if rows.shape[0] == self._count else rows[: self._count]

    @property
    def keys(self) -> Tensor:
        return self._keys[: self._count]

    def append(self, sketch: Tensor, keys: Tensor) -> None:
        """Add copies of further items."""
        if len(sketch):
            self._sketch = _appended(self._sketch, self._count, sketch)
            self._keys = _appended(self._keys, self._count, keys)
            self._count += len(sketch)

    def contents(self) -> tuple[Tensor, Tensor, Buckets | None]:
        """Constructor arguments that rebuild this table, without its spare capacity."""
        sketch, keys = (
            rows if len(rows) == len(self) else rows[: len(self)].clone()
            for rows in (self._sketch, self._keys)
        )
        state = self._sorted
        return sketch, keys, state.buckets if state and state.stop == len(self) else None

    def buckets(self) -> Buckets:
        """The buckets of all items, after merging any runs into them."""
        state = self._sorted
        if state is None or state.stop < len(self):
            state = self._sorted = _Sorted(_sort_all(self.keys), len(self))
        return state.buckets

    def search(self, keys: Tensor, limit: int, queries: Tensor, k: int) -> Tensor:
        """What `ops.search_buckets` gives for the buckets of all items."""
        state = self._ready(len(keys))
        best = ops.search_buckets(state.buckets, keys, limit, queries, self.sketch, k)
        for span, pairs in _run_pairs(state, keys, limit):
            if pairs.numel():
                later = _rank(pairs, queries[span], self.sketch, k)
                best[span] = torch.cat([best[span], later], dim=1).sort().values[:, :k]
        return best

    def candidates(self, keys: Tensor) -> Tensor:
        """The distinct (query, item) pairs that share a key, sorted, as int64 `[2, C]`."""
        state = self._ready(len(keys))
        blocks = list(expand(state.buckets, keys))
        for span, pairs in _run_pairs(state, keys, MAX_ID):
            pairs[0] += span.start
            blocks.append(pairs)
        found = torch.cat(blocks, dim=1)
        return found[:, found[0].argsort(stable=True)] if state.runs else found

    def _ready(self, num_queries: int) -> _Sorted:
        """Sort new items into a run, or into the main buckets, before a search.

        The state is replaced in one assignment, so several threads may search at once.
        """
        state, count = self._sorted, len(self)
        if state is not None and state.stop == count:
            return state
        spent = (state.spent if state else 0) + _CALL_COST + num_queries
        if state is None or state.buckets.bits != _row_bits(count) or spent >= count:
            return _Sorted(self.buckets(), count)
        runs = list(state.runs)
        start = runs[-1].stop if runs else state.stop
        if start < count:
            while runs and runs[-1].stop - runs[-1].start <= 2 * (count - start):
                start = runs.pop().start
            runs.append(_sort_run(self._keys[start:count], start, state.buckets.bits))
        state = self._sorted = state._replace(runs=tuple(runs), spent=spent)
        return state


def expand(buckets: Buckets, keys: Tensor) -> Iterator[Tensor]:
    """Yield the (query, item) pairs that share a key, in `[2, C]` blocks of bounded size."""
    loads = _row_sizes(buckets, bucket_rows(keys, buckets.bits)).sum(1)
    for start, stop in itertools.pairwise(cuts_by_load(loads, _ENTRIES)):
        pairs = bucket_pairs(buckets, keys[start:stop], MAX_ID)
        pairs[0] += start
        yield pairs


def _appended(held: Tensor, count: int, rows: Tensor) -> Tensor:
    """`held` with `rows` after its first `count`."""
    held = with_room(held, count, count + len(rows))
    held[count : count + len(rows)] = rows
    return held


def _row_bits(count: int) -> int:
    """How many leading bits of a key choose its slot, in a table of `count` items."""
    return max(0, count.bit_length() - 2)  # Two to four items per slot.


def _row_sizes(buckets: Buckets, rows: Tensor) -> Tensor:
    return buckets.items.ptr[rows + 1] - buckets.items.ptr[rows]


def longest_first(table: Table, normals: Tensor, rows: int) -> ops.LongestFirst:
    """Sort each slot by decreasing norm, for `ops.search_products`. Keys are `ops.sign_keys`."""
    lengths = torch.linalg.vector_norm(table.sketch, dim=1)
    order = lengths.argsort(descending=True, stable=True)
    entries, keys, bits = _sort_all(table.keys[order], rows)
    buckets = Buckets(Sets(entries.ptr, order.int()[entries.ids]), keys, bits)
    return ops.LongestFirst(table.sketch, lengths, buckets, normals, rows)


def _sort_all(keys: Tensor, most_bits: int = 31) -> Buckets:
    """Sort all items into buckets. An entry whose key is -1 is left out."""
    bits, items = min(most_bits, _row_bits(len(keys))), torch.arange(len(keys), device=keys.device)
    bands, whole_keys = [], []
    for band in keys.t():  # One band's counters stay in cache.
        band = band.contiguous()
        used = items if band.numel() == 0 or band.min() != NOTHING else items[band != NOTHING]
        rows = (band if used is items else band[used]).long() >> 31 - bits
        bands.append(ops.compress(rows, used, None, 1 << bits))
        whole_keys.append(band.index_select(0, bands[-1].ids))
    return Buckets(concat(bands), torch.cat(whole_keys), bits)


def _sort_run(keys: Tensor, start: int, bits: int) -> _Run:
    entries = (keys.flatten() != NOTHING).nonzero()[:, 0]
    rows, order = bucket_rows(keys, bits).flatten()[entries].sort(stable=True)
    entries = entries[order]
    items = (entries // keys.size(1) + start).int()
    return _Run(start, start + len(keys), rows, items, keys.flatten()[entries])


def _run_pairs(state: _Sorted, keys: Tensor, limit: int) -> Iterator[tuple[slice, Tensor]]:
    """Yield slices of the queries, each with its (query, item) candidates in the runs.

    Queries are numbered from the start of their slice. Only a slot's first `limit` entries are
    read, counting through the main buckets and then each run in turn.
    """
    if not state.runs:
        return
    for span in ops.spans(len(keys), keys.size(1) * len(state.runs), keys.device):
        block = keys[span]
        rows = bucket_rows(block, state.buckets.bits).contiguous()
        left = (limit - _row_sizes(state.buckets, rows)).clamp_(min=0) * (block != NOTHING)
        probes, loads = [], rows.new_zeros(len(rows))
        for run in state.runs:
            starts = torch.searchsorted(run.rows, rows)
            sizes = torch.minimum(torch.searchsorted(run.rows, rows, right=True) - starts, left)
            left, loads = left - sizes, loads + sizes.sum(1)
            probes.append((run, starts, sizes))
        for first, last in itertools.pairwise(dict.fromkeys(cuts_by_load(loads, _RUN_ENTRIES))):
            part = slice(first, last)
            found = [_read(run, block[part], at[part], sizes[part]) for run, at, sizes in probes]
            pairs = torch.cat(found).unique()
            own = slice(span.start + first, span.start + last)
            yield own, torch.stack([pairs >> 32, pairs & MAX_ID])


def _read(run: _Run, keys: Tensor, starts: Tensor, sizes: Tensor) -> Tensor:
    """`query << 32 | item` for each entry in the given ranges whose full key is the query's."""
    probes = torch.repeat_interleave(sizes.flatten())
    entries = starts.flatten()[probes] + places_in_rows(probes)
    pairs = probes // keys.size(1) << 32 | run.items[entries]
    return pairs[run.keys[entries] == keys.flatten()[probes]]


def _rank(pairs: Tensor, queries: Tensor, sketch: Tensor, k: int) -> Tensor:
    """The k best candidates of each query, from sorted (query, item) pairs.

    Each query gets a bucket of its own, so that the kernel that scores the main buckets scores
    these too, with the same floating-point rounding.
    """
    bits = (len(queries) - 1).bit_length()
    keys = (torch.arange(len(queries), device=pairs.device) << 31 - bits).int()
    items = Sets(offsets_of_sorted(pairs[0], 1 << bits), pairs[1].int())
    buckets = Buckets(items, keys[pairs[0]], bits)
    return ops.search_buckets(buckets, keys[:, None], pairs.size(1), queries, sketch, k)
