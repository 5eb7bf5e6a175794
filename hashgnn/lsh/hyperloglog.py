"""HyperLogLog, a sketch that estimates the number of distinct members of a set."""

from __future__ import annotations

import functools
import math

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import NOTHING, random_words, shift_right
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.features import as_sets
from hashgnn.inputs.forms import Matrix
from hashgnn.inputs.tensors import describe, is_dense
from hashgnn.lsh.family import Family, SaltLike
from hashgnn.ops import spans

# The hash bits whose leading zeros are counted. A float32 holds this many exactly, and with p >= 8
# they are enough to count all 2**31 ids.
_RANK_BITS = 23


class HyperLogLog(Family):
    """HyperLogLog (Flajolet et al. 2007): a sketch for estimating the cardinality of a set.

    Each set becomes a row of small counters, called registers, from which `count` estimates its
    number of distinct members. The registers of a union are the elementwise maximum of its parts'
    registers. They are int8, which `hashgnn.similarity` refuses, because comparing them position
    by position is not meaningful.

    Args:
        p: There are `2**p` registers, and the relative error is near `1.04 / sqrt(2**p)`.
        seed: Chooses the hashes.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: as for `MinHash`. Output: int8 `[N, 2**p]`.

    Examples:
        >>> x = torch.stack([torch.arange(1000) < 600, torch.arange(1000) >= 400])
        >>> hll = hashgnn.lsh.HyperLogLog(p=12)
        >>> union = hll(x).amax(0, keepdim=True)
        >>> round(hll.count(union).item(), -2)
        1000.0
    """

    def __init__(self, p: int = 8, *, seed: int = 0, salt: SaltLike = ()) -> None:
        p = check_int("p", p, 4, 16)
        super().__init__(2**p, seed=seed, salt=salt)
        self.p = p

    @eager
    def forward(self, x: Matrix) -> Tensor:
        """Return the registers of each row's set of non-zero columns, int8 `[N, 2**p]`."""
        sets = as_sets(x, full_binary=True)
        self.check_room(sets, 1)
        keys, rows = self.hash_keys(sets.device, count=2), sets.rows()
        out = torch.zeros(len(sets), self._dim, dtype=torch.int8, device=sets.device)
        for span in spans(rows.numel(), 8, sets.device):
            words = random_words(sets.ids[span], keys)
            slots = rows[span] << self.p | shift_right(words[:, 0], 32 - self.p)
            # Leading zeros plus one, read off the exponent of the bits as a float.
            bits = shift_right(words[:, 1], 32 - _RANK_BITS).float().add_(0.5)
            ranks = (127 + _RANK_BITS - (bits.view(torch.int32) >> 23)).to(torch.int8)
            out.view(-1).scatter_reduce_(0, slots, ranks * (sets.ids[span] != NOTHING), "amax")
        return out

    @eager
    def count(self, registers: Tensor) -> Tensor:
        """Estimate each row's number of distinct members, float32 `[N]`.

        This is Ertl's estimator (2017), which needs no switch of formula for small sets.
        """
        if not is_dense(registers, 2, torch.int8) or registers.size(1) != self._dim:
            raise InputError(
                f"registers is {describe(registers)}; pass int8 of shape [N, {self._dim}]."
            )
        return ops.cardinality(registers, estimator_table(self._dim, registers.device))


@functools.lru_cache(maxsize=32)
def estimator_table(size: int, device: torch.device) -> Tensor:
    """The lookup table of Ertl's estimator for `size` registers, float32 `[size + 2]`.

    Entry z is what z empty registers add to the estimate's denominator. The last entry is the
    numerator.
    """
    share = torch.arange(size + 1, dtype=torch.float64, device="cpu") / size
    sigma = share + sum(share ** (2**k) * 2 ** (k - 1) for k in range(1, 32))
    sigma[-1] = torch.inf
    numerator = sigma.new_full((1,), size * size / (2 * math.log(2)))
    # Flajolet's bias correction for few registers. Small sets need none, and for them it cancels,
    # because the empty registers' term, which dominates the denominator, is divided by it too.
    return (torch.cat([size * sigma, numerator]) / (1 + 1.079 / size)).float().to(device)
