"""Telling header rows, title lines and a final row of totals from a table's data."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc

from hashgnn.core.errors import FileError
from hashgnn.io.options import flag
from hashgnn.io.tables import cells, names
from hashgnn.io.tables.arrow import to_numpy
from hashgnn.io.tables.dialect import NUMBER, split
from hashgnn.io.tables.table import Table

_TOTALS = {"total", "totals", "sum", "grandtotal", "subtotal"}


def settle_header(
    table: Table, given: bool | None, option: str, known: str, notes: list[str]
) -> Table:
    """Take the first row as the header if it is one, and raise an error if that is ambiguous.

    Args:
        given: Whether the user says that there is a header, or None to detect it.
        option: The name of the option behind `given`, for the error message.
        known: A regular expression for the usual column names of this kind of table.
    """
    if table.names is not None:
        return table
    if given is not False and (short := _short_header(table, known)):
        return replace(table, names=short, titles=table.titles[:-1])
    if not (_has_header(table, option, known) if given is None else given):
        if table.titles:
            raise stray_line(table, "is no row of the table, and no header follows it")
        return table
    separator = None if table.delimiter == " " else table.delimiter
    above = [[cell.strip() for cell in line.split(separator) if cell] for _, line in table.titles]
    full = [row for row in above if len(row) == len(table.columns)]
    if any(_recurs(table, row) for row in full) or (separator and len(full) > 1):
        raise stray_line(table, "looks like a row, but stands above the header")
    if table.titles:
        notes.append(f"{len(table.titles)} title line(s) skipped")
    table = table.take_header()
    return drop_repeated_headers(table, notes)


def is_header(row: list[str], known: str) -> bool:
    """Whether at least two cells of the row match `known`, the usual column names."""
    found = (name for name in map(names.simplified, row[:200]) if len(name) > 1)
    return sum(bool(re.fullmatch(known, name)) for name in found) > 1


def names_codes(row: list[str], below: list[list[str]]) -> bool:
    """Whether `row` looks like column names above codes such as C029.

    That is, it holds no number, and some cell without digits is above cells that all have digits.
    """
    plain = [not re.search(r"\d", cell) and not cells.is_missing(cell) for cell in row]
    coded = (all(re.search(r"\d", cell) for cell in column) for column in zip(*below, strict=False))
    return not any(map(NUMBER.fullmatch, row)) and any(map(bool.__and__, plain, coded))


def _short_header(table: Table, known: str) -> list[str] | None:
    """The column names, padded, if the line above the table is a header with too few cells.

    The JODIE data sets give all their feature columns one name, and R gives row names no header.
    """
    row = split(table.titles[-1][1], table.delimiter or ",") if table.titles else []
    lacking = len(table.columns) - len(row)
    if lacking < 1 or not (all(row) and is_header(row, known)) or is_header(table.row(0), known):
        return None
    if lacking == 1 and len({*(first := cells.sample(table, 0))}) == len(first):
        return ["", *row]
    return row + [f"{row[-1]} {number + 2}" for number in range(lacking)]


def _has_header(table: Table, option: str, known: str) -> bool:
    """Whether the first row is a header. Raises `FileError` if it could be either."""
    first = table.row(0)
    if NUMBER.fullmatch(first[0]):
        return False
    if is_header(first, known) or (len(first) > 2 and names.are_usual(first[:50])):
        return True
    if len(table) == 1:
        return False
    usual = [bool(re.fullmatch(known, names.simplified(cell))) for cell in first[:50]]
    wordy = [not NUMBER.fullmatch(cell) for cell in first]
    over_numbers = [
        bool(cell) and wordy[i] and cells.numeric_share(table, i, skip=1) == 1
        for i, cell in enumerate(first[:50])
    ]
    odd = [cell for cell, over in zip(first, over_numbers, strict=False) if over]
    if (
        odd
        and not any(usual + over_numbers[:2])
        and all(cells.is_missing(c) or cells.MEASURE.fullmatch(c) for c in odd)
    ):
        return False
    recurring = [_recurs(table, [cell]) for cell in first[:2] if not NUMBER.fullmatch(cell)]
    if any(recurring):
        if not any(over_numbers[2:]) or not all(wordy) or (all(recurring) and not any(usual)):
            return False
    elif not all(wordy[:2]) and first[0] and not usual[0]:
        return False
    elif any(usual) or odd or not first[0] or _has_ids_below(table):
        return True
    raise FileError(
        f"{table.label}, {table.place(0)}: {first[:4]} may be a header or a row; say which with "
        f"--{option.replace('_', '-')} or --no-{option.replace('_', '-')} ({option}= in Python)."
    )


def _has_ids_below(table: Table) -> bool:
    """Whether the first row has names such as customer_id, or plain words above codes like C029.

    Among edges, a real node would appear in other rows too. A table of nodes lists each once, so
    its first row may be a node with an unusual id. There the codes must also have one fixed width.
    """
    first, *below = (table.row(i) for i in range(min(50, len(table))))
    uniform = table.main or len({len(row[0]) for row in below}) == 1
    plain = uniform and len(below) > 1 and not re.search(r"\d", first[0] + first[1])
    return (
        any(map(names.is_id, first[:50]))
        or names.are_usual(first[:50])
        or (plain and names_codes(first[:2], below))
    )


def _recurs(table: Table, wanted: list[str]) -> bool:
    """Whether any of `wanted` occurs in the first two columns below the first row."""
    for column in table.columns[:2]:
        below = pc.utf8_trim_whitespace(column[1:])
        for cell in filter(None, wanted):
            found = below.filter(pc.starts_with(below, cell))
            if cell in pc.unique(found).to_pylist():
                return True
    return False


def stray_line(table: Table, problem: str) -> FileError:
    """The error for an unexplained line above the table's first row."""
    line, content = table.titles[0]
    skip = flag("skip_rows", str(table.titles[-1][0]))
    remedy = f"mend it, or pass {skip}" if table.main else "mend or delete it"
    return FileError(f"{table.label}, line {line}: {content[:60]!r} {problem}; {remedy}.")


def drop_repeated_headers(table: Table, notes: list[str]) -> Table:
    """Drop rows that repeat the header, as they do in files that were concatenated."""
    header = table.names or []
    suspects = np.flatnonzero(to_numpy(pc.starts_with(table.columns[-1], header[-1])))
    repeats = [i for i in suspects[:10_000].tolist() if table.row(i) == header]
    if not repeats:
        return table
    notes.append(f"{len(repeats)} repeated header(s) skipped")
    return table.keep(~np.isin(np.arange(len(table)), repeats))


def refuse_total(table: Table, ids: Any, codes: Any) -> None:
    """Raise an error if the last row looks like a spreadsheet's "Total" row, and not a node."""
    last = str(ids[int(codes[0, -1])]) if len(table) > 2 else ""
    if names.simplified(last) in _TOTALS and not (codes[:, :-1] == codes[0, -1]).any():
        raise table.error(
            len(table) - 1,
            f"{last!r} looks like a sum under the table; delete the row, "
            "or move it up if it is data.",
        )
