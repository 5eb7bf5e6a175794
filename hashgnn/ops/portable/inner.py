"""Maximum inner product search.

Items are bucketed by a SimHash of their direction. Each bucket is read in descending order of
length (Euclidean norm), so that the search can stop early.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from hashgnn.ops.portable import ranks
from hashgnn.ops.portable.buckets import Buckets, bucket_rows, search_buckets
from hashgnn.ops.portable.chunks import fill_rows
from hashgnn.ops.portable.match import match_pairs
from hashgnn.ops.portable.products import matmul

SLACK = 1.0001  # Keeps the product of two lengths above their inner product, despite rounding.
_FIRST_DEPTH = 16


@dataclass(frozen=True, eq=False)
class LongestFirst:
    """An index for inner product search, in which each bucket lists its longest items first.

    Attributes:
        items: float32 `[N, width]`, the indexed vectors.
        lengths: `[N]`, their Euclidean norms.
        buckets: The items, grouped by their `sign_keys`.
        normals: `[width, bands * rows]`, the normals of the random hyperplanes.
        rows: The number of sign bits in one band.
    """

    items: Tensor
    lengths: Tensor
    buckets: Buckets
    normals: Tensor
    rows: int


def sign_keys(x: Tensor, normals: Tensor, rows: int) -> Tensor:
    """SimHash band keys: int32 `[N, bands]`.

    Each band of `rows` consecutive signs of `x @ normals` becomes the leading bits of a 31-bit key.
    """
    shifts = torch.arange(30, 30 - rows, -1, dtype=torch.int32, device=x.device)

    def keys(span: slice) -> Tensor:
        signs = (matmul(x[span], normals) > 0).unflatten(1, (-1, rows))
        return (signs.int() << shifts).sum(2, dtype=torch.int32)

    return fill_rows(shifts.new_empty(len(x), normals.size(1) // rows), keys, normals.size(1))


def search_products(
    queries: Tensor,
    table: LongestFirst,
    limit: int,
    k: int,
    cosine: Callable[[Tensor, Tensor, Tensor, Tensor], Tensor] = match_pairs,
) -> tuple[Tensor, Tensor]:
    """For each query, the k largest inner products among the items that share a key with it.

    Returns scores and ids, as `ranks.best_first` does. Only the first `limit` entries of a bucket
    are considered. An inner product is at most the product of the two lengths (Cauchy-Schwarz), so
    the search leaves a bucket once its remaining items are too short to enter the best k.
    """

    def products(a: Tensor, b: Tensor, left: Tensor, right: Tensor) -> Tensor:
        return cosine(a, b, left, right) * a.norm(dim=1)[left] * table.lengths[right]

    keys, entries = sign_keys(queries, table.normals, table.rows), table.buckets.items
    best = keys.new_full((len(keys), k), ranks.WORST, dtype=torch.int64)
    waiting, depth = torch.arange(len(keys), device=keys.device), min(limit, max(_FIRST_DEPTH, k))
    while len(waiting) and len(table.items):
        own, asked = keys[waiting], queries[waiting]
        best[waiting] = found = search_buckets(
            table.buckets, own, depth, asked, table.items, k, products
        )
        if depth == limit:
            break
        rows = bucket_rows(own, table.buckets.bits)
        unread = entries.ptr[rows] + depth
        longest = table.lengths[entries.ids[unread.clamp(max=len(entries.ids) - 1)]]
        bound = longest * asked.norm(dim=1, keepdim=True) * SLACK
        hopeful = (unread < entries.ptr[rows + 1]) & (bound >= ranks.best_first(found[:, -1:])[0])
        waiting, depth = waiting[hopeful.any(1)], min(limit, 4 * depth)
    return ranks.best_first(best)
