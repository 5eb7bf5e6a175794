"""Edge lists: a table with a row for each edge."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.formats._source import SOURCES, TARGETS, Source
from hashgnn.io.options import ReadOptions, flag, negative_weight
from hashgnn.io.parts import EdgeList, numbered
from hashgnn.io.tables import cells
from hashgnn.io.tables.header import refuse_total
from hashgnn.io.tables.table import Table, fold
from hashgnn.io.tables.times import times

_PEOPLE = "user customer member person author actor student buyer reviewer visitor client patient"
_THINGS = (
    "item movie film product book isbn asin song track artist album playlist paper article game "
    "anime business venue place location course tag video app recipe drug disease gene group event "
    "restaurant hotel post joke session order skill job"
)
_KINDS = dict.fromkeys(_PEOPLE.split(), "person") | {thing: thing for thing in _THINGS.split()}
_RATINGS = {"weight", "rating", "score", "sign", "vote", "trust", "value", "label", "sentiment"}
_RELATIONS = {"relation", "predicate", "rel", "relationid", "relationtype"}


def read(source: Source) -> EdgeList:
    table, options = source.table, source.options
    ends, guessed = choose_ends(table, options)
    relation = next((i for i in table.named(_RELATIONS) if i not in ends), None)
    edges = from_columns(source, table, ends, relation)
    if guessed and len(table.columns) > 2 + (options.time is not None):
        _check_guess(table, ends, edges.ids, edges.pairs)
    return replace(edges, two_kinds=_has_two_kinds(source, ends))


def _has_two_kinds(source: Source, ends: list[int]) -> bool:
    """By KONECT's first line, by the columns' names, or by MovieLens's separator."""
    table = source.table
    if re.search(r"(?im)^%\s*bip\b", source.head[:2000]):
        return True
    if table.names:
        stems = (re.sub(r"(id|idx|index|no|number)$", "", fold(table.names[i])) for i in ends)
        kinds = {_KINDS.get(stem) for stem in stems}
        return len(kinds - {None}) == 2
    if len(table.columns) != 4 or ends != [0, 1]:
        return False
    stars, stamps = (cells.sample(table, index) for index in (2, 3))
    ratings = all(re.fullmatch(r"[0-5](\.[05])?", cell) for cell in stars) and len({*stars}) > 2
    ratings = ratings and all(re.fullmatch(r"\d{9,10}", cell) for cell in stamps)
    if ratings and table.delimiter != "\x1f" and source.options.bipartite is None:
        source.notes.append("if these are ratings, --bipartite keeps users apart from items")
    return table.delimiter == "\x1f"


def from_columns(
    source: Source, table: Table, ends: list[int], relation: int | None = None
) -> EdgeList:
    """The edges between two columns, with the weights and times that the options name."""
    options, notes = source.options, source.notes
    ids, pairs = cells.encode(table, *ends)
    refuse_total(table, ids, pairs)
    used = f"columns {table.title(ends[0])} and {table.title(ends[1])}"
    values = _value_columns(table, options)
    for option, index in values.items():
        if index in ends:
            raise FileError(f"{table.title(index)} holds node ids; give {flag(option)} another.")
        used += f", {option}s from {table.title(index)}"
    weights, moments = edge_values(table, options)
    others = [i for i in range(len(table.columns)) if i not in (*ends, relation, *values.values())]
    if others and weights is None:
        used += f" (not used: {', '.join(map(table.title, others[:5]))}; --weight picks weights)"
        _warn_of_dislikes(table, others)
    relations = None
    if relation is not None:
        names, codes = np.unique(cells.sample(table, relation, None), return_inverse=True)
        relations = names.tolist(), codes
        used += f", {len(names)} relation(s) from {table.title(relation)}"
    notes.insert(0, used.replace("columns column", "column"))
    return EdgeList(ids, pairs, weights, times=moments, relations=relations)


