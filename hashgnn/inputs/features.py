"""Validation of the features `x`, and their conversion to the CSR rows that kernels read."""

import itertools
import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID, Sets, cuts_by_load
from hashgnn.inputs.tensors import (
    INTEGERS,
    check_ids,
    check_scale,
    check_weights,
    describe,
    finite_range,
    is_dense,
)

DENSE_SHARE = 0.9  # Above this share of non-zero entries, all rows are nearly the same set.
_GATHERED = 2**18  # Entries of a dense matrix that are looked up at a time.
_BAD_SPARSE = "the sparse tensor is malformed, so build it with check_invariants=True"
_NARROW, _SAMPLED = 128, 512  # The most columns and rows that `_warn_of_collapse` examines.


class Entries(NamedTuple):
    """The stored entries of a matrix, in COO form. Coordinates may repeat, and values may be 0."""

    rows: Tensor
    columns: Tensor
    values: Tensor

    def where(self, keep: Tensor) -> "Entries":
        return Entries(*(part[keep] for part in self))


def as_matrix(x: Any) -> Tensor:
    """`x` as a tensor: a matrix, or a vector of labels. NumPy and SciPy input is converted."""
    if hasattr(x, "tocoo") and x.ndim == 2:
        x = from_scipy(x)
    elif isinstance(x, np.ndarray) and x.dtype.kind in "biuf":
        x = from_numpy(x)
    matrix = isinstance(x, Tensor) and x.dim() == 2 and not x.is_nested
    if matrix and x.layout != torch.strided:
        matrix = x.dense_dim() == 0
    if not (matrix or is_dense(x, 1, *INTEGERS)):
        raise InputError(
            f"x is {describe(x)}; pass a dense or sparse matrix with one row per item, "
            "or a 1-D integer tensor of labels."
        )
    if matrix and x.size(1) > MAX_ID + 1:
        raise InputError(f"x has {x.size(1)} columns; renumber them to at most {MAX_ID + 1}.")
    return x.detach() if x.requires_grad else x


def from_scipy(matrix: Any) -> Tensor:
    """A SciPy sparse matrix as a torch CSR tensor."""
    csr = matrix.tocsr(copy=True)
    csr.sum_duplicates()
    ptr, columns, values = map(from_numpy, (csr.indptr, csr.indices, csr.data))
    return csr_tensor(ptr, columns, values, csr.shape)


