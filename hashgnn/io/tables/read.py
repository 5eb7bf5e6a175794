"""A `Table` from delimited text, Parquet or a data frame."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from hashgnn.core.errors import FileError
from hashgnn.io.options import ReadOptions
from hashgnn.io.tables import dialect
from hashgnn.io.tables.delimited import parse_delimited
from hashgnn.io.tables.table import Table, fold
from hashgnn.io.tables.text import read_bytes, read_text


def read_table(
    source: Any, options: ReadOptions, header_words: Collection[str], notes: list[str]
) -> Table:
    """Read a path or a data frame. `header_words` help to tell a header from a title."""
    if not isinstance(source, Path):
        return _from_arrow("The data frame", source)
    if options.format == "parquet" or ".parquet" in source.suffixes or _is_parquet(source):
        from pyarrow import parquet

        try:
            table = parquet.ParquetFile(pa.BufferReader(read_bytes(source))).read()
        except (pa.ArrowException, OSError) as error:
            raise FileError(f"{source} is not a whole Parquet file ({error}).") from error
        return _from_arrow(str(source), table)

    data = read_text(source, options.encoding, notes)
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
        source, data, delimiter, is_header if options.header is None else lambda _: False
    )


def _is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(5) == b"PAR1\x15"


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
