"""All-pairs cosine similarity.

Feature-hashed counts are mostly zeros, and for those an inverted index is faster than a dense
matrix product.
"""

import numpy as np
import torch
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.ops import portable
from hashgnn.ops.cpu.csr import compress, count_nonzeros, list_nonzeros
from hashgnn.ops.cpu.jit import kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run, words

# The greatest fraction of non-zeros for which the inverted index is used. A scattered multiply-add
# costs some tens of times as much as one in a dense product.
_SPARSE_SHARE = 0.05
_FEWEST_ROWS = 16


def cosine_matrix(a: Tensor, b: Tensor) -> Tensor:
    rows = _unit_rows(a) if min(len(a), len(b)) >= _FEWEST_ROWS else None
    others = rows if rows is None or b is a else _unit_rows(b)
    if rows is None or others is None:
        return portable.match_all(a, b)
    index = compress(others.ids.long(), others.rows(), others.weights, b.size(1))
    out, ptr = empty((len(a), len(b)), np.float32), array(rows.ptr)
    postings = array(index.ptr), words(index.ids), array(index.weights_or_ones())
    run(_gram, ptr, len(b), ptr, words(rows.ids), array(rows.weights_or_ones()), *postings, out)
    return torch.from_numpy(out)


def _unit_rows(z: Tensor) -> Sets | None:
    """The non-zero entries, each row scaled to unit length; None if they are too many."""
    dense = array(z)
    ptr = count_nonzeros(dense)
    if ptr[-1] > _SPARSE_SHARE * dense.size:
        return None
    found, rows = list_nonzeros(dense, ptr), np.repeat(np.arange(len(z)), np.diff(ptr))
    values = dense[rows, array(found.ids)].astype(np.float64)
    values /= np.sqrt(np.bincount(rows, values * values))[rows]
    return Sets(found.ptr, found.ids, torch.from_numpy(values.astype(np.float32)))


@kernel
def _gram(
    start: int,
    stop: int,
    ptr: Array,
    columns: Array,
    values: Array,
    posting_ptr: Array,
    posting_rows: Array,
    posting_values: Array,
    out: Array,
) -> None:
    """Multiply sparse rows by an inverted index of other rows, and clamp the result to [-1, 1]."""
    for row in range(start, stop):
        scores = out[row]
        for j in range(scores.size):
            scores[j] = 0
        for i in range(ptr[row], ptr[row + 1]):
            first, end, value = posting_ptr[columns[i]], posting_ptr[columns[i] + 1], values[i]
            others, factors = posting_rows[first:end], posting_values[first:end]
            for j in range(others.size):
                scores[others[j]] += value * factors[j]
        for j in range(scores.size):
            scores[j] = min(max(scores[j], np.float32(-1)), np.float32(1))