def csr_tensor(ptr: Tensor, columns: Tensor, values: Tensor, shape: tuple[int, int]) -> Tensor:
    """A torch CSR tensor, without torch's notice that the layout is in beta."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sparse ")
        return torch.sparse_csr_tensor(
            ptr.long(), columns.long(), values, shape, device=values.device, check_invariants=False
        )


def sets_to_matrix(sets: Sets, width: int) -> Tensor:
    return csr_tensor(sets.ptr, sets.ids, sets.weights_or_ones(), (len(sets), width))


def entries(name: str, matrix: Tensor) -> Entries:
    """The entries of a dense or sparse matrix, with their coordinates checked."""
    if matrix.layout == torch.strided:
        sets = ops.nonzero_columns(matrix)
        rows, columns = sets.rows(), sets.ids.long()
        if not (matrix.is_contiguous() and matrix.is_floating_point()):
            return Entries(rows, columns, matrix[rows, columns])
        # `index_select` is several times faster than indexing, but lacks some dtypes.
        places = torch.add(columns, rows, alpha=matrix.size(1))
        return Entries(rows, columns, matrix.view(-1).index_select(0, places))
    if matrix.layout == torch.sparse_csr:
        sets = _csr_rows(name, matrix)
        return Entries(sets.rows(), matrix.col_indices().long(), matrix.values())
    coo = matrix if matrix.is_sparse else matrix.to_sparse_coo()
    rows, columns = coo._indices()
    check_ids(f"The row index of {name}", rows, matrix.size(0), _BAD_SPARSE)
    check_ids(f"The column index of {name}", columns, matrix.size(1), _BAD_SPARSE)
    return Entries(rows, columns, coo._values())


def as_sets(x: Any, *, full_binary: bool = False, part: bool = False) -> Sets:
    """Read each row as a set: its non-zero columns, or its label. Refuse continuous features.

    Args:
        x: Features, or `Sets`, which pass unchanged.
        full_binary: Accept a 0/1 matrix even if nearly all of its entries are 1.
        part: `x` is only some rows of a larger matrix, so skip the checks on its density and on
            distinct rows that become the same set.
    """
    if isinstance(x, Sets):
        return x
    x = as_matrix(x)
    if x.dim() == 1:
        return _labels(x)
    if x.layout == torch.strided:
        low, high = finite_range("x", x)
        sets = ops.nonzero_columns(x)
        _refuse_continuous(x, x, low, high, 0 if part else sets.ids.numel(), full_binary)
        _warn_of_collapse(x, high, part or (full_binary and high == 1))
        return sets
    found = None if x.layout == torch.sparse_csr else entries("x", x)
    values = x.values() if found is None else found.values
    low, high = finite_range("x", values)
    if found is None and low != 0:
        sets = _csr_rows("x", x)
    else:
        found = found or entries("x", x)
        rows, columns, _ = found.where(values != 0) if low == 0 else found
        sets = ops.compress(rows, columns, None, x.size(0))
    _refuse_continuous(x, values, low, high, 0 if part else sets.ids.numel(), full_binary)
    _warn_of_collapse(x, high, part or (full_binary and high == 1))
    return sets


def as_vectors(x: Any, *, weights: bool = False, missing: bool = False) -> Sets:
    """Read each row as a sparse vector, with its values as weights. A label is a one-hot row.

    Args:
        x: Features.
        weights: Treat the values as sampling weights, so refuse negative ones and drop zeros.
        missing: Allow NaN, which marks a missing value.
    """
    x = as_matrix(x)
    if x.dim() == 1:
        return _labels(x)
    found = entries("x", x)
    if weights:
        values, keep = check_weights("x", found.values)
        found = found if keep is None else found.where(keep)
    else:
        values = check_values(found.values, missing).to(torch.float32)
    return ops.compress(found.rows, found.columns, values, x.size(0))


def nonzero_rows(x: Tensor, missing: bool = False) -> Sets:
    """Each row's non-zero entries in ascending order, with their float32 values.

    Unlike `as_vectors` it needs little memory beyond its result, and may share that with `x`.
    """
    if x.dim() == 1:
        labels = _labels(x)
        return Sets(labels.ptr, labels.ids)
    if x.layout == torch.strided:
        check_values(x, missing)
        rows = ops.nonzero_columns(x)
        values = rows.ids.new_empty(len(rows.ids), dtype=torch.float32)
        cuts = cuts_by_load(rows.sizes(), ops.sized_for(x.device, _GATHERED))
        for start, stop in itertools.pairwise(cuts):
            part = rows.between(start, stop)
            values[rows.ptr[start] : rows.ptr[stop]] = x[start:stop][part.rows(), part.ids]
    elif x.layout == torch.sparse_csr and _ascends(rows := _csr_rows("x", x)):
        values = check_values(x.values(), missing).float()
    else:
        rows = as_vectors(x, missing=missing)
        values = rows.weights_or_ones()
    rows = Sets(rows.ptr, rows.ids, values)
    return rows if values.all() else rows.where(values != 0)


def check_values(values: Tensor, missing: bool = False) -> Tensor:
    """Return `values` if they are finite and within the kernels' range. `missing` allows NaN."""
    if missing and values.is_floating_point() and values.numel() and values.max().isnan():
        for span in ops.spans(len(values), values[0].numel(), values.device):
            check_values(values[span].nan_to_num(1, torch.inf, -torch.inf))
        return values
    check_scale("x", max(map(abs, finite_range("x", values))))
    return values


