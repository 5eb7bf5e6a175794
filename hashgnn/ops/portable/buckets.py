"""LSH banding: hashing each band of a sketch to a key, and finding the items that share a key."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn.core.hashing import NOTHING, Keys, mix, shift_right
from hashgnn.core.sets import Sets, cuts_by_load, offsets, places_in_rows
from hashgnn.ops.portable import ranks
from hashgnn.ops.portable.chunks import chunk_size, fill_rows
from hashgnn.ops.portable.match import match_pairs


class Buckets(NamedTuple):
    """The hash table of an LSH index, with `2**bits` buckets for each band.

    Attributes:
        items: One CSR row of items for each bucket. The items with key k in band b are in row
            `(b << bits) + (k >> 31 - bits)`. They ascend by number, except in `LongestFirst`.
        keys: The full key of each entry of `items`, as different keys can share a bucket.
        bits: How many leading bits of a key choose its bucket.
    """

    items: Sets
    keys: Tensor
    bits: int

    @property
    def device(self) -> torch.device:
        return self.keys.device


def bucket_rows(keys: Tensor, bits: int) -> Tensor:
    """The row of `Buckets.items` for each of `[N, bands]` keys."""
    return (torch.arange(keys.size(1), device=keys.device) << bits) + (
        keys.clamp(min=0) >> 31 - bits
    )


def band_keys(sketch: Tensor, keys: Keys, rows: int) -> Tensor:
    """Hash each band of `rows` consecutive ids or bits to a 31-bit key, or to -1 if it has a -1.

    `keys` has one key for each position used. The result is int32 `[N, keys.dim // rows]`.
    """
    places = torch.arange(keys.dim, device=sketch.device)

    def hashed(span: slice) -> Tensor:
        if sketch.dtype == torch.uint8:
            block = (sketch[span][:, places >> 3] >> (7 - places % 8).byte() & 1).int()
        else:
            block = sketch[span, : keys.dim]
        total = mix(block + keys.forward).unflatten(1, (-1, rows)).sum(2, dtype=torch.int32)
        blank = (block == NOTHING).unflatten(1, (-1, rows)).any(2)
        return shift_right(total, 1).masked_fill_(blank, NOTHING)

    return fill_rows(keys.forward.new_empty(len(sketch), keys.dim // rows), hashed, keys.dim)


def bucket_pairs(buckets: Buckets, keys: Tensor, limit: int) -> Tensor:
    """The distinct (query, item) pairs that share a key, sorted, as int64 `[2, C]`.

    Only the first `limit` entries of a row of `buckets.items` are looked at.
    """
    starts, sizes = (part.flatten() for part in _probes(buckets, keys, limit))
    probe = torch.repeat_interleave(sizes)
    entry = (starts - offsets(sizes)[:-1])[probe] + torch.arange(len(probe), device=keys.device)
    pairs = probe // keys.size(1) << 32 | buckets.items.ids[entry]
    pairs = pairs[buckets.keys[entry] == keys.flatten()[probe]].unique()
    return torch.stack([pairs >> 32, pairs & 0x7FFFFFFF])


def _probes(buckets: Buckets, keys: Tensor, limit: int) -> tuple[Tensor, Tensor]:
    """For each key, where its bucket starts in `buckets.items`, and how many entries to read."""
    rows, ptr = bucket_rows(keys, buckets.bits), buckets.items.ptr
    return ptr[rows], (ptr[rows + 1] - ptr[rows]).clamp_(max=limit) * (keys != NOTHING)


def search_buckets(
    buckets: Buckets,
    keys: Tensor,
    limit: int,
    queries: Tensor,
    sketch: Tensor,
    k: int,
    match: Callable[[Tensor, Tensor, Tensor, Tensor], Tensor] = match_pairs,
) -> Tensor:
    """For each query, the k most similar items among its candidates from `bucket_pairs`.

    `keys` are the band keys of `queries`, `sketch` holds the items' sketches, and `match` scores
    the pairs. The result is int64 `[Q, k]`, packed as in `keep_best` and sorted best first.
    """
    best = keys.new_full((len(keys), k), ranks.WORST, dtype=torch.int64)
    loads = fill_rows(
        best.new_empty(len(keys)),
        lambda s: _probes(buckets, keys[s], limit)[1].sum(1),
        keys.size(1),
    )
    cuts = cuts_by_load(loads + keys.size(1), chunk_size(keys.device) // 4 + 1)
    for span in itertools.starmap(slice, itertools.pairwise(dict.fromkeys(cuts))):
        query, item = bucket_pairs(buckets, keys[span], limit)
        rank, order = ranks.pack(0 - match(queries[span], sketch, query, item), item).sort()
        query, order = query[order].sort(stable=True)
        place = places_in_rows(query)
        best[span][query[place < k], place[place < k]] = rank[order][place < k]
    return best
