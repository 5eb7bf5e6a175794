"""HyperLogLog estimates, and ELPH's structure features in one pass over a pair's sketches."""

import numpy as np
import torch
from numba import float32, int32, int64, uint8, uint32
from torch import Tensor

from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.lanes import prefetch
from hashgnn.ops.cpu.launch import Array, array, empty, run
from hashgnn.ops.portable.overlap import RANK_SCALE

_RUN = 128  # The terms of this many HyperLogLog registers can be added up within 32 bits.


def cardinality(registers: Tensor, table: Tensor) -> Tensor:
    out = empty((len(registers),), np.float32)
    run(_cardinality, len(out), registers.size(1), array(registers, np.uint8), array(table), out)
    return torch.from_numpy(out)


def link_counts(
    minima: Tensor, registers: Tensor, sizes: Tensor, table: Tensor, left: Tensor, right: Tensor
) -> Tensor:
    balls = len(minima)
    out = empty((len(left), balls * balls - 1), np.float32)
    sketches = array(minima), array(registers, np.uint8), array(sizes), array(table)
    cost, shared = balls * balls * registers.size(2), (balls * balls, np.float32)
    run(_link_counts, len(out), cost, *sketches, array(left), array(right), out, scratch=[shared])
    return torch.from_numpy(out)


@helper
def _union_size(a: Array, b: Array, table: Array) -> float:
    """The HyperLogLog estimate of the size of the union of two sets, from their registers."""
    total = blanks = 0
    for first in range(0, a.size, _RUN):
        x, y = a[first : first + _RUN], b[first : first + _RUN]
        part, zeros = uint32(0), uint8(0)
        for k in range(x.size):
            part = uint32(part + (uint32(1 << RANK_SCALE) >> (max(x[k], y[k]) & uint32(31))))
        for k in range(x.size):
            zeros = uint8(zeros + uint8(x[k] | y[k] == 0))
        total, blanks = total + int64(part), blanks + int64(zeros)
    terms = float32(total - (blanks << RANK_SCALE)) * float32(2.0**-RANK_SCALE)
    return table[-1] / (table[blanks] + terms)


@kernel
def _cardinality(start: int, stop: int, registers: Array, table: Array, out: Array) -> None:
    for row in range(start, stop):
        out[row] = _union_size(registers[row], registers[row], table)


@helper
def _within(node: Array, ball: Array) -> float:
    """1 if the node's hashes would lower none of the ball's MinHash values, and otherwise 0."""
    lowered = int32(0)
    for k in range(node.size):
        lowered = int32(lowered + (node[k] < ball[k]))
    return float32(lowered == 0)


@helper
def _fetch(minima: Array, registers: Array, ball: int, node: int) -> None:
    """Prefetch the start of the sketches of one node's ball.

    The lengths are fixed, because LLVM would unroll loops of unknown length at great cost.
    """
    row = ball * minima.shape[1] + node
    for k in range(0, 128, 16):
        prefetch(minima, row * minima.shape[2] + k)
    if ball:
        for k in range(0, 256, 64):
            prefetch(registers, row * registers.shape[2] + k)


@kernel
def _link_counts(
    start: int,
    stop: int,
    minima: Array,
    registers: Array,
    sizes: Array,
    table: Array,
    left: Array,
    right: Array,
    out: Array,
    shared: Array,
) -> None:
    balls, perms, k, zero = len(minima), minima.shape[2], len(minima) - 1, float32(0)
    for i in range(start, stop):
        u, v = left[i], right[i]
        next_u, next_v = left[min(i + 1, stop - 1)], right[min(i + 1, stop - 1)]
        _fetch(minima, registers, 0, next_u)
        _fetch(minima, registers, 0, next_v)
        shared[0] = _within(minima[0, u], minima[0, v]) * _within(minima[0, v], minima[0, u])
        for a in range(1, balls):
            _fetch(minima, registers, a, next_u)
            _fetch(minima, registers, a, next_v)
            shared[a] = _within(minima[0, u], minima[a, v])
            shared[a * balls] = _within(minima[0, v], minima[a, u])
            for b in range(1, balls):
                x, y, matches = minima[a, u], minima[b, v], int32(0)
                for j in range(perms):
                    matches = int32(matches + (x[j] == y[j]))
                union = _union_size(registers[a, u], registers[b, v], table) if matches else zero
                shared[a * balls + b] = float32(matches) * union / float32(perms)
        for a in range(k):
            for b in range(k):
                at = a * balls + b
                both = (shared[at + balls + 1] + shared[at]) - (shared[at + balls] + shared[at + 1])
                out[i, a * k + b] = max(both, zero)
            outer, inner = shared[(a + 1) * balls + k], shared[a * balls + k]
            out[i, k * k + a] = max((sizes[u, a + 1] - outer) - (sizes[u, a] - inner), zero)
            outer, inner = shared[k * balls + a + 1], shared[k * balls + a]
            out[i, k * k + k + a] = max((sizes[v, a + 1] - outer) - (sizes[v, a] - inner), zero)
