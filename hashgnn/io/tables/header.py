"""Telling a header, a title or a closing sum from data."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pyarrow.compute as pc

from hashgnn.core.errors import FileError
from hashgnn.io.options import flag
from hashgnn.io.tables.arrow import to_numpy
from hashgnn.io.tables.cells import numeric_share
from hashgnn.io.tables.dialect import NUMBER
from hashgnn.io.tables.table import Table, fold

_TOTALS = {"total", "totals", "sum", "grandtotal", "subtotal"}


def settle_header(
    table: Table, given: bool | None, option: str, words: Collection[str], notes: list[str]
) -> Table:
    """Take the first row as the header if it is one. Where nothing tells, ask."""
    if table.names is not None:
        return table
    if not (_has_header(table, option, words) if given is None else given):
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


def _has_header(table: Table, option: str, words: Collection[str]) -> bool:
    first = table.row(0)
    if NUMBER.fullmatch(first[0]):
        return False
    known = [cell for cell in first if fold(cell) in words]
    if sum(len(cell) > 1 for cell in known) > 1:
        return True
    if len(table) == 1:
        return False
    wordy = [not NUMBER.fullmatch(cell) for cell in first]
    over_numbers = [
        bool(first[i]) and wordy[i] and numeric_share(table, i, skip=1) == 1
        for i in range(min(len(first), 50))
    ]
    if _recurs(table, [cell for cell, word in zip(first[:2], wordy, strict=False) if word]):
        if not any(over_numbers[2:]) or not all(wordy):
            return False
    elif not all(wordy[:2]) and first[0] and fold(first[0]) not in words:
        return False
    elif known or any(over_numbers) or not first[0]:
        return True
    raise FileError(
        f"{table.label}, {table.place(0)}: {first[:4]} may be a header or a row; say which with "
        f"--{option.replace('_', '-')} or --no-{option.replace('_', '-')} ({option}= in Python)."
    )


def _recurs(table: Table, cells: list[str]) -> bool:
    """Whether any of `cells` stands in the first two columns below the first row."""
    for column in table.columns[:2]:
        below = pc.utf8_trim_whitespace(column[1:])
        for cell in filter(None, cells):
            found = below.filter(pc.starts_with(below, cell))
            if cell in pc.unique(found).to_pylist():
                return True
    return False


def stray_line(table: Table, problem: str) -> FileError:
    line, content = table.titles[0]
    skip = flag("skip_rows", str(table.titles[-1][0]))
    remedy = f"mend it, or pass {skip}" if table.main else "mend or delete it"
    return FileError(f"{table.label}, line {line}: {content[:60]!r} {problem}; {remedy}.")


def drop_repeated_headers(table: Table, notes: list[str]) -> Table:
    """Files that were joined end to end repeat their header."""
    names = table.names or []
    suspects = np.flatnonzero(to_numpy(pc.starts_with(table.columns[-1], names[-1])))
    repeats = [i for i in suspects[:10_000].tolist() if table.row(i) == names]
    if not repeats:
        return table
    notes.append(f"{len(repeats)} repeated header(s) skipped")
    return table.keep(~np.isin(np.arange(len(table)), repeats))


def refuse_total(table: Table, ids: Any, codes: Any) -> None:
    """A spreadsheet's closing sum is not a node."""
    last = str(ids[int(codes[0, -1])]) if len(table) > 2 else ""
    if fold(last) in _TOTALS and (codes == codes[0, -1]).sum() == 1:
        raise table.error(
            len(table) - 1,
            f"{last!r} looks like a sum under the table; delete the row, "
            "or move it up if it is data.",
        )
