"""Edge lists: a table with a row for each edge."""

from typing import Any

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import EdgeList, numbered
from hashgnn.io.tables import cells
from hashgnn.io.tables.header import refuse_total, settle_header
from hashgnn.io.tables.read import read_table
from hashgnn.io.tables.table import Table, fold
from hashgnn.io.tables.times import times


def _names(*stems: str) -> set[str]:
    return {f"{stem}{end}" for stem in stems for end in ("", "id", "node", "nodeid", "name")}


def _ends(*marks: str) -> set[str]:
    stems = ("id", "node", "nodeid", "numericid", "user", "vertex", "protein", "gene", "person")
    return {stem + mark for stem in stems for mark in marks}


SOURCES = _names("source", "src", "from", "start", "head", "sender", "origin") | _ends("1", "a")
TARGETS = _names("target", "dst", "dest", "to", "end", "tail", "receiver", "destination", "tgt")
TARGETS |= _ends("2", "b")
_OTHERS = {"u", "v", "id", "node", "user", "item", "friend", "weight", "time", "timestamp", "type"}


def read(source: Any, options: ReadOptions, notes: list[str]) -> EdgeList:
    chosen = (options.source, options.target, options.weight, options.time)
    named = {fold(c) for c in chosen if isinstance(c, str) and not c.isdecimal()}
    words = SOURCES | TARGETS | _OTHERS | named
    table = read_table(source, options, words, notes)
    if len(table.columns) < 2:
        raise FileError(
            f"{table.label} has one column, and an edge needs two; "
            f"name what separates them with {flag('delimiter')}."
        )
    header = True if named and options.header is None else options.header
    table = settle_header(table, header, "header", words, notes)
    ends, guessed = _choose_ends(table, options)
    ids, pairs = cells.encode(table, *ends)
    if guessed and len(table.columns) > 2 + (options.time is not None):
        _check_guess(table, ends, ids, pairs)
    refuse_total(table, ids, pairs)

    used, weights, moments = (
        f"columns {table.title(ends[0])} and {table.title(ends[1])}",
        None,
        None,
    )
    values = _value_columns(table, options)
    for option, index in values.items():
        if index in ends:
            raise FileError(f"{table.title(index)} holds node ids; give {flag(option)} another.")
        used += f", {option}s from {table.title(index)}"
    if "time" in values:
        moments = times(table, values["time"], options)
    if "weight" in values:
        weights = cells.numbers(table, values["weight"], options.decimal)
        if (weights < 0).any():
            row = int(weights.argmin())
            raise table.error(row, f"the weight {weights[row]:g} is negative; drop or shift it.")
    elif others := [
        table.title(i) for i in range(len(table.columns)) if i not in (*ends, *values.values())
    ]:
        used += f" (not used: {', '.join(others[:5])}; --weight picks weights)"
    notes.insert(0, used.replace("columns column", "column"))
    return EdgeList(ids, pairs, weights, times=moments)


def _value_columns(table: Table, options: ReadOptions) -> dict[str, int]:
    given = {"weight": options.weight, "time": options.time}
    return {name: table.find(name, column) for name, column in given.items() if column is not None}


def _choose_ends(table: Table, options: ReadOptions) -> tuple[list[int], bool]:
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
