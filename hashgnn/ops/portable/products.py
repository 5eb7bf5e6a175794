"""Dense matrix products at float32's full precision, whatever autocast and TF32 are set to.

Every back end uses these functions, because torch already calls each device's own BLAS.
"""

import torch
from torch import Tensor

from hashgnn.ops.portable.chunks import spans


def matmul(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b`, for a tall `a` and a small `b`."""
    out = a.new_empty(len(a), b.size(1))
    for span in spans(len(a), a.size(1), a.device):
        _accumulate(out[span], a[span], b, 0)
    return out


def gram(a: Tensor, b: Tensor) -> Tensor:
    """`a.T @ b`, for two tall matrices."""
    out = a.new_zeros(a.size(1), b.size(1))
    for span in spans(len(a), max(a.size(1), b.size(1)), a.device):
        _accumulate(out, a[span].t(), b[span], 1)
    return out


def product(a: Tensor, b: Tensor, bias: Tensor | None = None, out: Tensor | None = None) -> Tensor:
    """`a @ b + bias`, for matrices of any shape. Without a bias, `b` may be a vector.

    At torch's default precision this is one call of BLAS. Autocast leaves it alone only if `out`
    is given.
    """
    if _products_are_exact():
        return torch.matmul(a, b, out=out) if bias is None else torch.addmm(bias, a, b, out=out)
    out = a.new_empty(len(a), *b.shape[1:]) if out is None else out
    table, b = (out, b) if b.dim() == 2 else (out[:, None], b[:, None])
    for columns in spans(b.size(1), len(b), a.device):
        block = b[:, columns]
        for rows in spans(len(a), max(block.shape), a.device):
            _accumulate(table[rows, columns], a[rows], block, 0)
    return out if bias is None else out.add_(bias)


def products(a: Tensor, b: Tensor) -> Tensor:
    """`a[t] @ b[t]` for each t."""
    out = a.new_empty(*a.shape[:2], b.size(2))
    _accumulate(out, a, b, 0)
    return out


def _accumulate(out: Tensor, a: Tensor, b: Tensor, kept: int) -> None:
    """Set `out = kept * out + a @ b`. It works in place, which autocast leaves alone."""
    add = out.addmm_ if out.dim() == 2 else out.baddbmm_
    if _products_are_exact():
        add(a, b, beta=kept)
    else:
        # Three parts of eight bits hold all of a float32, and each survives TF32 and bfloat16.
        # Only the two least terms have a factor that is rounded, and the terms are added in
        # ascending order. Two parts would leave errors of 1e-5, and a search ties scores at 1e-6.
        (a_high, a_rest), (b_high, b_rest) = _split(a), _split(b)
        (a_middle, a_low), (b_middle, b_low) = _split(a_rest), _split(b_rest)
        add(a_low, b, beta=kept)
        for factors in zip(
            (a_middle, a_high, a_middle, a_high, a_high),
            (b_rest, b_low, b_high, b_middle, b_high),
            strict=True,
        ):
            add(*factors)


def _split(x: Tensor) -> tuple[Tensor, Tensor]:
    """Split each float into its eight leading significant bits and the remainder."""
    high = (x.view(torch.int32) & -(2**16)).view(torch.float32)
    return high, x - high


def _products_are_exact() -> bool:
    """Whether torch is set to multiply float32 matrices at full precision."""
    try:
        return torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # The precision was set for one kind of device alone.
        return False
