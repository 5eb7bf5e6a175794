"""A `Table` from delimited text, Parquet or a data frame."""

from collections.abc import Collection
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
from hashgnn.io.tables.table import Table, fold
from hashgnn.io.tables.text import check_lines, read_text
from hashgnn.io.tables.workbook import sheet_as_text


def read_table(
    source: Any,
    options: ReadOptions,
    header_words: Collection[str],
    notes: list[str],
    width: int = 0,
) -> Table:
    """Read a file or a data frame. `header_words` help to tell a header from a title."""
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
    if options.skip_rows:
        data = b"\n" * options.skip_rows + b"".join(
            data.split(b"\n", options.skip_rows)[options.skip_rows :]
        )
    delimiter, data = dialect.find_delimiter(source, data, options.delimiter)

    def is_header(cells: list[str]) -> bool:
        return sum(len(fold(cell)) > 1 and fold(cell) in header_words for cell in cells) > 1

    if options.header is not False and options.comment is None:
        data = dialect.uncomment_header(data, delimiter, is_header)
    data = dialect.tidy(source, data, delimiter, options.comment)
    return parse_delimited(
        source, data, delimiter, is_header if options.header is None else lambda _: False, width
    )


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
    return Table(label, table.columns, names, lambda row: f"row {row + 1}", index=index)
