"""Packing and comparing sketches."""

import torch
from torch import Tensor

from hashgnn.core.bits import fold_columns, unpack_bits
from hashgnn.core.hashing import NOTHING
from hashgnn.ops.portable import ranks
from hashgnn.ops.portable.chunks import fill_rows, spans
from hashgnn.ops.portable.products import product, products


def pack_bits(x: Tensor) -> Tensor:
    """The bits `x > 0` of float32 `[rows, 8 * n]` as uint8 `[rows, n]`, the first bit highest."""
    shifts = torch.arange(7, -1, -1, dtype=torch.uint8, device=x.device)
    return fill_rows(
        x.new_empty((x.size(0), x.size(1) // 8), dtype=torch.uint8),
        lambda s: ((x[s] > 0).unflatten(1, (-1, 8)).byte() << shifts).sum(2, dtype=torch.uint8),
        x.size(1),
    )


def fold_bits(bits: Tensor, flips: Tensor, width: int, scale: float, last: float) -> Tensor:
    """Turn packed bits into float32 `[rows, width]` vectors by summing them as signs.

    `bits` is uint8 `[rows, n]` and `flips` is uint8 `[n]`. Bit k of `bits ^ flips` adds 1 if it is
    set, and otherwise -1, to column `k % (width - 1)`. Those sums are multiplied by `scale`, and
    the last column holds `last`.
    """

    def folded(span: slice) -> Tensor:
        sums = fold_columns(unpack_bits(bits[span] ^ flips).float() * 2 - 1, width - 1)
        return torch.nn.functional.pad(sums * scale, (0, 1), value=last)

    out = bits.new_empty((len(bits), width), dtype=torch.float32)
    return fill_rows(out, folded, max(width, 8 * bits.size(1)))


def match_pairs(a: Tensor, b: Tensor, left: Tensor, right: Tensor) -> Tensor:
    """The similarity of `a[left[i]]` and `b[right[i]]`: float32 `[E]`.

    The dtype decides the measure. For int32 it is the fraction of positions that hold the same id,
    other than -1. For uint8 it is the fraction of equal bits, and for floats it is the cosine.
    """
    out = a.new_empty(left.numel(), dtype=torch.float32)
    return fill_rows(out, lambda s: _match(a[left[s]], b[right[s]]), a.size(1))


def match_all(a: Tensor, b: Tensor) -> Tensor:
    """The similarity of every row of `a` to every row of `b`: float32 `[len(a), len(b)]`."""
    out = a.new_empty((a.size(0), b.size(0)), dtype=torch.float32)
    if a.is_floating_point():
        # Autocast leaves a product alone if it is given `out`.
        return product(_unit(a), _unit(b).t(), out=out).clamp_(-1, 1)
    for columns in spans(b.size(0), a.size(1), a.device):
        block = b[columns]
        for rows in spans(a.size(0), block.numel(), a.device):
            out[rows, columns] = _match(a[rows, None], block)
    return out


def match_tiles(a: Tensor, b: Tensor) -> Tensor:
    """Batched `match_all`, for a batch of T >= 1: float32 `[T, rows of a, rows of b]`."""
    if a.is_floating_point():
        return products(_unit(a), _unit(b).mT).clamp_(-1, 1)
    return torch.stack([match_all(*tile) for tile in zip(a, b, strict=True)])


def keep_best(best: Tensor, scores: Tensor, first: int, rows: Tensor | None = None) -> Tensor:
    """Merge a block of scores into each row's k best so far. May overwrite `best`.

    Args:
        best: int64 `[Q, k]`, the `ranks.pack` of (0 - score, column), in an order of the back
            end's choosing. It starts filled with `ranks.WORST`.
        scores: float32 `[Q, M]`.
        first: The column number of `scores[:, 0]`.
        rows: The distinct rows of `best` that the scores belong to, if they are not all.
    """
    if rows is not None:
        return best.index_copy_(0, rows, keep_best(best[rows], scores, first))
    k, columns = best.size(1), torch.arange(first, first + scores.size(1), device=scores.device)
    # Take the top k of the plain scores first. Only a row with a tie for the k-th place needs all
    # its scores packed with their columns.
    if 0 < 2 * k < scores.size(1):
        top, places = scores.topk(k + 1)
        offers = ranks.pack(0 - top[:, :k], places[:, :k] + first)
        tied = (top[:, k - 1] == top[:, k]).nonzero()[:, 0]
        offers[tied] = ranks.pack(0 - scores[tied], columns).topk(k, largest=False).values
    else:
        offers = ranks.pack(0 - scores, columns)
    return torch.cat([best, offers], dim=1).topk(k, largest=False, sorted=False).values


def _match(a: Tensor, b: Tensor) -> Tensor:
    if a.is_floating_point():
        return (_unit(a) * _unit(b)).sum(-1).clamp_(-1, 1)
    if a.dtype == torch.int32:
        return _share(((a == b) & (a != NOTHING)).sum(-1), a.size(-1))
    same = ~(a ^ b)
    same = same - (same >> 1 & 0x55)
    same = (same & 0x33) + (same >> 2 & 0x33)
    return _share((same + (same >> 4) & 0x0F).sum(-1), 8 * a.size(-1))


def _share(count: Tensor, total: int) -> Tensor:
    # On a GPU, torch divides by a Python number by multiplying by its reciprocal, which would round
    # differently.
    return count.float() / count.new_full((), total, dtype=torch.float32)


def _unit(x: Tensor) -> Tensor:
    return torch.nn.functional.normalize(x, dim=-1, eps=1e-30)
