"""Dense products at float32's full precision, whatever autocast and TF32 are set to.

Every back end uses these, as torch calls each device's own BLAS.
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


def _accumulate(out: Tensor, a: Tensor, b: Tensor, kept: int) -> None:
    """Autocast leaves a product in place alone."""
    if _products_are_exact():
        out.addmm_(a, b, beta=kept)
        return
    # The leading eight bits of each factor survive any rounding, and the rest is too small to hurt.
    high_a, high_b = ((t.view(torch.int32) & -(2**16)).view(torch.float32) for t in (a, b))
    out.addmm_(a - high_a, b, beta=kept).addmm_(high_a, b - high_b).addmm_(high_a, high_b)


def _products_are_exact() -> bool:
    try:
        return torch.get_float32_matmul_precision() == "highest"
    except RuntimeError:  # It was set for one device alone.
        return False
