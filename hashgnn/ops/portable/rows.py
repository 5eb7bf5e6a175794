"""Arithmetic on the rows of float32 tables, in place."""

from torch import Tensor

from hashgnn.ops.portable.chunks import spans

TINY = 1e-37  # A row with no larger entry counts as zero.


def add_rows(x: Tensor, y: Tensor | None, weight: float, factors: Tensor | None) -> Tensor:
    """Overwrite row i of a contiguous `x` with `factors[i] * (x[i] + weight * y[i])`.

    A `y` of one row is broadcast. None stands for a `y` of 0, or for factors of 1.
    """
    x = x if y is None else x.add_(y, alpha=weight)
    return x if factors is None else x.mul_(factors[:, None])


def unit_rows(x: Tensor) -> Tensor:
    """Scale each row of a contiguous `x` to length 1, in place. A zero row stays so."""
    for span in spans(len(x), x.size(1), x.device):
        rows, top = x[span], x[span].abs().amax(1, keepdim=True)
        # Divide by the largest entry first, or the squares might overflow or underflow.
        rows.mul_((top > TINY) / top.clamp(min=TINY))
        rows.div_(rows.square().sum(1, keepdim=True).sqrt_().clamp_(min=TINY))
    return x
