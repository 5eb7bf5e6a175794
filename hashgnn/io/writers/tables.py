"""Tables of results about nodes, such as suggested links or predicted classes."""

import contextlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from hashgnn.core.errors import FileError
from hashgnn.io.tables.arrow import to_arrow, to_arrow_text
from hashgnn.io.writers.csv_file import as_text_cell
from hashgnn.io.writers.export import DELIMITERS, check_output
from hashgnn.storage.atomic import replacing

_SEPARATOR = "; "


def check_table_output(path: Path, *inputs: Any) -> None:
    if path.suffix.lower() not in (*DELIMITERS, ".parquet"):
        raise FileError(f"{path} would hold a table; end its name in .csv, .tsv or .parquet.")
    check_output(path, *inputs)


def write_table(path: Path, ids: dict[str, list[str]], blocks: Iterable[dict[str, Any]]) -> int:
    """Write blocks of rows as one table, and return the number of rows.

    There must be at least one block, and each maps column names to arrays. A column whose name is
    in `ids` holds indices into that list of strings, and the strings are written. If such a column
    is a matrix, padded with -1, each row becomes a list in Parquet and one joined string in CSV.
    """
    in_csv, count = path.suffix.lower() in DELIMITERS, 0
    texts = {
        name: to_arrow_text([*map(as_text_cell, listed)] if in_csv else listed)
        for name, listed in ids.items()
    }

    def column(name: str, values: Any) -> Any:
        if name not in texts:
            return to_arrow(values)
        found = texts[name].take(to_arrow(values[values >= 0])).cast(pa.string())
        if values.ndim == 1:
            return found
        ends = [0, *(values >= 0).sum(1).cumsum().tolist()]
        lists = pa.ListArray.from_arrays(pa.array(ends, pa.int32()), found)
        return pc.binary_join(lists, _SEPARATOR) if in_csv else lists

    with replacing(path) as scratch, contextlib.ExitStack() as stack:
        writer = None
        for block in blocks:
            table = pa.table({name: column(name, values) for name, values in block.items()})
            writer = writer or stack.enter_context(_writer(path, scratch, table.schema))
            writer.write_table(table)
            count += len(table)
    return count


def _writer(path: Path, scratch: Path, schema: Any) -> Any:
    if delimiter := DELIMITERS.get(path.suffix.lower()):
        options = pyarrow.csv.WriteOptions(delimiter=delimiter)
        return pyarrow.csv.CSVWriter(str(scratch), schema, write_options=options)
    from pyarrow import parquet

    return parquet.ParquetWriter(scratch, schema)
