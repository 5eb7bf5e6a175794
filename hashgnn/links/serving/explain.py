"""Explaining a recommended link by the neighbours of the source that lead to the target."""

import itertools

import torch
from torch import Tensor

from hashgnn.core.sets import cuts_by_load
from hashgnn.links.evidence.rows import weight_at
from hashgnn.links.model import Model
from hashgnn.links.serving.ranking import best_of_rows


def reasons(model: Model, sources: Tensor, targets: Tensor, k: int) -> Tensor:
    """For each pair, up to k neighbours of the source that lead to the target, padded with -1.

    Common neighbours of the pair come first, in order of rising degree. Next come the source's
    neighbours that have the most neighbours in common with the target, such as the items of a user
    that are most like a recommended item. Sources and targets are each numbered from 0, and the
    result is numbered as the targets are.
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
