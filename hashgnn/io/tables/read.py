"""Reading a `Table` from delimited text, JSON Lines, Parquet, a workbook or a data frame."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from hashgnn.core.errors import FileError
from hashgnn.core.limits import limit, over_limit
from hashgnn.io.file import File, opened
from hashgnn.io.options import ReadOptions
from hashgnn.io.tables import dialect
from hashgnn.io.tables.delimited import parse_delimited
from hashgnn.io.tables.header import is_header, names_codes
from hashgnn.io.tables.table import Table, table_of
from hashgnn.io.tables.text import check_lines, is_json_lines, read_json, read_text
from hashgnn.io.tables.workbook import sheet_as_text


def read_table(
    source: Any,
    options: ReadOptions,
    known: str,
    notes: list[str],
    width: int = 0,
) -> Table:
    """Read a file or a data frame. The header of delimited text stays as the first row.

    `known` is a regular expression for the usual column names, which helps to find where the table
    starts. `width` is the number of columns, if an earlier piece of the file has shown it.
    """
    if not isinstance(source, File | Path):
        return _from_arrow("The data frame", source)
    source = opened(source)
    if options.format == "parquet" or source.ending == "parquet" or source.data[:5] == b"PAR1\x15":
        return _from_arrow(str(source), _read_parquet(source))
    if source.data.startswith(b"PK\3\4"):
        data, options = sheet_as_text(source, options.sheet), replace(options, delimiter=",")
    else:
        data = read_text(source, options.encoding, notes)
    check_lines(source, data)
    if is_json_lines(source, data):
        return _from_json_lines(source, options)
    if options.skip_rows:
        data = b"\n" * options.skip_rows + b"".join(
            data.split(b"\n", options.skip_rows)[options.skip_rows :]
        )
    delimiter, data = dialect.find_delimiter(source, data, options.delimiter)
    if options.header is not False and options.comment is None:
        data = _uncomment_header(data, delimiter, known)
    data = dialect.normalise_text(source, data, delimiter, options.comment)
    sought = known if options.header is None else ""
    return parse_delimited(source, data, delimiter, lambda row: is_header(row, sought), width)


def _uncomment_header(data: bytes, delimiter: str, known: str) -> bytes:
    """Uncomment the last leading comment line if it is the header, as in SNAP's data sets."""
    if found := re.match(rb"(?:[#%][^\n]*\n|\n)*?([#%] *)([^\n]*\n+[^#%\n])", data):
        lines = [line for line in dialect.head_lines(data[found.end(1) :])[:50] if line]
        row, *below = (dialect.split(line, delimiter) for line in lines or [""])
        # Be stricter with unfamiliar names: an ordinary comment also splits at spaces and commas,
        # and a row's id may start with # or %.
        tight = delimiter == "\t" or (delimiter != " " and len(found[1]) == 1)
        tight = tight and not any(cell.startswith(("#", "%")) for cells in below for cell in cells)
        fits = below and len(row) == len(below[0]) and not is_header(below[0], known)
        if fits and (is_header(row, known) or (tight and names_codes(row, below))):
            return data[: found.start(1)] + data[found.end(1) :]
    return data


def _from_json_lines(file: File, options: ReadOptions) -> Table:
    """Read JSON Lines, keeping every value as text so that a long id loses no digits."""
    found = read_json(file, options.encoding, [], by_line=True, parse_int=str, parse_float=str)
    if stray := next((line for line, row in found.items() if not isinstance(row, dict)), None):
        raise FileError(f"{file}, line {stray} is no JSON object; write each row as one.")
    keys = dict.fromkeys(key for row in found.values() for key in row)
    if len(keys) > limit("COLUMNS") or len(keys) * len(found) > 100 * len(file.data):
        raise FileError(f"{file} has {len(keys):,} different keys; give its rows the same ones.")

    def cell(value: Any) -> str:
        return (
            value
            if isinstance(value, str)
            else ""
            if value is None
            else json.dumps(value, ensure_ascii=False)
        )

    rows = [[*(cell(row.get(key)) for key in keys), line] for line, row in found.items()]
    return table_of(str(file), [*keys], rows, numbered=True)


def _read_parquet(file: File) -> Any:
    from pyarrow import parquet

    try:
        stored = parquet.ParquetFile(pa.BufferReader(file.data))
        size, room = stored.metadata.num_rows * stored.metadata.num_columns, 1000 * len(file.data)
        if 8 * size > limit("UNPACKED_BYTES", room):
            raise over_limit("UNPACKED_BYTES", f"{file} unpacks to", "bytes", room)
        return stored.read()
    except FileError:
        raise
    except (pa.ArrowException, OSError) as error:
        raise FileError(f"{file} is not a whole Parquet file ({error}); copy it again.") from error


def _from_arrow(label: str, frame: Any) -> Table:
    try:
        named_index = getattr(getattr(frame, "index", None), "name", None) is not None
        table = pa.Table.from_pandas(frame, preserve_index=True) if named_index else pa.table(frame)
    except (pa.ArrowException, TypeError, ValueError, OverflowError) as error:
        raise FileError(f"{label} cannot be read ({error}); give each column one type.") from error
    names = ["" if name.startswith("__index_level") else name for name in table.column_names]
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    index = next((table.column_names.index(n) for n in stored if n in table.column_names), None)
    columns = [*map(_without_views, table.columns)]
    return Table(label, columns, names, lambda row: f"row {row + 1}", index=index)


def _without_views(column: Any) -> Any:
    """Convert string views, from Polars or DuckDB, to strings. Few Arrow kernels take views."""
    if "string_view" not in str(column.type) or pa.types.is_nested(column.type):
        return column
    return pa.chunked_array([column.to_pylist()], pa.string())