def state_sets(h: Any) -> Sets:
    """Read a layer's state `h` as sets. A dense int32 matrix is a sketch of ids, not features."""
    return Sets.from_sketch(h) if is_dense(h, 2, torch.int32) else as_sets(h)


def from_numpy(array: np.ndarray) -> Tensor:
    """Copy an array to a tensor, in native byte order. Unsigned types above uint8 become int64."""
    wide = array.dtype.kind == "u" and array.dtype.itemsize > 1
    return torch.from_numpy(array.astype(np.int64 if wide else array.dtype.newbyteorder("=")))


def _labels(x: Tensor) -> Sets:
    check_ids("x", x, MAX_ID + 1, "renumber the labels, for example with torch.unique")
    return Sets.from_labels(x)


def _csr_rows(name: str, matrix: Tensor) -> Sets:
    """The column indices of a torch CSR tensor as `Sets`, after validating its structure."""
    ptr, columns = matrix.crow_indices().long(), matrix.col_indices()
    check_ids(f"The column index of {name}", columns, matrix.size(1), _BAD_SPARSE)
    sound = ptr.numel() == matrix.size(0) + 1 and columns.numel() == matrix.values().numel()
    if not (sound and (ptr[0] == 0) & (ptr[-1] == columns.numel()) & (ptr.diff() >= 0).all()):
        raise InputError(f"The row pointer of {name} does not fit its entries; {_BAD_SPARSE}.")
    return Sets(ptr.contiguous(), ops.narrow(columns))


def _ascends(rows: Sets) -> bool:
    """Whether the ids within every row are strictly increasing."""
    rising = torch.nn.functional.pad(rows.ids.diff() > 0, (1, 1))
    return bool(rising.index_fill_(0, rows.ptr, True).all())


def _refuse_continuous(
    x: Tensor, values: Tensor, low: float, high: float, filled: int, full_binary: bool
) -> None:
    """Refuse features with negative values or hardly any zeros, as they make no useful sets.

    `low` and `high` are the range of `values`, and `filled` is the number of non-zero entries.
    """
    if low < 0:
        sign = f"it holds {low:g}"
    elif x.dtype == torch.bool or filled <= DENSE_SHARE * x.size(0) * x.size(1):
        return
    else:
        binary = high == 1 and bool((values == values.round()).all())
        if binary and (full_binary or min(x.shape) == 1):
            return
        sign = f"{filled / (x.size(0) * x.size(1)):.0%} of its entries are non-zero"
    raise InputError(
        f"x looks continuous ({sign}), and only its non-zero columns count as attributes. "
        "Turn it into sets with hashgnn.binarize(x, dim), or with hashgnn.from_categories(x) if "
        "its columns are category numbers; or pass x != 0 if those are the sets."
    )


def _warn_of_collapse(x: Tensor, high: float, trusted: bool) -> None:
    """Warn if many distinct rows have the same non-zero columns, and so become the same set.

    Only a sample of rows is examined, and only in a narrow matrix, as wide rows seldom coincide.
    `high` is the largest value in `x`, and `trusted` skips the check.
    """
    if trusted or x.dtype == torch.bool or len(x) < 2 or not 0 < x.size(1) <= _NARROW:
        return
    if high in (0, 1) and x.size(1) > 1:
        return
    rows = torch.arange(0, len(x), len(x) // _SAMPLED + 1, device=x.device)
    if x.layout == torch.strided:
        sample = x[rows].to("cpu").double()
    else:
        sample = sets_to_matrix(as_vectors(x).select(rows).to("cpu"), x.size(1)).to_dense()
    values, sets = (len({*map(tuple, table.tolist())}) for table in (sample, sample != 0))
    if 3 * sets <= 2 * values or (sets == 1 and x.size(1) == 1):
        warnings.warn(
            f"Only the non-zero columns of x count, so {values} distinct row(s) become {sets} "
            "set(s). For category numbers pass hashgnn.from_categories(x); for a constant, None.",
            stacklevel=2,
        )
