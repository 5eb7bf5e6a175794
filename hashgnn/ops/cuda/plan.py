"""Sharing ragged rows among programs.

Rows are sorted by length, so that the several rows of one program end together. A hub's row is cut
into pieces, each reduced into a spare row of the output. Those spare rows are then reduced like any
others, in a fixed order and with no atomics, so a result depends on its own row alone.
"""

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core.sets import Sets, offsets

PIECE = 512  # The most entries that one program walks in a row.


class WorkPlan(NamedTuple):
    """Work item i reduces `lengths[i]` entries from `starts[i]` into row `slots[i]`.

    Row j of `pieces` lists the spare rows that make up row `hubs[j]`.
    """

    starts: Tensor
    lengths: Tensor
    slots: Tensor
    hubs: Tensor | None = None
    pieces: Sets | None = None


def plan(sets: Sets) -> WorkPlan:
    """The plan for these rows, made once."""
    if "plan" not in sets.cache:
        sets.cache["plan"] = _make(sets)
    return sets.cache["plan"]


def _make(sets: Sets) -> WorkPlan:
    starts, sizes = sets.ptr[:-1], sets.sizes()
    if sets.width is not None or sets.ids.numel() <= PIECE:
        return WorkPlan(starts, sizes.int(), torch.arange(len(sets), device=sets.device))
    sizes, order = sizes.sort(descending=True, stable=True)
    starts, cuts = starts[order], (sizes + PIECE - 1) // PIECE * (sizes > PIECE)
    hubs, spare = torch.stack([cuts.count_nonzero(), cuts.sum()]).tolist()  # The only wait.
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
