"""The neighbours behind a suggested link."""

import itertools

import torch
from torch import Tensor

from hashgnn.core.sets import cuts_by_load
from hashgnn.links.evidence.rows import weight_at
from hashgnn.links.model import Model
from hashgnn.links.serving.ranking import best_of_rows


def reasons(model: Model, sources: Tensor, targets: Tensor, k: int) -> Tensor:
    """For each pair, up to k neighbours of the source that lead to the target; then -1.

    First come those that the target shares, the least linked first. Then those that have the most
    neighbours in common with the target, such as a user's items that are most like a suggested one.
    Sources and targets are each numbered from 0, and reasons are numbered as targets.
    """
    problem, snapshot = model.problem, model.snapshot
    around, first = snapshot.around, problem.targets.start
    parts, cuts = [], cuts_by_load(around.sizes()[sources], 2**20)
    for span in itertools.starmap(slice, itertools.pairwise(cuts)):
        neighbours = around.select(sources[span])
        rows, via = neighbours.rows(), neighbours.ids.long()
        ends = targets[span][rows] + first
        shared = weight_at(around, via, ends)
        strengths = torch.where(
            shared > 0, 1 + shared, weight_at(snapshot.walks.target_peers, ends, via)
        )
        kept = (strengths > 0) & (via >= first) & (via < problem.targets.stop)
        parts.append(
            best_of_rows(rows[kept], via[kept] - first, strengths[kept], len(neighbours), k)[1]
        )
    return torch.cat(parts)