def _warn_of_dislikes(table: Table, unused: list[int]) -> None:
    """A signed column that is not read would turn dislikes into links."""
    for index in [i for i in table.named(_RATINGS) if i in unused] if table.names else unused[:1]:
        if cells.numeric_share(table, index) == 1 and (found := cells.first_negative(table, index)):
            warnings.warn(
                f"{table.title(index)} holds {found}, but is not read, so such rows are links like "
                f"any other. If they are dislikes, pass {flag('weight', str(index + 1))} and "
                f"{flag('min_weight', '0')}.",
                stacklevel=2,
            )


def edge_values(table: Table, options: ReadOptions) -> tuple[Any, Any]:
    """The weights and the times, each None unless it is asked for."""
    columns, weights = _value_columns(table, options), None
    if "weight" in columns:
        weights = cells.numbers(table, columns["weight"], options.decimal)
        if options.min_weight is None and (weights < 0).any():
            row = int(weights.argmin())
            raise table.error(row, negative_weight(weights[row]))
    return weights, times(table, columns["time"], options) if "time" in columns else None


def _value_columns(table: Table, options: ReadOptions) -> dict[str, int]:
    given = {"weight": options.weight, "time": options.time}
    return {name: table.find(name, column) for name, column in given.items() if column is not None}


def choose_ends(table: Table, options: ReadOptions) -> tuple[list[int], bool]:
    """The columns of the two ends, and whether they are only the first two."""
    ends = []
    for option, words in (("source", SOURCES), ("target", TARGETS)):
        given = getattr(options, option)
        ends.append(table.named(words) if given is None else [table.find(option, given)])
    if len(ends[0]) == len(ends[1]) == 1 and ends[0] != ends[1]:
        return [ends[0][0], ends[1][0]], False
    # A data frame's index is saved as a first column with no name.
    columns = [i for i in range(len(table.columns)) if not table.names or table.names[i]]
    if len(rest := sorted(set(columns) - {*_value_columns(table, options).values()})) > 1:
        columns = rest
    if len(columns) == 2 and len(known := ends[0] + ends[1]) == 1 and known[0] in columns:
        other = sum(columns) - known[0]
        return [known[0], other] if ends[0] else [other, known[0]], False
    unchosen = options.source is None and options.target is None
    if unchosen and (len(columns) == 2 or (len(columns) > 2 and not any(ends))):
        return columns[:2], True
    raise _unclear(table)


def _check_guess(table: Table, ends: list[int], ids: list[str], pairs: Any) -> None:
    """Refuse to guess when the first column looks like a row number, a date or a label."""
    firsts = [ids[code] for code in pairs[0, :1000].tolist()]
    third, distinct = max(ends) + 1, len(set(firsts)) == len(firsts)
    if table.names and fold(table.names[ends[0]]) == "id" and distinct:
        raise _unclear(table)
    if third == len(table.columns) or len(firsts) < 3:
        return
    # A third column of bare numbers is usually a weight, whose values may well be ids too.
    weights = table.names is None and cells.numeric_share(table, third) == 1
    counts = any(firsts == numbered(len(firsts), start) for start in (0, 1))
    seconds = {ids[code] for code in pairs[1, :1000].tolist()}
    thirds = {str(cell).strip() for cell in table.columns[third][:1000].to_pylist()}
    if seconds & thirds:
        apart = not np.isin(pairs[0, :1000], pairs[1]).any()
        if (apart and distinct) if weights else (apart or counts):
            raise _unclear(table)


def _unclear(table: Table) -> FileError:
    columns = ", ".join(table.title(i) for i in range(min(20, len(table.columns))))
    return FileError(
        f"{table.label} does not show which two of {columns} are the ends of an edge; "
        f"choose them with {flag('source')} and {flag('target')}."
    )


def guessed_columns(source: Source) -> tuple[Table, list[int]] | None:
    """The table and its two ends, where nothing but their place would make them the ends."""
    table = source.attempt("table")
    if table is None or len(table) < 2:
        return None
    try:
        ends, guessed = choose_ends(table, source.options)
    except FileError:
        return None
    return (table, ends) if guessed else None
