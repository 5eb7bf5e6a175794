"""Sparse products, for counting the walks from a node and comparing the walks of two nodes."""

import itertools

import torch
from torch import Tensor

from hashgnn.core.sets import Sets, concat, cuts_by_load, offsets, offsets_of_sorted, places_in_rows
from hashgnn.ops.abilities import able
from hashgnn.ops.portable import ranks
from hashgnn.ops.portable.chunks import chunk_size
from hashgnn.ops.portable.reduce import neighbor_reduce

# Products are added up as whole multiples of 1 / UNITS, so that no order of summing changes which
# entries are kept.
UNITS = 2.0**48
# The number of statistics that `shared_sums` returns.
SHARED_SUMS = 6


def multiply_sets(a: Sets, b: Sets, keep: int, without: Sets | None) -> Sets:
    """The `keep` heaviest entries in each row of the sparse product `a @ b`, by ascending id.

    Weights are not negative, and sums stay below 2**14. Each product is rounded up to a multiple of
    2**-48. Among equal sums the lower id is kept. An entry that `without` has is left out.
    """
    loads = offsets(b.sizes()[a.ids])[a.ptr].diff()
    parts = []
    for start, stop in itertools.pairwise(cuts_by_load(loads, chunk_size(a.device))):
        first = a.between(start, stop)
        second = b.select(first.ids.long())
        origin = second.rows()
        products = first.weights_or_ones()[origin] * second.weights_or_ones()
        keys, places = (first.rows()[origin] << 32 | second.ids).unique(return_inverse=True)
        place = able(a.device, "int64 scatter_reduce")
        units = (products * UNITS).ceil_().long().to(place)
        sums = torch.zeros_like(keys, device=place).index_add_(0, places.to(place), units)
        sums = sums.to(a.device).float() / UNITS
        live = sums > 0
        if without is not None:
            barred = without.between(start, stop)
            live &= ~torch.isin(keys, barred.rows() << 32 | barred.ids)
        keys, sums = keys[live], sums[live]
        order = ranks.pack(0 - sums, keys >> 32).argsort(stable=True)
        order = order[(keys >> 32)[order].argsort(stable=True)]
        kept = order[places_in_rows(keys >> 32) < keep].sort().values
        ptr = offsets_of_sorted(keys[kept] >> 32, stop - start)
        parts.append(Sets(ptr, keys[kept].int(), sums[kept]))
    return concat(parts)


def shared_sums(a: Sets, b: Sets, left: Tensor, right: Tensor, worth: Tensor) -> Tensor:
    """Statistics of the ids that row `left[i]` of `a` and row `right[i]` of `b` have in common.

    Rows hold ascending, distinct ids, with no weight of 0. `worth` is float32 `[ids]`: a positive
    weight for each id, whichever row it is in.

    Returns:
        float32 `[6, E]`. With p the product of an id's two weights and w its worth: the number of
        ids; the sums of p, of `p * w`, of `p / w` and of `p * p`; and the greatest of 0 and all p.
    """
    out = worth.new_zeros(SHARED_SUMS, len(left))
    sizes = a.sizes()[left], b.sizes()[right]
    for short, long, ends, chosen in (
        (a, b, (left, right), sizes[0] <= sizes[1]),
        (b, a, (right, left), sizes[0] > sizes[1]),
    ):
        pairs = (chosen & (sizes[0] > 0) & (sizes[1] > 0)).nonzero()[:, 0]
        cuts = cuts_by_load(torch.minimum(*sizes)[pairs], chunk_size(a.device))
        for start, stop in itertools.pairwise(cuts if len(pairs) else ()):
            some = pairs[start:stop]
            out[:, some] = _sums(short.select(ends[0][some]), long, ends[1][some], worth)
    return out


def _sums(rows: Sets, other: Sets, partners: Tensor, worth: Tensor) -> Tensor:
    """`shared_sums` of each row i of `rows` and row `partners[i]` of `other`, by binary search."""
    if "keys" not in other.cache:
        other.cache["keys"] = other.rows() << 32 | other.ids
    keys, sought = other.cache["keys"], partners[rows.rows()] << 32 | rows.ids
    places = torch.searchsorted(keys, sought).clamp_(max=len(keys) - 1)
    found = keys[places] == sought
    rows = rows.where(found)
    p, w = rows.weights_or_ones(), worth[rows.ids]
    p = p if other.weights is None else p * other.weights[places[found]]
    terms = Sets(rows.ptr, torch.arange(len(p), dtype=torch.int32, device=p.device))
    sums = neighbor_reduce(
        torch.stack([torch.ones_like(p), p, p * w, p / w, p * p], 1), terms, "sum"
    )
    return torch.cat([sums, neighbor_reduce(p[:, None], terms, "max").clamp_(min=0)], 1).t()
