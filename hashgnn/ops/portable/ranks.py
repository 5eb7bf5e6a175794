"""A float32 score and an id in one int64, so that one integer comparison settles ties too."""

import torch
from torch import Tensor

from hashgnn.core.sets import places_in_rows, sorting_order

WORST = 2**63 - 1  # Holds a place that nothing has taken.


def pack(scores: Tensor, ids: Tensor) -> Tensor:
    """Integers that order as (score, id) does. Ids are below 2**32 and not negative."""
    return _flip_negatives(scores.view(torch.int32)).long() << 32 | ids


def unpack(ranks: Tensor) -> tuple[Tensor, Tensor]:
    """The float32 scores and int64 ids that `pack` was given."""
    return _flip_negatives((ranks >> 32).int()).view(torch.float32), ranks & 0xFFFFFFFF


def best_first(ranks: Tensor) -> tuple[Tensor, Tensor]:
    """Scores and ids, from rows of `pack(0 - score, id)`. `WORST` gives -inf and -1."""
    ranks = ranks.sort().values if ranks.size(1) > 1 else ranks
    (negated, ids), missing = unpack(ranks), ranks == WORST
    return (0 - negated).masked_fill_(missing, -torch.inf), ids.masked_fill_(missing, -1)


def least_of_rows(rows: Tensor, ranks: Tensor, count: int, k: int) -> Tensor:
    """The k least in each of `count` rows, `[count, k]`, unordered and padded with `WORST`.

    `ranks` is `[E, n]`, and the ascending `rows` `[E]` says which row each n of them belong to.
    """
    places, n = places_in_rows(rows), ranks.size(1)
    longest = int(places.max()) + 1 if len(rows) else 0
    if count * longest > 4 * len(rows):  # The rows are too uneven to be padded to one length.
        rows, ranks = rows.repeat_interleave(n), ranks.flatten()
        places, longest, n = places_in_rows(rows), k, 1
        kept = (places < k).nonzero()[:, 0]
        ranks, rows, places = (
            ranks[sorting_order(rows, ranks)[kept], None],
            rows[kept],
            places[kept],
        )
    table = ranks.new_full((count, max(longest, -(-k // n)), n), WORST)
    table.index_put_((rows, places), ranks)
    return table.flatten(1).topk(k, largest=False, sorted=False).values


def winners(ranks: Tensor) -> Tensor:
    """The int32 ids of the least ranks. The identity of min has all low bits set: -1."""
    return ranks.int()


def _flip_negatives(bits: Tensor) -> Tensor:
    return bits ^ (bits >> 31 & 0x7FFFFFFF)
