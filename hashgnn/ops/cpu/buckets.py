"""LSH band keys, and an index search that finds, scores and ranks candidates in one pass."""

from typing import Any

import numpy as np
import torch
from numba import int32, uint32
from torch import Tensor

from hashgnn.core.hashing import NOTHING, Keys
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.lanes import prefetch
from hashgnn.ops.cpu.launch import Array, array, empty, run, words
from hashgnn.ops.cpu.match import bit_share, cosine, offer_rank, token_share, widest
from hashgnn.ops.cpu.words import mix
from hashgnn.ops.portable import ranks
from hashgnn.ops.portable.buckets import Buckets


def band_keys(sketch: Tensor, keys: Keys, rows: int) -> Tensor:
    out, packed = empty((len(sketch), keys.dim // rows), np.int32), sketch.dtype == torch.uint8
    arguments = array(sketch), packed, words(keys.forward), out
    run(_band_keys, len(out), 4 * keys.dim, *arguments, scratch=[(keys.dim, np.uint32)])
    return torch.from_numpy(out)


def search_buckets(
    buckets: Buckets, keys: Tensor, limit: int, queries: Tensor, sketch: Tensor, k: int
) -> Tensor:
    best = np.full((len(keys), k), ranks.WORST)
    table = array(buckets.items.ptr), words(buckets.items.ids), array(buckets.keys), buckets.bits
    # A bit for each item, set while it is a candidate; and the list of candidates.
    scratch = (len(sketch) // 8 + 1, np.uint8), (min(len(sketch), keys.size(1) * limit), np.uint32)
    arguments = table, array(keys), limit, *widest(queries, sketch), best
    run(_SEARCHES[sketch.dtype], len(best), 256 * keys.size(1), *arguments, scratch=scratch)
    best.sort()
    return torch.from_numpy(best)


@kernel
def _band_keys(
    start: int, stop: int, sketch: Array, packed: bool, keys: Array, out: Array, mixed: Array
) -> None:
    rows = keys.size // out.shape[1]
    for item in range(start, stop):
        values, blanks = sketch[item], False
        if packed:
            for k in range(keys.size):
                mixed[k] = mix(uint32(values[k >> 3] >> (7 - (k & 7)) & 1) + keys[k])
        else:
            for k in range(keys.size):
                mixed[k] = mix(uint32(values[k]) + keys[k])
                blanks |= values[k] == NOTHING
        for band in range(out.shape[1]):
            total = uint32(0)
            for word in mixed[band * rows : (band + 1) * rows]:
                total = uint32(total + word)
            out[item, band] = int32(total >> uint32(1))
        for k in range(keys.size if blanks else 0):
            if values[k] == NOTHING:
                out[item, k // rows] = NOTHING


def _search(name: str, share: Any) -> Any:
    """Make the search kernel for one similarity function, `share`. `name` is its disk cache key."""

    def search(
        start: int,
        stop: int,
        table: Any,
        keys: Array,
        limit: int,
        queries: Array,
        sketch: Array,
        best: Array,
        seen: Array,
        found: Array,
    ) -> None:
        ptr, items, whole_keys, bits = table
        for query in range(start, stop):
            count = 0
            for band in range(keys.shape[1]):
                # Reaching a bucket takes two cache misses, one after the other. So its pointer is
                # prefetched two queries ahead, and its entries one query ahead.
                prefetch(ptr, _row(keys[min(query + 2, stop - 1), band], band, bits))
                soon = ptr[_row(keys[min(query + 1, stop - 1), band], band, bits)]
                prefetch(whole_keys, soon)
                prefetch(items, soon)
                key = keys[query, band]
                row = _row(key, band, bits)
                for i in range(ptr[row], min(ptr[row + 1], ptr[row] + limit)):
                    item = items[i]
                    if whole_keys[i] == key and not seen[item >> 3] >> (item & 7) & 1:
                        seen[item >> 3] |= 1 << (item & 7)
                        found[count] = item
                        count += 1
                        for at in range(0, sketch.shape[1], 64 // sketch.itemsize):
                            prefetch(sketch, item * sketch.shape[1] + at)
            for item in found[:count]:
                seen[item >> 3] = 0
                offer_rank(best[query], share(queries[query], sketch[item]), item)

    search.__qualname__ = name
    return kernel(search)


@helper
def _row(key: int, band: int, bits: int) -> int:
    """`portable.buckets.bucket_rows` for one key."""
    return (band << bits) + (max(key, 0) >> 31 - bits)


_SEARCHES = {
    torch.int32: _search("_search_ids", token_share),
    torch.uint8: _search("_search_bits", bit_share),
    torch.float32: _search("_search_floats", cosine),
}
