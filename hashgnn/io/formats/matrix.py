"""Matrices in memory, and what the formats that store matrices share. None is ever unpickled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from hashgnn.core.errors import FileError
from hashgnn.inputs.arguments import suggest
from hashgnn.inputs.features import entries
from hashgnn.inputs.memory import check_memory
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import Attributes, EdgeList, numbered

_GRAPHS = ("network", "net", "A", "adj", "adjacency", "graph", "trainGraph")
_FEATURES = ("attributes", "Attributes", "features", "X", "x")
_LABELS = ("group", "labels", "Label", "label", "y")


def read(matrix: Any, options: ReadOptions, notes: list[str]) -> EdgeList:
    return matrix_edges("The matrix", matrix, options)


def parsed(path: Path, expected: str, parse: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The numeric matrices that `parse` finds, by name. A file of one matrix calls it ""."""
    try:
        matrices = {name: value for name, value in parse().items() if _is_matrix(value)}
        for matrix in matrices.values():
            if hasattr(matrix, "check_format"):
                matrix.check_format()  # SciPy's own loops trust the indices.
    except Exception as error:  # These readers raise a dozen unrelated types on a broken file.
        raise FileError(
            f"{path} is not a whole, numeric {expected} file ({error}); export it again."
        ) from error
    return matrices


def graph_among(
    path: Path, variables: dict[str, Any], options: ReadOptions, notes: list[str], first: int = 0
) -> EdgeList:
    """The graph among a file's matrices, with its features and labels. Ids start at `first`."""
    square = [n for n, m in variables.items() if m.shape[0] == m.shape[1] > 1 or options.bipartite]
    name = _choose(path, variables, options.variable, _GRAPHS, square)
    edges = matrix_edges(str(path), variables[name], options, first)
    if name:
        notes.append(f"variable {name!r}")
    if options.bipartite:
        return edges
    per_node = {n: m for n, m in variables.items() if m.shape[0] == len(edges.ids) and n != name}
    features = next((n for n in _FEATURES if n in per_node), None)
    labels = next((per_node[n] for n in _LABELS if n in per_node), None)
    if features is not None:
        notes.append(f"features from {features!r}")
    attributes = None if features is None else matrix_attributes(per_node[features])
    return EdgeList(edges.ids, edges.pairs, edges.weights, attributes, labels)


def features_among(path: Path, variables: dict[str, Any]) -> Attributes:
    return matrix_attributes(variables[_choose(path, variables, None, _FEATURES, list(variables))])


def matrix_edges(label: str, matrix: Any, options: ReadOptions, first: int = 0) -> EdgeList:
    """Entry (i, j) is an edge from i to j. The values are weights unless all are 1."""
    if not _is_matrix(matrix) or not (options.bipartite or matrix.shape[0] == matrix.shape[1]):
        raise FileError(
            f"{label} has shape {list(matrix.shape)} and type {matrix.dtype}; an adjacency matrix "
            f"is square and real. If it has a row for each user and a column for each item, pass "
            f"{flag('bipartite')}. Save a list of edges as CSV or Parquet."
        )
    rows, columns = matrix.shape
    what = f"{label}, with {max(rows, columns)} nodes,"
    check_memory(100 * max(rows, columns), torch.device("cpu"), what, "renumber them")
    coo = scipy.sparse.coo_array(matrix)
    coo.eliminate_zeros()
    weights = None if (coo.data == 1).all() else coo.data.astype(np.float64)
    if options.bipartite:
        ids = numbered(rows, first) + numbered(columns, first)
        return EdgeList(ids, np.stack([coo.row, coo.col + rows]), weights, num_users=rows)
    return EdgeList(numbered(rows, first), np.stack([coo.row, coo.col]), weights)


def matrix_attributes(matrix: Any) -> Attributes:
    if isinstance(matrix, Tensor) and matrix.dim() == 2:
        rows, columns, values = entries("features", matrix.detach().to("cpu"))
        found = rows.numpy(), columns.numpy(), values.double().numpy()
        return Attributes(None, None, *found, matrix.size(0), matrix.size(1))
    if not _is_matrix(matrix):
        raise FileError(f"The features have shape {list(matrix.shape)}; pass a real matrix.")
    coo = scipy.sparse.coo_array(matrix if scipy.sparse.issparse(matrix) else matrix.astype(float))
    return Attributes(None, None, coo.row, coo.col, coo.data.astype(np.float64), *coo.shape)


def _is_matrix(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 2 and getattr(value.dtype, "kind", "?") in "biuf"


def _choose(
    path: Path, variables: dict[str, Any], given: str | None, usual: tuple[str, ...], fit: list[str]
) -> str:
    if given is None:
        found = [name for name in usual if name in variables][:1] or fit or list(variables)
        if len(found) == 1:
            return found[0]
    elif given in variables:
        return given
    listed = ", ".join(f"{name!r} {list(m.shape)}" for name, m in variables.items()) or "nothing"
    problem = "does not show which matrix to use" if given is None else f"has no matrix {given!r}"
    remedy = f"choose with {flag('variable')}" if usual is _GRAPHS else f"call it {usual[0]!r}"
    raise FileError(
        f"{path} {problem}; it holds {listed}, so {remedy}." + suggest(given, variables)
    )
