"""Hash tables of ids in global memory, one for each warp, with linear probing.

A slot's tag is the id that it holds plus one, or 0 if it is free. A table's size is a power of 2,
and `last` is that size minus one.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.ops.cuda.words import GOLDEN

SLOTS = 2**24  # The budget of slots for all tables together.


def by_capacity(loads: Tensor, known: int, least: int, most: int) -> list[tuple[int, Tensor]]:
    """Group rows by the size of the hash table that they need: (capacity, rows), heaviest first.

    `loads` is how many ids each row inserts. A table has at least `least` slots. It is at most half
    full, or else has a slot for each of the `known` possible ids. Rows with a load above `most` get
    capacity 0.
    """
    loads, order = loads.sort(descending=True, stable=True)
    powers = 2 ** torch.arange(least.bit_length() - 1, 32, device=loads.device)
    capacities = powers[torch.searchsorted(powers, (2 * loads).clamp_(max=known))]
    found = (capacities * (loads <= most)).unique_consecutive(return_counts=True)
    capacities, counts = torch.stack(found).tolist()
    return list(zip(capacities, order.split(counts), strict=True))


@triton.jit
def home(ids: tl.tensor, last: tl.tensor) -> tl.tensor:
    """The slot at which the probing for an id starts. No two ids up to `last` share one."""
    return (ids.to(tl.uint32) * GOLDEN).to(tl.int32) & last


@triton.jit
def insert(tags: tl.tensor, last: tl.tensor, ids: tl.tensor) -> tl.tensor:
    """Find the slot of each id, claiming a free one if the id is new. Negative ids are skipped.

    All threads that find a slot free write their tag to it. One write survives, and threads with
    other ids probe the next slot.
    """
    waiting, at = ids >= 0, home(ids, last)
    while tl.max(waiting.to(tl.int32)) > 0:
        tl.store(tags + at, ids + 1, tl.load(tags + at, waiting, other=1) == 0)
        tl.debug_barrier()
        waiting = waiting & (tl.load(tags + at, waiting, other=0) != ids + 1)
        at = (at + waiting.to(tl.int32)) & last
    return at
