"""Arithmetic on rows, in one pass over each."""

import functools

import numpy as np
from numba import float32, float64
from torch import Tensor

from hashgnn.ops.cpu.jit import kernel
from hashgnn.ops.cpu.launch import Array, array, run
from hashgnn.ops.portable.rows import TINY


def add_rows(x: Tensor, y: Tensor | None, weight: float, factors: Tensor | None) -> Tensor:
    other, scales = (None if t is None else array(t) for t in (y, factors))
    run(_add_rows, len(x), x.size(1), x.numpy(), other, np.float32(weight), scales)
    return x


def unit_rows(x: Tensor) -> Tensor:
    run(_unit_rows, len(x), 2 * x.size(1), x.numpy())
    return x


@kernel
def _add_rows(
    start: int, stop: int, x: Array, y: Array | None, weight: float, factors: Array | None
) -> None:
    for row in range(start, stop):
        own, factor = x[row], float32(1) if factors is None else factors[row]
        if y is not None:
            other = y[min(row, len(y) - 1)]
        for k in range(own.size):
            own[k] = factor * (own[k] if y is None else own[k] + weight * other[k])


@functools.partial(kernel, fastmath={"reassoc"})
def _unit_rows(start: int, stop: int, x: Array) -> None:
    for row in range(start, stop):
        own, squares = x[row], 0.0
        for k in range(own.size):
            squares += float64(own[k]) * float64(own[k])
        factor = float32(1 / np.sqrt(squares) if squares > TINY * TINY else 0)
        for k in range(own.size):
            own[k] *= factor
