"""From the features that a reader found to `x`."""

import warnings
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn import ops
from hashgnn.errors import FileError
from hashgnn.features import DENSE_SHARE, csr_tensor, sets_to_matrix
from hashgnn.hashing import stable_id
from hashgnn.io.cells import warn_of_twins
from hashgnn.io.parts import Attributes, numbered
from hashgnn.lsh.projection import binarize
from hashgnn.validate import check_scale, finite_range


def matrix_nodes(height: int, ids: list[str]) -> list[str]:
    """The nodes that the rows of a matrix are about: those numbered from 0, or from 1."""
    present = set(ids)
    fitting = [nodes for nodes in (numbered(height), numbered(height, 1)) if present <= set(nodes)]
    if len(fitting) == 1 or (fitting and not ids):
        return fitting[0]
    stray = next(iter(sorted(present - set(numbered(height)))), None)
    problem = "may be numbered from 0 or from 1" if fitting else f"include {stray!r}"
    raise FileError(
        f"The features have {height} rows and no ids, and the graph's nodes {problem}; "
        "pass a table that names the node of each row."
    )


def build_x(
    found: Attributes, rows: NDArray[Any], num_nodes: int, bits: int, notes: list[str]
) -> tuple[Tensor, dict[int, str] | None]:
    """`x`, and the names of its columns. `rows` is the node number of each entry."""
    names, columns, width = None, found.columns.astype(np.int64), found.width
    if found.names is not None:
        warn_of_twins("features", found.names)
        ids = np.array([stable_id(name) for name in found.names], np.int64)
        names = dict(zip(ids.tolist(), found.names, strict=True))
        if shared := len(set(found.names)) - len(names):
            notes.append(f"{shared} feature name(s) share a hash with another")
        columns, width = ids[columns], int(ids.max(initial=-1)) + 1
    filled = found.values != 0
    values = torch.from_numpy(found.values[filled])
    low, high = finite_range("The features", values)
    check_scale("the features", max(-low, high))
    owners, places = (torch.from_numpy(part[filled]).long() for part in (rows, columns))
    sets = ops.compress(owners, places, values.float(), num_nodes)
    x = sets_to_matrix(sets, width)

    described = int(sets.sizes().count_nonzero())
    used, slots = np.unique(sets.ids.numpy(), return_inverse=True)
    full = len(slots) > DENSE_SHARE * described * len(used)
    if not bits or not (low < 0 or (full and (low, high) != (1, 1))):
        return x, names
    warnings.warn(
        f"The features are continuous, so {bits} random hyperplanes turn them into sets.",
        stacklevel=4,
    )
    if len(slots) > described * len(used) / 4:  # Dense enough to standardise.
        x = _standardize(x, torch.from_numpy(slots), len(used), sets.rows())
    return binarize(x, bits), {k: f"hyperplane {k}" for k in range(bits)}


def _standardize(x: Tensor, slots: Tensor, used: int, rows: Tensor) -> Tensor:
    """Centre and scale the columns over the nodes that have features. The others keep none."""
    nodes, places = rows.unique(return_inverse=True)
    dense = torch.zeros(len(nodes), used, dtype=torch.float64)
    dense[places, slots] = x.values().double()
    dense = (dense - dense.mean(0)) / dense.std(0, correction=0).clamp(min=1e-30)
    columns = torch.empty(used, dtype=torch.int64).index_put_((slots,), x.col_indices())
    sizes = torch.zeros(len(x) + 1, dtype=torch.int64).index_fill_(0, nodes + 1, used)
    return csr_tensor(
        sizes.cumsum(0), columns.repeat(len(nodes)), dense.float().flatten(), (len(x), x.size(1))
    )
