"""Load balancing: dividing CSR rows of uneven length among Triton programs.

Rows are sorted by length, so that the rows of one program finish at about the same time. A hub,
which is a row of more than `PIECE` entries, is cut into pieces, each reduced into a spare row of
the output. Those spare rows are then reduced like any others, in a fixed order and with no atomics,
so a row's result does not depend on the other rows.
"""

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core.sets import Sets, offsets

PIECE = 512  # The most entries that one program walks in a row.


class WorkPlan(NamedTuple):
    """The work items of a reduction. Each is a whole row, or one piece of a hub.

    Attributes:
        starts: The first entry of each item.
        lengths: The number of entries in each item.
        slots: The output row of each item. Pieces go to spare rows, which follow the real ones.
        hubs: The rows that were cut into pieces, or None if there are none.
        pieces: Row j lists the spare rows, counted from 0, that make up row `hubs[j]`.
    """

    starts: Tensor
    lengths: Tensor
    slots: Tensor
    hubs: Tensor | None = None
    pieces: Sets | None = None


def plan(sets: Sets) -> WorkPlan:
    """The plan for these rows. It is cached in `sets`."""
    if "plan" not in sets.cache:
        sets.cache["plan"] = _make(sets)
    return sets.cache["plan"]


def _make(sets: Sets) -> WorkPlan:
    starts, sizes = sets.ptr[:-1], sets.sizes()
    if sets.width is not None or sets.ids.numel() <= PIECE:
        return WorkPlan(starts, sizes.int(), torch.arange(len(sets), device=sets.device))
    sizes, order = sizes.sort(descending=True, stable=True)
    starts, cuts = starts[order], (sizes + PIECE - 1) // PIECE * (sizes > PIECE)
    # This is the only point at which the host waits for the GPU.
    hubs, spare = torch.stack([cuts.count_nonzero(), cuts.sum()]).tolist()
    if not hubs:
        return WorkPlan(starts, sizes.int(), order)
    number = torch.arange(spare, device=sets.device)
    pieces = Sets(offsets(cuts[:hubs]), number.int())
    owner = pieces.rows()
    skipped = (number - pieces.ptr[owner]) * PIECE
    return WorkPlan(
        torch.cat([starts[owner] + skipped, starts[hubs:]]),
        torch.cat([(sizes[owner] - skipped).clamp(max=PIECE), sizes[hubs:]]).int(),
        torch.cat([len(sets) + number, order[hubs:]]),
        order[:hubs],
        pieces,
    )


@triton.jit
def work(
    starts: tl.tensor, lengths: tl.tensor, slots: tl.tensor, items: tl.tensor, count: tl.tensor
) -> Any:
    """The start, length and output row of each of `items`. Those past `count` have no entries."""
    live = items < count
    start = tl.load(starts + items, live, other=0)
    return start, tl.load(lengths + items, live, other=0), tl.load(slots + items, live, other=0)
