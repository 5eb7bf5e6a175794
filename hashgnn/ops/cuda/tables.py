"""Hash tables in global memory, one for each warp, with linear probing.

A place's tag is the id that it holds plus one, or 0 if it is free. `last` is the table's size, a
power of 2, less one.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.ops.cuda.words import GOLDEN

SLOTS = 2**24  # In all tables together.


def by_capacity(loads: Tensor, known: int, least: int, most: int) -> list[tuple[int, Tensor]]:
    """The rows, heaviest first, by the size of their table; or by 0 for a load above `most`.

    A table is at most half full, or has a place for each of the `known` ids.
    """
    loads, order = loads.sort(descending=True, stable=True)
    powers = 2 ** torch.arange(least.bit_length() - 1, 32, device=loads.device)
    capacities = powers[torch.searchsorted(powers, (2 * loads).clamp_(max=known))]
    found = (capacities * (loads <= most)).unique_consecutive(return_counts=True)
    capacities, counts = torch.stack(found).tolist()
    return list(zip(capacities, order.split(counts), strict=True))


@triton.jit
def home(ids: tl.tensor, last: tl.tensor) -> tl.tensor:
    """Where an id is first sought. No two ids up to `last` have the same home."""
    return (ids.to(tl.uint32) * GOLDEN).to(tl.int32) & last


@triton.jit
def insert(tags: tl.tensor, last: tl.tensor, ids: tl.tensor) -> tl.tensor:
    """The place of each of `ids` that is not negative, which is claimed if the id is new.

    All who find their place free write their tag to it. One stays, and the others move on.
    """
    waiting, at = ids >= 0, home(ids, last)
    while tl.max(waiting.to(tl.int32)) > 0:
        tl.store(tags + at, ids + 1, tl.load(tags + at, waiting, other=1) == 0)
        tl.debug_barrier()
        waiting = waiting & (tl.load(tags + at, waiting, other=0) != ids + 1)
        at = (at + waiting.to(tl.int32)) & last
    return at
