"""Estimating the sizes and overlaps of neighbourhoods from HyperLogLog and MinHash sketches."""

import torch
from torch import Tensor

from hashgnn.ops.portable.chunks import fill_rows

# No HyperLogLog register exceeds this, so each 2**-rank is a whole multiple of 2**-24.
RANK_SCALE = 24


def cardinality(registers: Tensor, table: Tensor) -> Tensor:
    """The HyperLogLog estimate of int8 `[rows, m]` registers, float32 `[rows]`.

    It is `table[-1] / (table[z] + sum(2**-r))`, where z is the number of empty registers and r runs
    over the values of the others. `table` comes from `lsh.hyperloglog.estimator_table`.
    """
    out = table.new_empty(registers.size(0))
    return fill_rows(out, lambda s: _cardinality(registers[s], table), registers.size(1))


def link_counts(
    minima: Tensor, registers: Tensor, sizes: Tensor, table: Tensor, left: Tensor, right: Tensor
) -> Tensor:
    """For each node pair, estimate how many nodes lie at each pair of distances from its endpoints.

    These are ELPH's structure features. A node's ball of radius r is the set of nodes within r hops
    of it. Two balls share `Jaccard * |union|` nodes. A ball of radius 0 is one node, and is taken
    to lie in another ball if adding it would lower none of that ball's MinHash values.

    Args:
        minima: int32 `[k + 1, N, p]`, the MinHash of each node's ball of radius 0 to k.
        registers: int8 `[k + 1, N, m]`, the HyperLogLog of the same balls.
        sizes: float32 `[N, k + 1]`, their `cardinality`.
        table: As for `cardinality`.
        left: int64 `[E]`, one endpoint of each pair.
        right: int64 `[E]`, the other endpoint.

    Returns:
        float32 `[E, k * (k + 2)]`, not negative. The first `k * k` columns count the nodes at
        distance a from `left` and b from `right`, for a and b in 1..k, with b varying fastest. The
        next k count those at distance a from `left` and beyond k from `right`, and the last k are
        the same with the endpoints swapped.
    """
    hops = len(minima) - 1
    minima, registers = minima.transpose(0, 1), registers.transpose(0, 1)

    def counts(s: slice) -> Tensor:
        u, v = left[s], right[s]
        x, y = minima[u], minima[v]
        matches = (x[:, :, None] == y[:, None]).sum(3).float()
        union = _cardinality(torch.maximum(registers[u][:, :, None], registers[v][:, None]), table)
        shared = matches * union / matches.new_full((), minima.size(2))
        shared[:, 0] = (x[:, :1] >= y).all(2)
        shared[:, :, 0] = (y[:, :1] >= x).all(2)
        shared[:, 0, 0] = (x[:, 0] == y[:, 0]).all(1)
        # The terms are grouped so that swapping the endpoints gives exactly the same floats.
        both = (shared[:, 1:, 1:] + shared[:, :-1, :-1]) - (shared[:, 1:, :-1] + shared[:, :-1, 1:])
        alone = (sizes[u] - shared[:, :, -1]).diff(), (sizes[v] - shared[:, -1]).diff()
        return torch.cat([both.flatten(1), *alone], dim=1).clamp_(min=0)

    out = table.new_empty(left.numel(), hops * (hops + 2))
    return fill_rows(out, counts, (hops + 1) ** 2 * max(minima.size(2), registers.size(2)))


def _cardinality(registers: Tensor, table: Tensor) -> Tensor:
    empty = (registers == 0).sum(-1)
    total = ((1 << RANK_SCALE) >> registers.int()).sum(-1) - (empty << RANK_SCALE)
    return table[-1] / (table[empty] + total.float() * 2.0**-RANK_SCALE)
