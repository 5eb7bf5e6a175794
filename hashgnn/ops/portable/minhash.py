"""MinHash on invertible hashes. `hashgnn.core.hashing` defines the hash."""

import torch
from torch import Tensor

from hashgnn.core.hashing import EMPTY, Keys, scramble, unscramble
from hashgnn.core.sets import Sets
from hashgnn.ops.portable.chunks import fill_rows, reduce_entries


def min_hash(sets: Sets, keys: Keys) -> Tensor:
    """The least hash of each row's ids under each key: int32 `[rows, dim]`, EMPTY for no ids."""
    out_shape = (len(sets), keys.dim)
    if sets.width:
        ids = sets.ids.view(len(sets), sets.width)
        return fill_rows(
            ids.new_empty(out_shape),
            lambda s: _hash(ids[s, :, None], keys).amin(1),
            sets.width * keys.dim,
        )
    return reduce_entries(
        sets, lambda s: _hash(sets.ids[s, None], keys), keys.dim, torch.int32, "min"
    )


def hash_ids(ids: Tensor, keys: Keys) -> Tensor:
    """Hash column k of int32 `[rows, dim]` ids with key k."""
    return fill_rows(ids.new_empty(ids.shape), lambda s: _hash(ids[s], keys))


def invert(values: Tensor, keys: Keys) -> Tensor:
    """The inverse of `hash_ids`."""
    return fill_rows(values.new_empty(values.shape), lambda s: _invert(values[s], keys))


def contest(own: Tensor, keys: Keys, rival: Tensor, rival_keys: Keys, num: int, den: int) -> Tensor:
    """At each position, pick the winner of two hash values and return the id that hashed to it.

    `own` was hashed with `keys`, and `rival` with `rival_keys`. With both shifted to start at 0,
    the rival wins if it is below `num / den` times `own`. EMPTY always loses. `num` and `den` are
    below 2**31. May overwrite `own`.
    """

    def winners(s: slice) -> Tensor:
        below = (rival[s].long() + 2**31) * den < (own[s].long() + 2**31) * num
        wins = (below & (rival[s] != EMPTY)) | (own[s] == EMPTY)
        return torch.where(wins, _invert(rival[s], rival_keys), _invert(own[s], keys))

    return fill_rows(own, winners)


def _hash(ids: Tensor, keys: Keys) -> Tensor:
    return (scramble(ids) * -keys.forward).add_(EMPTY)


def _invert(values: Tensor, keys: Keys) -> Tensor:
    return unscramble((EMPTY - values) * keys.inverse)
