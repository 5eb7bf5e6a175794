"""Reading matrices in memory, and shared code for the .mat, .mtx, .npy and .npz readers.

Nothing is ever unpickled.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from hashgnn.core.errors import FileError
from hashgnn.inputs.arguments import suggest
from hashgnn.inputs.features import entries
from hashgnn.inputs.memory import check_memory
from hashgnn.io.file import File
from hashgnn.io.formats._source import Source
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import Attributes, ParsedGraph, numbered

_GRAPHS = ("network", "net", "A", "adj", "adjacency", "graph", "trainGraph", "edge_index", "edges")
_FEATURES = ("attributes", "Attributes", "features", "X", "x", "node_features", "node_feat")
_LABELS = ("group", "labels", "Label", "label", "y", "node_labels")


def read(source: Source) -> ParsedGraph:
    return matrix_edges("The matrix", source.given, source.options)


def parsed(path: File, expected: str, parse: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The numeric matrices that `parse` returns, by name. A lone, unnamed matrix has the key "".

    Any failure becomes a `FileError`.
    """
    try:
        matrices = {name: value for name, value in parse().items() if _is_matrix(value)}
        for matrix in matrices.values():
            if hasattr(matrix, "check_format"):
                matrix.check_format()  # SciPy's compiled code does not check index bounds.
    except Exception as error:  # These readers raise a dozen unrelated types on a broken file.
        raise FileError(
            f"{path} is not a whole, numeric {expected} file ({error}); export it again."
        ) from error
    return matrices


def graph_among(source: Source, variables: dict[str, Any], first: int = 0) -> ParsedGraph:
    """The graph among a file's matrices, with its features and labels. Ids start at `first`."""
    path, options, notes = source.given, source.options, source.notes
    square = [n for n, m in variables.items() if m.shape[0] == m.shape[1] > 1 or options.bipartite]
    name = _choose(path, variables, options.variable, _GRAPHS, square)
    if (
        name in _GRAPHS[-2:]
        and isinstance(variables[name], np.ndarray)
        and 2 in variables[name].shape
    ):
        edges = _listed_edges(source, name, variables)
    else:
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
    return ParsedGraph(edges.ids, edges.pairs, edges.weights, attributes, labels)


def _listed_edges(source: Source, name: str, variables: dict[str, Any]) -> ParsedGraph:
    """Read the variable `name` as an edge list, with any weights and node count beside it."""
    pairs = variables[name]
    pairs = pairs.T if pairs.shape[1] == 2 and (name == "edges" or len(pairs) > 2) else pairs
    stated = [
        len(variables[n])
        for n in (*_FEATURES, *_LABELS)
        if isinstance(variables.get(n), np.ndarray)
    ]
    stated += [int(variables[n].max()) for n in ("num_nodes", "shape") if n in variables]
    weights = next(
        (variables[n] for n in ("edge_weight", "weights", "weight", "data") if n in variables), None
    )
    if weights is not None and weights.size != pairs.shape[1]:
        raise FileError(f"{source} has {weights.size} weights for {pairs.shape[1]} edges; mend it.")
    weights = None if weights is None or (weights == 1).all() else weights.ravel().astype(float)
    return pair_edges(str(source), pairs, weights, max(stated, default=0))


def pair_edges(label: str, pairs: Any, weights: Any = None, count: int = 0) -> ParsedGraph:
    """A graph from `[2, E]` node numbers, with `count` nodes if that is known.

    Unused numbers become isolated nodes, unless `count` is too small and at least half of the
    numbers up to the largest are unused. Then only those that occur are nodes.
    """
    if (
        not (pairs == np.round(pairs)).all()
        or pairs.min(initial=0) < 0
        or pairs.max(initial=0) >= 2**63
    ):
        raise FileError(
            f"{label} lists edges among {pairs.min()} to {pairs.max()}; number them from 0."
        )
    used, places = np.unique(pairs.astype(np.int64), return_inverse=True)
    if count <= used.max(initial=-1) and used.max() >= 2 * len(used):
        return ParsedGraph([*map(str, used.tolist())], places.reshape(2, -1), weights)
    count = max(count, int(used.max(initial=-1)) + 1)
    check_memory(100 * count, torch.device("cpu"), f"{label}, with {count} nodes,", "renumber them")
    return ParsedGraph(numbered(count), pairs.astype(np.int64), weights)


def features_among(path: File, variables: dict[str, Any]) -> Attributes:
    return matrix_attributes(variables[_choose(path, variables, None, _FEATURES, list(variables))])


def matrix_edges(label: str, matrix: Any, options: ReadOptions, first: int = 0) -> ParsedGraph:
    """Entry (i, j) is an edge from i to j. The values are weights unless all are 1.

    Integers in two rows or two columns are a list of edges, unless they are all 0 or 1.
    """
    listed = isinstance(matrix, np.ndarray) and matrix.ndim == 2 and matrix.dtype.kind in "iu"
    if listed and 2 in matrix.shape and matrix.size > 4 and matrix.max() > 1:
        return pair_edges(label, matrix if len(matrix) == 2 else matrix.T)
    if not _is_matrix(matrix) or not (options.bipartite or matrix.shape[0] == matrix.shape[1]):
        raise FileError(
            f"{label} has shape {list(matrix.shape)} and type {matrix.dtype}; an adjacency matrix "
            f"is square and real. If it has a row for each user and a column for each item, pass "
            f"{flag('bipartite')}. A list of edges has two columns of integers."
        )
    rows, columns = matrix.shape
    what = f"{label}, with {max(rows, columns)} nodes,"
    check_memory(100 * max(rows, columns), torch.device("cpu"), what, "renumber them")
    coo = scipy.sparse.coo_array(matrix)
    coo.eliminate_zeros()
    weights = None if (coo.data == 1).all() else coo.data.astype(np.float64)
    if options.bipartite:
        ids = numbered(rows, first) + numbered(columns, first)
        return ParsedGraph(ids, np.stack([coo.row, coo.col + rows]), weights, num_users=rows)
    return ParsedGraph(numbered(rows, first), np.stack([coo.row, coo.col]), weights)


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
    path: File, variables: dict[str, Any], given: str | None, usual: tuple[str, ...], fit: list[str]
) -> str:
    """The name of the matrix to use: `given`, the first `usual` name, or the only one in `fit`."""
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
