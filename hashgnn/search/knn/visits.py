"""Scoring queries against the cells that they probe.

A "place" is a position in the list of rows sorted by cell, so a cell is a range (span) of places. A
"visit" compares one query with one span. A CPU works span by span, and other devices work on
batches of equal-sized tiles.
"""

import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.progress import track
from hashgnn.core.sets import cuts_by_load, offsets
from hashgnn.ops import ranks
from hashgnn.search.exact import SCORE_BLOCK, score_blocks

_SIDES = 16, 256  # The least and the most rows on one side of a tile.
_HELD = 2**25  # Results of tiles that wait to be merged.


class Visits(NamedTuple):
    """Query `who[i]` is compared with the `size[i]` places from `first[i]` on.

    `who` ascends. Two spans of places are the same or do not overlap, and none is empty.
    """

    who: Tensor
    first: Tensor
    size: Tensor


def best_places(z: Tensor, order: Tensor, queries: Tensor, visits: Visits, k: int) -> Tensor:
    """Each query's k best places, as packed (score, place) pairs; see `ops.keep_best`.

    `queries` are row numbers of `z`, and `order` has the row at each place.
    """
    search = _span_by_span if z.device.type == "cpu" else _in_tiles
    return search(z, order, queries, visits, k)


def _by_span(visits: Visits) -> tuple[Tensor, Tensor]:
    """The visits in the order of their spans, and where those of each span begin."""
    firsts, listed = visits.first.sort(stable=True)
    return listed, offsets(firsts.unique_consecutive(return_counts=True)[1])


def _span_by_span(z: Tensor, order: Tensor, queries: Tensor, visits: Visits, k: int) -> Tensor:
    best, (listed, ptr) = queries.new_full((len(queries), k), ranks.WORST), _by_span(visits)
    firsts, sizes = (part[listed[ptr[:-1]]].tolist() for part in visits[1:])
    spans = [*zip(visits.who[listed].split(ptr.diff().tolist()), firsts, sizes, strict=True)]
    for asking, start, size in track(spans, "cells"):
        members = z.index_select(0, order[start : start + size])
        for part, first, scores in score_blocks(members, z.index_select(0, queries[asking])):
            best = ops.keep_best(best, scores, start + first, asking[part])
    return best


def _in_tiles(z: Tensor, order: Tensor, queries: Tensor, visits: Visits, k: int) -> Tensor:
    """Cut each span's queries x rows matrix into equal tiles, so that one launch scores many."""
    breadth = _side(int(visits.size.sum()) / len(visits.size))
    strips = (visits.size + breadth - 1) // breadth  # Each is a tile wide, and a visit of its own.
    origins = torch.repeat_interleave(strips)
    skipped = (torch.arange(len(origins), device=z.device) - offsets(strips)[origins]) * breadth
    sizes = (visits.size[origins] - skipped).clamp_(max=breadth)
    visits = Visits(visits.who[origins], visits.first[origins] + skipped, sizes)
    loads, parts = visits.who.bincount(minlength=len(queries)), []
    cuts = sorted({0, *cuts_by_load(loads * k, _HELD)})
    ends = offsets(loads)[cuts].tolist()
    for (start, stop), span in zip(itertools.pairwise(cuts), itertools.pairwise(ends), strict=True):
        some = Visits(*(part[slice(*span)] for part in visits))
        found = _best_of_each_visit(z, order, queries, some, k, breadth)
        parts.append(ranks.least_of_rows(some.who - start, found, stop - start, k))
    return torch.cat(parts)


def _best_of_each_visit(
    z: Tensor, order: Tensor, queries: Tensor, visits: Visits, k: int, breadth: int
) -> Tensor:
    """The best `min(k, breadth)` places of each visit. No span is longer than `breadth`."""
    (listed, ptr), device, kept = _by_span(visits), z.device, min(k, breadth)
    height = _side(len(listed) / (len(ptr) - 1))
    counts = (ptr.diff() + height - 1) // height
    spans = torch.repeat_interleave(counts)  # The span of each tile.
    tops = ptr[spans] + (torch.arange(len(spans), device=device) - offsets(counts)[spans]) * height
    # A tile is padded with its last visit and its last member. The padding's scores are dropped.
    lines = tops[:, None] + torch.arange(height, device=device)
    lines = listed[lines.minimum(ptr[spans + 1, None] - 1)]
    padding = torch.nn.functional.pad(lines.diff() == 0, (1, 0))
    targets, out = lines.masked_fill(padding, len(listed)), listed.new_empty(len(listed) + 1, kept)
    columns = torch.arange(breadth, device=device)
    step = max(1, SCORE_BLOCK["other"] // (height * breadth + (height + breadth) * z.size(1) // 4))
    batches = [*zip(lines.split(step), targets.split(step), strict=True)]
    for tiles, target in track(batches, "tiles"):
        first, size = (part[tiles[:, :1]] for part in visits[1:])
        members = order[first + columns.minimum(size - 1)]
        scores = ops.match_tiles(z[queries[visits.who[tiles]]], z[members])
        scores.masked_fill_((columns >= size)[:, None], -torch.inf)
        best = out.new_full((tiles.numel(), kept), ranks.WORST)
        best = ops.keep_best(best, scores.flatten(0, 1), 0).view(len(tiles), -1)
        best = (best + first).masked_fill_((best & 0xFFFFFFFF) >= size, ranks.WORST)
        out[target.flatten()] = best.view(-1, kept)
    return out[:-1]


def _side(mean: float) -> int:
    """A power of 2 of about half the mean, so that little of a tile is padding."""
    return min(max(2 ** int(mean).bit_length() // 2, _SIDES[0]), _SIDES[1])
