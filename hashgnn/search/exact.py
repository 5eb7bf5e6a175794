"""Exact (brute-force) search: queries are compared with every row, a block at a time."""

from collections.abc import Iterator

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.inputs.sketches import check_metric
from hashgnn.inputs.tensors import finite_range
from hashgnn.ops import ranks

# The most queries, and the most scores, in the block that is in memory at a time.
QUERY_BLOCK = 1024
SCORE_BLOCK = {"cpu": 2**20, "other": 2**25}
_FEW = 32  # With fewer queries than this, BLAS is faster if they are the right-hand matrix.
_DENSE = 0.05  # Below this share of non-zero floats, `match_all` beats a dense matrix product.


def search_all(z: Tensor, queries: Tensor, k: int, dot: bool = False) -> Tensor:
    """Each query's k best rows of `z`, as packed (score, row) pairs; see `ops.keep_best`."""
    best = torch.full((len(queries), k), ranks.WORST, device=z.device)
    for rows, first, scores in score_blocks(z, queries, check=True, dot=dot):
        best[rows] = ops.keep_best(best[rows], scores, first)
    return best


def score_blocks(
    z: Tensor, queries: Tensor, check: bool = False, dot: bool = False
) -> Iterator[tuple[slice, int, Tensor]]:
    """Yield the matrix of scores between `queries` and `z`, block by block.

    Each item is a slice of the queries, the block's first row of `z`, and the scores. The next
    block may overwrite them. With `check`, a `z` that is not finite is refused. With `dot`, floats
    are scored by inner product instead of cosine.
    """
    z, size = z.contiguous(), SCORE_BLOCK.get(z.device.type, SCORE_BLOCK["other"])
    lengths = torch.linalg.vector_norm(z, dim=1) if not dot and _is_dense_floats(z) else None
    if (
        check
        and not dot
        and z.is_floating_point()
        and (lengths is None or not lengths.isfinite().all())
    ):
        finite_range("z", z)
    inverse = None if lengths is None else lengths.clamp_(min=1e-30).reciprocal_()
    for start in range(0, len(queries), QUERY_BLOCK):
        rows = slice(start, start + QUERY_BLOCK)
        block = queries[rows].contiguous()
        step = max(1, size // len(block))
        if inverse is not None or dot:
            room = z.new_empty(len(block) * min(step, len(z)))
            block = block if dot else ops.unit_rows(block.clone())
        for first in range(0, len(z), step):
            others = z[first : first + step]
            if inverse is None and not dot:
                yield rows, first, ops.match_all(block, others)
                continue
            out = room[: len(block) * len(others)]  # Passing `out` also disables autocast.
            if len(block) < _FEW:
                scores = ops.product(others, block.t(), out=out.view(-1, len(block)))
                scores = scores.t().contiguous()
            else:
                scores = ops.product(block, others.t(), out=out.view(len(block), -1))
            if inverse is not None:
                scores.mul_(inverse[first : first + step]).clamp_(-1, 1)
            elif check and not scores.sum().isfinite():
                check_metric("dot", "z", others)
            yield rows, first, scores


def _is_dense_floats(z: Tensor) -> bool:
    if not z.is_floating_point():
        return False
    sample = z[:: max(1, len(z) // 64)]
    return int(sample.count_nonzero()) > _DENSE * sample.numel()
