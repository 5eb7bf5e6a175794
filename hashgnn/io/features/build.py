"""Building the feature matrix `x` from parsed features, and binarising continuous ones."""

import warnings
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import FileError
from hashgnn.core.hashing import stable_id
from hashgnn.core.sets import MAX_ID, Sets, offsets
from hashgnn.inputs.features import DENSE_SHARE, sets_to_matrix
from hashgnn.inputs.tensors import check_scale, finite_range
from hashgnn.io.parts import Attributes, numbered
from hashgnn.io.tables.cells import warn_of_twins
from hashgnn.lsh.projection import binarize


def matrix_nodes(height: int, ids: list[str]) -> list[str]:
    """The node id of each row of a feature matrix: from 0 or from 1, whichever covers `ids`."""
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
    found: Attributes, rows: NDArray[Any], num_nodes: int, notes: list[str]
) -> tuple[Tensor, dict[int, str] | None]:
    """`x` as CSR, and the names of its columns. `rows` is the node number of each entry.

    A named feature's column is the `stable_id` of its name, so it is the same for every file.
    """
    names, columns, width = None, found.columns.astype(np.int64), found.width
    if found.names is not None:
        warn_of_twins("features", found.names)
        ids = np.array([stable_id(name) for name in found.names], np.int64)
        names = dict(zip(ids.tolist(), found.names, strict=True))
        if shared := len(set(found.names)) - len(names):
            notes.append(f"{shared} feature name(s) share a hash with another")
        hashed = any(str(id_) != name for id_, name in names.items())
        columns, width = ids[columns], MAX_ID + 1 if hashed else int(ids.max(initial=-1)) + 1
    filled = found.values != 0
    values = torch.from_numpy(found.values[filled])
    low, high = finite_range("The features", values)
    check_scale("the features", max(-low, high))
    owners, places = (torch.from_numpy(part[filled]).long() for part in (rows, columns))
    sets = ops.compress(owners, places, values.float(), num_nodes)
    return sets_to_matrix(sets, width), names


def as_attributes(
    x: Tensor, names: dict[int, str] | None, wide: bool, bits: int
) -> tuple[Tensor, dict[int, str] | None]:
    """Binarise the continuous columns of `x` with up to `bits` random hyperplanes.

    The hashing methods treat a row as a set of attributes (its non-zero columns), and dense or
    signed values do not make useful sets. With `wide`, each column may be judged on its own.
    Returns the new `x` and the names of its columns.
    """
    sets, (num_nodes, width) = Sets(x.crow_indices(), x.col_indices().int()), x.shape
    low, high = finite_range("The features", x.values())
    described = int(sets.sizes().count_nonzero())
    used, slots, counts = np.unique(sets.ids.numpy(), return_inverse=True, return_counts=True)
    full = len(slots) > DENSE_SHARE * described * len(used)
    measured = np.full(len(used), low < 0 or (full and (low, high) != (1, 1)))
    if wide and not full:  # A wide table may mix continuous and categorical columns.
        stored = x.values().numpy()
        negative, varied = (
            np.bincount(slots, flags, len(used)) > 0 for flags in (stored < 0, stored != 1)
        )
        measured = negative | (varied & (counts > DENSE_SHARE * described))
    if not measured.any():
        return x, names
    # In a mixed table, limit the hyperplanes so that they do not swamp the other features.
    bits = bits if measured.all() else min(bits, 8 * int(measured.sum()))
    warnings.warn(
        f"{measured.sum()} feature(s) are continuous, "
        f"so {bits} random hyperplanes turn them into sets.",
        stacklevel=5,
    )
    chosen, rows_of = torch.from_numpy(measured[slots]), sets.rows()
    part = ops.compress(rows_of[chosen], sets.ids[chosen].long(), x.values()[chosen], num_nodes)
    dense_enough = len(part.ids) > described * measured.sum() / 4
    sides = binarize(
        _standardize(part, width) if dense_enough else sets_to_matrix(part, width), bits
    )
    planes = [f"hyperplane {k}" for k in range(bits)]
    if measured.all():
        return sides, dict(enumerate(planes))
    plane_ids, (nodes, sided) = torch.tensor(list(map(stable_id, planes))), sides.nonzero().t()
    owners = torch.cat([rows_of[~chosen], nodes])
    places = torch.cat([sets.ids[~chosen], plane_ids[sided]])
    joined = sets_to_matrix(ops.compress(owners, places, None, num_nodes), MAX_ID + 1)
    return joined, (names or {}) | dict(zip(plane_ids.tolist(), planes, strict=True))


def _standardize(x: Sets, width: int) -> Tensor:
    """Centre and scale the columns over the nodes that have features. The others keep none."""
    nodes, places = x.rows().unique(return_inverse=True)
    columns, slots = x.ids.unique(return_inverse=True)
    dense = torch.zeros(len(nodes), len(columns), dtype=torch.float64)
    dense[places, slots] = x.weights_or_ones().double()
    dense = (dense - dense.mean(0)) / dense.std(0, correction=0).clamp(min=1e-30)
    ptr = offsets((x.sizes() > 0) * len(columns))
    return sets_to_matrix(Sets(ptr, columns.repeat(len(nodes)), dense.float().flatten()), width)
