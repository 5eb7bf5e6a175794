"""Numbering the nodes that a reader found, and giving them their features."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import FileError
from hashgnn.core.sets import MAX_ID, concat
from hashgnn.inputs.features import as_vectors, sets_to_matrix
from hashgnn.io.features.build import as_attributes, build_x, matrix_nodes
from hashgnn.io.options import ReadOptions
from hashgnn.io.parts import Attributes, ParsedGraph
from hashgnn.io.tables.arrow import renumber, to_arrow_text, to_numpy
from hashgnn.io.tables.cells import warn_of_twins

SIDES = ("user", "item")


class NumberedNodes(NamedTuple):
    """Node ids in canonical order. The feature fields are as in `Network`."""

    ids: list[str]
    x: Tensor | None = None
    feature_names: dict[int, str] | None = None
    values: Tensor | None = None


def number_nodes(
    ids: list[str],
    ends: NDArray[Any],
    found: Attributes | None,
    options: ReadOptions,
    notes: list[str],
) -> tuple[NumberedNodes, NDArray[Any]]:
    """Sort the nodes into canonical order, and build their features.

    `ends` holds edge endpoints as indices into `ids`, and is returned renumbered. Nodes that occur
    only in the features `found` are added.
    """
    if found is not None:
        ids, owners = _join(ids, found, notes)
    warn_of_twins("ids", ids)
    order = _canonical_order(ids)
    rank = np.empty(len(ids), np.int32)
    rank[order] = np.arange(len(ids))
    x, values, names = None, None, None
    if found is not None:
        values, names = build_x(found, rank[owners[found.rows]], len(ids), notes)
        x = values
        if options.binarize:
            x, names = as_attributes(x, names, found.wide, options.binarize)
    nodes = NumberedNodes(np.fromiter(ids, object, len(ids)).take(order).tolist(), x, names, values)
    if (np.diff(order) > 0).all():
        return nodes, ends
    ranked = np.empty(ends.shape, np.int32)
    renumber(rank, ends.reshape(-1), ranked.reshape(-1))
    return nodes, ranked


def each_side(edges: ParsedGraph) -> list[tuple[list[str], NDArray[Any]]]:
    """For the users and then the items: their ids, and each edge's index into those ids."""
    if (users := edges.num_users) is not None:
        return [(edges.ids[:users], edges.pairs[0]), (edges.ids[users:], edges.pairs[1] - users)]
    found = (np.unique(ends, return_inverse=True) for ends in edges.pairs)
    return [([edges.ids[i] for i in used.tolist()], places) for used, places in found]


def join_sides(sides: tuple[NumberedNodes, ...]) -> NumberedNodes:
    """Concatenate the users and the items into one node set.

    Feature column c becomes `2 * c` for users and `2 * c + 1` for items, to keep the two apart.
    """

    def stack(matrices: list[Tensor | None]) -> Tensor | None:
        parts = []
        for number, (side, x) in enumerate(zip(sides, matrices, strict=True)):
            rows = as_vectors(torch.empty(len(side.ids), 0) if x is None else x)
            columns = 2 * rows.ids.long() + number & MAX_ID
            parts.append(ops.compress(rows.rows(), columns, rows.weights, len(rows)))
        widths = [2 * x.size(1) for x in matrices if x is not None]
        return sets_to_matrix(concat(parts), min(max(widths), MAX_ID + 1)) if widths else None

    names = {
        2 * column + number & MAX_ID: name
        for number, side in enumerate(sides)
        for column, name in (side.feature_names or {}).items()
    }
    ids = [f"{kind}:{id_}" for kind, side in zip(SIDES, sides, strict=True) for id_ in side.ids]
    return NumberedNodes(
        ids, stack([s.x for s in sides]), names or None, stack([s.values for s in sides])
    )


def _join(ids: list[str], found: Attributes, notes: list[str]) -> tuple[list[str], NDArray[Any]]:
    """`ids` plus the nodes that have only features, and the index there of each feature row."""
    nodes = matrix_nodes(found.height, ids) if found.nodes is None else found.nodes
    place = {id_: i for i, id_ in enumerate(ids)}
    owners = np.array([place.setdefault(node, len(place)) for node in nodes], np.int64)
    added = len(place) - len(ids)
    if ids and nodes and added == len(nodes):
        raise FileError(
            f"The features and the edges share no node: they have ids such as {nodes[0]!r} and "
            f"{ids[0]!r}. Ids are compared as text, so write them alike in both."
        )
    if added:
        notes.append(f"{added:,} node(s) with features but no edges")
    if bare := len(place) - len(nodes):
        notes.append(f"{bare:,} node(s) without features")
    return list(place), owners


def _canonical_order(ids: list[str]) -> NDArray[Any]:
    """The permutation that sorts ids: digit strings by length and value, then the rest as text.

    Node numbers therefore never depend on the order of a file's rows.
    """
    text = to_arrow_text(ids)
    lengths = np.where(to_numpy(pc.ascii_is_decimal(text)), to_numpy(pc.binary_length(text)), 2**62)
    if len(ids) and lengths.max() < 17:  # Sorting numbers is several times faster.
        return np.argsort(lengths * 10**17 + to_numpy(text.cast(pa.int64())))
    by_text = _text_order(text)
    return by_text[np.argsort(lengths[by_text], kind="stable")]


def _text_order(text: Any) -> NDArray[Any]:
    """Argsort of strings, using the eight bytes after their common prefix as an integer key.

    If two keys tie, it falls back to comparing whole strings.
    """
    if len(text) > 1:
        least, most = (extreme.as_py().encode() for extreme in pc.min_max(text).values())
        shared = next((i for i, byte in enumerate(least) if byte != most[i]), len(least))
        bounds = np.frombuffer(text.buffers()[1], np.int64, len(text) + 1)
        data, keys = np.frombuffer(text.buffers()[2], np.uint8), np.zeros(len(text), np.uint64)
        for place in (bounds[:-1] + shared + i for i in range(8)):
            keys = keys << np.uint64(8) | data.take(place, mode="clip") * (place < bounds[1:])
        order = keys.argsort()
        if np.diff(keys[order]).all():
            return order
    return to_numpy(pc.array_sort_indices(text)).astype(np.int64)
