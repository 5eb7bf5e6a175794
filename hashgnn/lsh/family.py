"""The base class of the hash families, which derives hash functions from a seed and a salt."""

from typing import Any

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.hashing import Keys, Salt, derive_seed, make_keys
from hashgnn.core.seeded import Seeded
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_int, check_seed
from hashgnn.inputs.memory import check_room

SaltLike = int | str | Salt


class Family(Seeded):
    """A module with `dim` hash functions, which `seed` and `salt` determine.

    Its methods take a `role`, which is further salt. Each role gives independent hash functions.
    """

    def __init__(self, dim: int, *, seed: int = 0, salt: SaltLike = ()) -> None:
        super().__init__()
        self._dim = check_int("dim", dim)
        self.seed = check_seed(seed)
        parts = salt if isinstance(salt, tuple | list) else (salt,)
        self.salt: Salt = tuple(
            str(part) if isinstance(part, str) else check_int("salt", part, -(2**63), 2**63 - 1)
            for part in parts
        )

    def hash_keys(self, device: torch.device, *role: int | str, count: int | None = None) -> Keys:
        """Return the keys of `dim` hash functions, or of `count` if it is given. Internal.

        Each `role` gives independent keys.
        """
        return make_keys(self.seed, (*self.salt, *role), count or self._dim, device)

    def sample_sets(self, sets: Sets, *role: int | str, count: int | None = None) -> Tensor:
        """Return the ids that MinHash samples from each row, using `hash_keys`. Internal."""
        keys = self.hash_keys(sets.device, *role, count=count)
        return ops.invert(ops.min_hash(sets, keys), keys)

    def hash64(self, words: Tensor, *role: int | str, plus: Tensor | None = None) -> Tensor:
        """Hash int64 values with a seeded bijection, and add `plus` if it is given. Internal.

        Each `role` gives an independent bijection.
        """
        return ops.hash64(words, derive_seed(self.seed, (*self.salt, *role)) - 2**63, plus)

    def check_room(self, x: Any, itemsize: float = 4) -> None:
        """Raise `InputError` if the output for `x` cannot fit on its device. Internal.

        `itemsize` is the number of bytes that each position of each row needs.
        """
        check_room(len(x), self._dim, itemsize, x.device)
