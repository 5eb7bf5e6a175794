"""Sort keys, called ranks, that pack a float32 score and an id into one int64.

One integer comparison then orders by score and breaks ties by id. The least rank is the best, so
callers that want the highest scores pack `0 - score`.
"""

import torch
from torch import Tensor

from hashgnn.core.sets import places_in_rows, sorting_order

WORST = 2**63 - 1  # Marks an empty slot. It sorts after every real rank.


def pack(scores: Tensor, ids: Tensor) -> Tensor:
    """Pack scores and ids into int64 ranks that sort as (score, id) does. Ids are in [0, 2**32)."""
    return _flip_negatives(scores.view(torch.int32)).long() << 32 | ids


def unpack(ranks: Tensor) -> tuple[Tensor, Tensor]:
    """The float32 scores and int64 ids that `pack` was given."""
    return _flip_negatives((ranks >> 32).int()).view(torch.float32), ranks & 0xFFFFFFFF


def best_first(ranks: Tensor) -> tuple[Tensor, Tensor]:
    """Unpack rows of `pack(0 - score, id)` into scores and ids, the highest score first.

    `WORST` gives the score -inf and the id -1.
    """
    ranks = ranks.sort().values if ranks.size(1) > 1 else ranks
    (negated, ids), missing = unpack(ranks), ranks == WORST
    return (0 - negated).masked_fill_(missing, -torch.inf), ids.masked_fill_(missing, -1)


def least_of_rows(rows: Tensor, ranks: Tensor, count: int, k: int) -> Tensor:
    """The k least ranks in each of `count` rows: `[count, k]`, unordered and padded with `WORST`.

    `ranks` is `[E, n]` and `rows` is `[E]`, ascending. The n values of `ranks[i]` belong to row
    `rows[i]`.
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
    """The int32 id in each rank. `WORST`, which is the minimum of an empty row, gives -1."""
    return ranks.int()


def _flip_negatives(bits: Tensor) -> Tensor:
    """Map the bits of floats to int32 that sort as the floats do. It is its own inverse."""
    return bits ^ (bits >> 31 & 0x7FFFFFFF)
