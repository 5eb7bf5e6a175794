"""A float32 score and an id in one int64, so that one integer comparison settles ties too."""

import torch
from torch import Tensor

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


def winners(ranks: Tensor) -> Tensor:
    """The int32 ids of the least ranks. The identity of min has all low bits set: -1."""
    return ranks.int()


def _flip_negatives(bits: Tensor) -> Tensor:
    return bits ^ (bits >> 31 & 0x7FFFFFFF)
