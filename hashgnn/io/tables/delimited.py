"""Parsing normalised delimited text into columns, with line numbers for errors."""

import csv
import io
import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hashgnn.core.errors import FileError
from hashgnn.core.limits import limit, over_limit
from hashgnn.io.file import File
from hashgnn.io.options import flag
from hashgnn.io.tables import dialect
from hashgnn.io.tables.arrow import to_numpy
from hashgnn.io.tables.table import Table

_MAX_TITLE_LINES = 10
IsHeader = Callable[[list[str]], bool]


def parse_delimited(
    path: File, data: bytes, delimiter: str, is_header: IsHeader, known: int = 0
) -> Table:
    """Parse text from `normalise_text` into string columns. A header stays as the first row.

    For a later piece of a large file, `known` gives the number of columns, and no title lines are
    looked for.
    """
    lines = dialect.head_lines(data)
    filled = itertools.islice(((i, line) for i, line in enumerate(lines) if line), 2000)
    rows = {i: dialect.split(line, delimiter) for i, line in filled}
    rows = {i: cells for i, cells in rows.items() if any(cells)}
    if not rows and not data.strip(b" \t\n" + delimiter.encode()):
        raise FileError(f"{path} holds no rows; check that it is the right file.")
    usual = Counter(map(len, reversed(rows.values()))).most_common(1)[0][0] if rows else 2
    width = known or usual
    if width > limit("COLUMNS"):
        raise over_limit("COLUMNS", f"{path} has", "columns")
    first = 0 if known else _first_row(rows, width, is_header)
    titles = [(i + 1, lines[i].strip()) for i in rows if i < first]
    body = memoryview(data)[sum(len(line.encode()) + 1 for line in lines[:first]) :]

    def records() -> Iterator[tuple[int, list[str]]]:
        """Yield each row's line number and cells. It is slow, so used only to locate errors."""
        reader = csv.reader(io.StringIO(str(body, "utf-8")), delimiter=delimiter, strict=True)
        line = first + 1
        try:
            for cells in reader:
                if len(cells) == width or any(cell.strip() for cell in cells):
                    yield line, cells
                line = first + reader.line_num + 1
        except csv.Error as error:
            raise FileError(
                f"{path}, line {line}: a quote is not closed properly ({error}); "
                "close it, and double any quote inside a cell."
            ) from error

    def refuse_broken_rows() -> None:
        for line, cells in records():
            if len(cells) != width:
                raise FileError(
                    f"{path}, line {line}: {delimiter.join(cells)[:60]!r} has {len(cells)} "
                    f"cell(s) where the other rows have {width}; "
                    f"{path.remedy('mend the row', flag('delimiter') + ' or ' + flag('format'))}."
                )

    names, quoted = [str(i) for i in range(width)], data.find(b'"', len(data) - len(body)) >= 0
    header_end = data.find(b"\n", len(data) - len(body))
    if quoted and data.rfind(b'"') < header_end and not data.count(b'"', 0, header_end) % 2:
        quoted = False  # Only the first row has quotes, so no cell runs over lines.
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body if data.endswith(b"\n") else bytes(body) + b"\n"),
            pyarrow.csv.ReadOptions(
                column_names=names, block_size=min(max(2**22, limit("LINE_BYTES")), 2**30)
            ),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=quoted,
                invalid_row_handler=lambda row: (
                    "error" if row.text.strip(" \t" + delimiter) else "skip"
                ),
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid as error:
        refuse_broken_rows()
        raise FileError(f"{path} cannot be parsed ({error}); save it again as CSV.") from error
    spills = quoted and data.count(b"\n") + (not data.endswith(b"\n")) > first + len(table)
    if spills and any(pc.any(pc.match_substring(c, "\n")).as_py() for c in table.columns):
        refuse_broken_rows()  # Arrow lets an open quote swallow the rows after it.

    def place(row: int) -> str:
        return f"line {next(itertools.islice(records(), row, None))[0]}"

    return _drop_blanks(
        Table(str(path), table.columns, None, place, delimiter, titles, main=path.main, width=width)
    )


def _first_row(rows: dict[int, list[str]], width: int, is_header: IsHeader) -> int:
    """The index of the line on which the table starts. Lines above it may be a title."""
    top = list(rows.items())[: _MAX_TITLE_LINES + 1]
    full = [i for i, cells in top if len(cells) == width and sum(map(bool, cells)) > 1]
    for i in full:
        if is_header(rows[i]):
            return i
    return full[0] if full else min(rows, default=0)


def _drop_blanks(table: Table) -> Table:
    """Drop the rows that hold only delimiters, and the empty columns at the right."""
    filled = [np.zeros(0, bool)]
    for column in table.columns:
        if _all_start_visibly(column):
            break
        filled.append(to_numpy(pc.binary_length(pc.utf8_trim_whitespace(column))) > 0)
        if filled[-1].all():
            break
    else:
        table = table.keep(np.logical_or.reduce(filled[1:]))
    columns = list(table.columns)
    while len(columns) > 2 and not pc.max(pc.binary_length(columns[-1])).as_py():
        columns.pop()
    return replace(table, columns=columns)


def _all_start_visibly(column: Any) -> bool:
    """Whether every cell starts with a visible ASCII character: a fast proof that none is blank."""
    for chunk in filter(len, column.chunks):
        _, starts, text = chunk.buffers()
        starts = np.frombuffer(starts, np.int32, len(chunk) + 1, 4 * chunk.offset)
        if not np.diff(starts).all() or np.frombuffer(text, np.int8).take(starts[:-1]).min() <= 32:
            return False
    return True
