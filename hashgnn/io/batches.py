"""Reading a large edge list or long feature table in batches, optionally across ranks.

A long table has one row for each (node, feature) entry. Ranks are the processes of a distributed
run: each parses a share of the batches, and all end up with the whole result.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import torch
from numpy.typing import NDArray

from hashgnn.core.errors import FileError
from hashgnn.io import formats
from hashgnn.io.features import tables as feature_tables
from hashgnn.io.features.node_table import node_column
from hashgnn.io.formats import edge_table
from hashgnn.io.formats._source import Source
from hashgnn.io.options import ReadOptions
from hashgnn.io.parts import Attributes, ParsedGraph
from hashgnn.io.tables.arrow import dictionary_encode, to_arrow_text
from hashgnn.io.tables.pieces import Piece, pieces
from hashgnn.io.tables.table import Table

_WAITING = 2**22  # Batches are merged once they hold more names than this.


class Division(NamedTuple):
    """How the reading of a large table is divided into batches and among ranks.

    Attributes:
        size: The number of bytes parsed at a time.
        ranks: The `Ranks` of a distributed run, or None in a single process.
    """

    size: int = 2**28
    ranks: Any = None


class _Numbering:
    """Merges the dictionary encodings of many batches into one.

    Each batch brings its distinct names (node ids or feature names) and codes that index them.
    """

    def __init__(self) -> None:
        self.names = pa.array([], pa.string())
        self.codes: list[NDArray[Any]] = []
        self._waiting: list[tuple[Any, NDArray[Any]]] = []

    def add(self, names: Any, codes: NDArray[Any]) -> None:
        self._waiting.append((names, codes))
        if sum(len(names) for names, _ in self._waiting) > max(_WAITING, 2 * len(self.names)):
            self._merge()

    def add_listed(self, names: list[str], codes: NDArray[Any]) -> None:
        """Like `add`, for a list of names and one vector of codes."""
        self.add(to_arrow_text(names).cast(pa.string()), codes[None].astype(np.int32))

    def whole(self, ranks: Any, height: int) -> tuple[list[str], NDArray[Any]]:
        """All distinct names, and the codes `[height, rows]` of all batches and ranks."""
        self._merge()
        codes = np.concatenate([np.empty((height, 0), np.int32), *self.codes], 1)
        self.codes.clear()
        if ranks is None:
            return self.names.to_pylist(), codes
        text = np.frombuffer(
            "".join(f"{name}\n" for name in self.names.to_pylist()).encode(), np.uint8
        )
        earlier = sum(ranks.counts([len(self.names)] * ranks.world)[: ranks.rank])
        listed = _everyones(ranks, text).tobytes().decode().split("\n")[:-1]
        names, places = dictionary_encode([to_arrow_text(listed).cast(pa.string())])
        own = places[earlier:][codes]
        return names.to_pylist(), np.stack([_everyones(ranks, row) for row in own])

    def _merge(self) -> None:
        parts = [self.names, *(names for names, _ in self._waiting)]
        self.names, places = dictionary_encode(parts)
        tables = np.split(places, np.cumsum([*map(len, parts)]))[1:]
        self.codes += [
            table[codes] for table, (_, codes) in zip(tables, self._waiting, strict=False)
        ]
        self._waiting.clear()
        pa.default_memory_pool().release_unused()


def read_edges(
    path: Path, options: ReadOptions, notes: list[str], division: Division
) -> ParsedGraph | None:
    """Read a table of edges in batches.

    Returns None if the file must be read whole instead: it is small, cannot be split, is not a
    plain edge table, or has relations or times. A folder of Parquet files is read in batches even
    if it has those.
    """
    if (found := pieces(path, division.size, main=True)) is None:
        return None
    said: list[str] = []
    source = Source(found[0], options, said)
    try:
        plain = formats.format_of(source).reader == "edge_table"
        start = edge_table.read(source) if plain else None
    except FileError:
        if path.is_dir():
            raise
        return None
    if start is None or (not path.is_dir() and (start.relations or start.times is not None)):
        return None
    head, ids, relations, values = source.table, _Numbering(), _Numbering(), []

    def use(table: Table) -> None:
        part = edge_table.read_rows(table, source.roles, options)
        ids.add(part.ids, part.pairs)
        if part.relations:
            relations.add_listed(*part.relations)
        values.append((part.weights, part.times, part.skipped))

    _each(found[1], head, options, use, division)
    names, pairs = ids.whole(division.ranks, 2)
    rest = pairs.shape[1] - 1
    if not head.names and {str(rest), f"{rest / 2:.0f}"} & {*head.row(0)} and not options.skip_rows:
        # The first line may be the node and edge counts. Checking needs the whole file.
        return None
    notes += said
    skipped = int(_joined(division, [np.array([sum(own[2] for own in values)])]).sum())
    weights, times = (
        None if first is None else _joined(division, [first[:0], *(own[i] for own in values)])
        for i, first in enumerate((start.weights, start.times))
    )
    if start.relations:  # They are numbered in sorted order, as in a file that is read whole.
        found_names, (codes,) = relations.whole(division.ranks, 1)
        ordered, places = np.unique(np.array(found_names, object), return_inverse=True)
        start = replace(start, relations=(ordered.tolist(), places[codes]))
    return replace(start, ids=names, pairs=pairs, weights=weights, times=times, skipped=skipped)


def read_features(
    path: Path, options: ReadOptions, notes: list[str], division: Division
) -> Attributes | None:
    """Read a long table of features in batches.

    Returns None if the file must be read whole instead: it is small, cannot be split, or is not a
    long table.
    """
    found = pieces(path, division.size, main=False)
    if found is None or (head := feature_tables.long_table(found[0], options, notes)) is None:
        return None
    node, nodes, names, values = (
        node_column(head, options),
        _Numbering(),
        _Numbering(),
        [np.zeros(0)],
    )

    def use(table: Table) -> None:
        part = feature_tables.from_table(table, node, "long", options, [])
        nodes.add_listed(part.nodes or [], part.rows)
        names.add_listed(part.names or [], part.columns)
        values.append(part.values)

    _each(found[1], head, options, use, division)
    (owners, (rows,)), (words, (columns,)) = (n.whole(division.ranks, 1) for n in (nodes, names))
    return Attributes(owners, words, rows, columns, _joined(division, values))


def _each(
    parts: Iterator[Piece],
    head: Table,
    options: ReadOptions,
    use: Callable[[Table], None],
    division: Division,
) -> None:
    """Parse this rank's share of the pieces, and call `use` on each resulting table."""
    rank, world = (division.ranks.rank, division.ranks.world) if division.ranks else (0, 1)
    for piece in itertools.islice(parts, rank, None, world):
        piece(head, options, use)


def _joined(division: Division, parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Concatenate this rank's arrays, and then the results of all ranks."""
    own = np.concatenate(parts)
    return own if division.ranks is None else _everyones(division.ranks, own)


def _everyones(ranks: Any, array: NDArray[Any]) -> NDArray[Any]:
    """All-gather: the arrays of all ranks, concatenated in rank order."""
    return ranks.everyones(torch.from_numpy(array.copy())).numpy()
