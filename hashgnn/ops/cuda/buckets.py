"""LSH band keys and index search. Torch sorts the candidates, and `match_pairs` scores them."""

import torch
import triton.language as tl
from torch import Tensor

from hashgnn.core.hashing import Keys
from hashgnn.ops import portable
from hashgnn.ops.cuda.launch import COLUMNS, ROWS, kernel, launch_tiles, tile
from hashgnn.ops.cuda.match import match_pairs
from hashgnn.ops.cuda.words import load_words, mix
from hashgnn.ops.portable.buckets import Buckets
from hashgnn.ops.portable.inner import LongestFirst


def band_keys(sketch: Tensor, keys: Keys, rows: int) -> Tensor:
    out, packed = keys.forward.new_empty(len(sketch), keys.dim // rows), sketch.dtype == torch.uint8
    return launch_tiles(
        _band_keys, len(out), out, sketch, keys.forward, sketch.size(1), rows, BITS=packed
    )


def search_buckets(
    buckets: Buckets, keys: Tensor, limit: int, queries: Tensor, sketch: Tensor, k: int
) -> Tensor:
    return portable.search_buckets(buckets, keys, limit, queries, sketch, k, match_pairs)


def search_products(
    queries: Tensor, table: LongestFirst, limit: int, k: int
) -> tuple[Tensor, Tensor]:
    return portable.search_products(queries, table, limit, k, match_pairs)


@kernel
def _band_keys(
    out: tl.tensor,
    sketch: tl.tensor,
    keys: tl.tensor,
    stride: tl.int64,
    length: tl.int64,
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
    BITS: tl.constexpr,
) -> None:
    rows, bands, width = tile(width, ALIGN)
    live = (rows < count) & (bands < width)
    total, blanks = tl.zeros((ROWS, COLUMNS), tl.uint32), tl.zeros((ROWS, COLUMNS), tl.int32)
    step = 0
    while step < length:
        place = bands * length + step
        if BITS:
            value = tl.load(sketch + rows * stride + (place >> 3), live, other=0).to(tl.int32)
            value = (value >> (7 - (place & 7)).to(tl.int32)) & 1
        else:
            value = tl.load(sketch + rows * stride + place, live, other=0)
        total += mix(value.to(tl.uint32) + load_words(keys + place, bands < width))
        blanks += (value == -1).to(tl.int32)
        step += 1
    tl.store(out + rows * width + bands, tl.where(blanks > 0, -1, (total >> 1).to(tl.int32)), live)
