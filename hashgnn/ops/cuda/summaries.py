"""Merging Misra-Gries summaries: torch sorts them by id, and kernels add and select."""

from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops import portable
from hashgnn.ops.cuda.reduce import neighbor_reduce


def merge_summaries(ids: Tensor, scores: Tensor, sets: Sets, size: int) -> tuple[Tensor, Tensor]:
    return portable.merge_summaries(ids, scores, sets, size, neighbor_reduce)
