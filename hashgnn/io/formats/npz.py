"""NumPy's .npz files: SciPy's sparse matrix, or named arrays."""

import io
from typing import Any

import numpy as np
import scipy.sparse

from hashgnn.io.file import File
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.matrix import graph_among, parsed
from hashgnn.io.parts import ParsedGraph

_EDGES = (("row", "col"), ("rows", "cols"), ("src", "dst"), ("source", "target"))
_KNOWN = {"adj_matrix": "adj", "attr": "attributes", "attr_matrix": "attributes"}


def matrices(path: File, encoding: str | None) -> dict[str, Any]:
    return parsed(path, ".npz", lambda: _assembled(path.data))


def _assembled(data: bytes) -> dict[str, Any]:
    """The arrays, with the parts of a sparse matrix or of a list of edges put together."""
    stored, arrays = np.load(io.BytesIO(data), allow_pickle=False), {}
    if "format" in stored and "shape" in stored:
        return {"": scipy.sparse.load_npz(io.BytesIO(data))}
    for name in stored:
        try:
            arrays[name] = stored[name]
        except ValueError as error:
            # Skip object arrays, which need pickle. They hold names and the like, which are not
            # used.
            if "allow_pickle" not in str(error):
                raise
    for stem in [name.removesuffix("indptr") for name in arrays if name.endswith("indptr")]:
        indices, ptr = (arrays.pop(stem + part) for part in ("indices", "indptr"))
        values, shape = (
            arrays.pop(stem + "data", np.ones(len(indices))),
            arrays.pop(stem + "shape", None),
        )
        matrix = scipy.sparse.csr_array(
            (values, indices, ptr), None if shape is None else tuple(shape)
        )
        arrays[_KNOWN.get(stem[:-1], stem[:-1])] = matrix
    for ends in _EDGES:
        if arrays.keys() >= {*ends}:
            arrays["edge_index"] = np.stack([arrays.pop(end) for end in ends])
    columns = {name: a.reshape(-1, 1) for name, a in arrays.items() if a.ndim < 2}
    return {_KNOWN.get(name, name): array for name, array in (arrays | columns).items()}


def read(source: Source) -> ParsedGraph:
    return graph_among(source, matrices(source.given, source.options.encoding))
