"""Tables with a row for each edge, and perhaps its relation, weight and time."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hashgnn.core.errors import FileError
from hashgnn.io.formats._ends import Roles, value_columns
from hashgnn.io.formats._source import Source
from hashgnn.io.options import ReadOptions, flag, negative_weight
from hashgnn.io.parts import ParsedGraph
from hashgnn.io.tables import cells, names
from hashgnn.io.tables.header import refuse_total
from hashgnn.io.tables.table import Table
from hashgnn.io.tables.times import times


def read(source: Source) -> ParsedGraph:
    table, (ends, _, warning), options = source.table, source.roles, source.options
    edges = from_columns(source, table, source.roles)
    if warning:
        warnings.warn(warning, stacklevel=2)
    kinds = [names.entity(table.names[i]) for i in ends] if table.names else []
    if (
        options.bipartite
        and options.source is None
        and kinds[1:] == ["person"] != kinds[:1] != [None]
    ):
        warnings.warn(
            f"{table.title(ends[0])} is read as the users, and {table.title(ends[1])} as the "
            f"items. For the reverse, pass --source {ends[1] + 1} --target {ends[0] + 1}.",
            stacklevel=2,
        )
    # Signs of a bipartite graph: KONECT's "% bip" line, column names such as user and movie, or
    # MovieLens's "::" delimiter.
    konect = re.search(r"(?im)^%\s*bip\b", source.head[:2000])
    told = len({*kinds} - {None}) == 2 if table.names else table.delimiter == "\x1f"
    return replace(edges, two_kinds=bool(konect) or told, tabular=True)


def from_columns(source: Source, table: Table, roles: Roles) -> ParsedGraph:
    """The edges between two columns, with the weights and times that the options name."""
    (ends, relation, _), values = roles, value_columns(table, source.options)
    used = f"columns {table.title(ends[0])} and {table.title(ends[1])}"
    for option, index in values.items():
        if index in ends:
            raise FileError(f"{table.title(index)} holds node ids; give {flag(option)} another.")
        used += f", {option}s from {table.title(index)}"
    edges = read_rows(table, roles, source.options)
    if (others := _unused(table, roles, values)) and edges.weights is None:
        used += f" (not used: {', '.join(map(table.title, others[:5]))}; --weight picks weights)"
    if relation is not None and edges.relations:
        used += f", {len(edges.relations[0])} relation(s) from {table.title(relation)}"
    source.notes.insert(0, used.replace("columns column", "column"))
    return replace(edges, ids=edges.ids.to_pylist())


def read_rows(table: Table, roles: Roles, options: ReadOptions) -> Any:
    """Read the edges of a table, or of one piece of it.

    Returns a `ParsedGraph` whose `ids` are still an Arrow array.
    """
    values, count = value_columns(table, options), len(table)
    if options.skip_incomplete:
        gaps = [cells.missing(table, i) for i in (*roles.ends, *values.values())]
        table = _without_point_zero(table.keep(~np.logical_or.reduce(gaps)), roles.ends, options)
    try:
        ids, pairs = cells.encode_text(table, *roles.ends)
        weights = (
            cells.numbers(table, values["weight"], options.decimal) if "weight" in values else None
        )
        moments = times(table, values["time"], options) if "time" in values else None
    except FileError:
        _refuse_incomplete(table, roles.ends, [*values.values()])
        raise
    refuse_total(table, ids, pairs)
    if markers := cells.markers_among(ids):
        warnings.warn(
            f"{markers[0]!r} in {table.label} is read as a node, and may become a hub. If it marks "
            f"a missing id, pass {flag('skip_incomplete')} to skip its rows.",
            stacklevel=2,
        )
    if weights is None:
        _warn_of_non_edges(table, _unused(table, roles, values))
    elif options.min_weight is None and (weights < 0).any():
        raise table.error(int(weights.argmin()), negative_weight(weights.min()))
    relations = None
    if roles.relation is not None:
        found, codes = np.unique(cells.sample(table, roles.relation, None), return_inverse=True)
        relations = found.tolist(), codes
    skipped = count - len(table)
    return ParsedGraph(ids, pairs, weights, times=moments, relations=relations, skipped=skipped)


def _without_point_zero(table: Table, ends: list[int], options: ReadOptions) -> Table:
    """Strip ".0" from an endpoint column in which every id has it.

    pandas writes 7 as 7.0 in a column with missing values, which would not match the other column's
    7.
    """
    columns = [*table.columns]
    for index in [] if options.bipartite else ends:
        if pc.all(pc.match_substring_regex(text := cells.text(table, index), r"^\d+\.0$")).as_py():
            columns[index] = pc.utf8_slice_codeunits(text, 0, -2)
    return replace(table, columns=columns)


def _unused(table: Table, roles: Roles, values: dict[str, int]) -> list[int]:
    return [i for i in table.titled() if i not in (*roles.ends, roles.relation, *values.values())]


def _refuse_incomplete(table: Table, ends: list[int], values: list[int]) -> None:
    """Raise an error that suggests `skip_incomplete` if an endpoint, weight or time is missing."""
    for index in (*ends, *values):
        if (gaps := cells.missing(table, index, markers=index in values)).any():
            cell = table.row(row := int(gaps.argmax()))[index]
            raise table.error(
                row,
                f"{table.title(index)} {f'holds {cell!r}' if cell else 'is empty'}; fill it in, or "
                f"pass {flag('skip_incomplete')} to skip the {gaps.sum():,} row(s) like it.",
            ) from None


def _warn_of_non_edges(table: Table, unused: list[int]) -> None:
    """Warn if an unused column holds negative ratings or 0/1 labels.

    Such rows probably mean dislikes or non-edges, but every row is read as an edge.
    """
    for index in (
        [i for i in table.named(names.RATINGS) if i in unused] if table.names else unused[:1]
    ):
        if cells.numeric_share(table, index) < 0.5:
            continue
        found = pc.unique(table.columns[index]).cast(pa.string())
        negatives = found.filter(pc.match_substring_regex(found, r"^\s*-[0.,]*[1-9]"))
        negative = cells.as_texts(negatives[:1])[0] if len(negatives) else None
        spellings = {cell.removesuffix(".0").lower() for cell in cells.as_texts(found[:100])}
        flags = spellings in ({"0", "1"}, {"false", "true"})
        if negative or (flags and table.names):
            warnings.warn(
                f"{table.title(index)} holds {negative or '0 and 1'}, but is not read, so every "
                f"row is a link. If {'negative numbers' if negative else 'zeros'} mark dislikes or "
                f"non-edges, pass {flag('weight', str(index + 1))}"
                + (f" and {flag('min_weight', '0')}" if negative else "")
                + ".",
                stacklevel=2,
            )
