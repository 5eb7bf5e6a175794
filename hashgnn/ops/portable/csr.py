"""Building and transforming sparse matrices in CSR form (`Sets`)."""

import torch
from torch import Tensor

from hashgnn.core.sets import Sets, offsets, offsets_of_sorted
from hashgnn.ops.portable.reduce import neighbor_reduce


def value_range(values: Tensor) -> tuple[float, float]:
    """The least and greatest element of a non-empty tensor. A NaN makes both NaN."""
    low, high = torch.stack(torch.aminmax(values)).tolist()
    return low, high


def compress(rows: Tensor, ids: Tensor, weights: Tensor | None, num_rows: int) -> Sets:
    """Group int64 (row, id) pairs into rows of ascending, distinct ids.

    The float32 weights of a repeated pair add up, smallest first, so that the result does not
    depend on the order of the input.
    """
    pairs = rows << 32 | ids
    if weights is None:
        pairs = torch.unique(pairs)
    else:
        weights, order = weights.sort()
        pairs, order = pairs[order].sort(stable=True)
        pairs, repeats = torch.unique_consecutive(pairs, return_counts=True)
        copies = Sets(offsets(repeats), order.int())
        weights = neighbor_reduce(weights[:, None], copies, "sum")[:, 0]
    return Sets(offsets_of_sorted(pairs >> 32, num_rows), (pairs & 0x7FFFFFFF).int(), weights)


def nonzero_columns(x: Tensor) -> Sets:
    """The non-zero columns of each row of a dense matrix."""
    rows, columns = x.nonzero(as_tuple=True)
    return Sets(offsets_of_sorted(rows.contiguous(), x.size(0)), columns.int())


def narrow(ids: Tensor) -> Tensor:
    """Integer ids as contiguous int32."""
    return ids.int().contiguous()


def add_loops(edges: Sets, names: Tensor | None) -> Sets:
    """Add a self-loop of weight 1 to each node that lacks one, by putting id i into row i.

    Each row is sorted by `names[id]`, which is int64, or by the id itself if `names` is None. It
    stays sorted.
    """
    rows, senders = edges.rows(), edges.ids.long()
    nodes = torch.arange(len(edges), device=edges.device)
    names = nodes if names is None else names
    missing = torch.ones_like(nodes).index_fill_(0, rows[rows == senders], 0)
    added = offsets(missing)
    places = torch.arange(len(rows), device=edges.device) + added[rows]
    places += missing[rows] * (names[senders] > names[rows])
    ptr = edges.ptr + added
    ids = torch.repeat_interleave(ptr.diff()).int().index_put_((places,), edges.ids)
    if edges.weights is None:
        return Sets(ptr, ids)
    return Sets(ptr, ids, edges.weights.new_ones(len(ids)).index_put_((places,), edges.weights))


def transpose(sets: Sets, count: int) -> Sets:
    """The transpose, with `count` rows and the same weights. The ids in each row ascend."""
    ids, order = sets.ids.sort(stable=True)
    weights = None if sets.weights is None else sets.weights[order]
    return Sets(offsets_of_sorted(ids, count), sets.rows()[order].int(), weights)


def add_sets(a: Sets, b: Sets, share_a: float, share_b: float) -> Sets:
    """The sparse matrix `share_a * a + share_b * b`. Rows hold ascending, distinct ids."""
    first, second = (sets.rows() << 32 | sets.ids for sets in (a, b))  # Both ascend: merge them.
    before = torch.searchsorted(first, second)
    added = offsets(torch.nn.functional.pad(first, (0, 1), value=-1)[before] != second)
    places = added[torch.searchsorted(second, first)] + torch.arange(len(first), device=a.device)
    others, count = before + added[:-1], len(first) + int(added[-1])
    ids = a.ids.new_empty(count).index_put_((places,), a.ids).index_put_((others,), b.ids)
    sums = torch.zeros_like(ids, dtype=torch.float32)
    sums[places] = a.weights_or_ones() * share_a
    sums[others] += b.weights_or_ones() * share_b
    return Sets(a.ptr + added[b.ptr], ids, sums)
