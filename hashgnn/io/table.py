"""Tables as Arrow columns, from delimited text, Parquet or a data frame."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from hashgnn.core.errors import FileError
from hashgnn.inputs.arguments import suggest
from hashgnn.io import dialect
from hashgnn.io.options import Column, ReadOptions, flag
from hashgnn.io.text import read_bytes, read_text

_MAX_TITLE_LINES = 10
IsHeader = Callable[[list[str]], bool]


@dataclass(frozen=True)
class Table:
    """Columns of equal length.

    Attributes:
        label: What messages call the source.
        columns: Arrow arrays; all text if the source was.
        names: The header, or None while the first row has not been taken for one.
        place: Says where a row stands in the source.
        index: The column that was a data frame's index.
        titles: Where lines above the first row were passed over, and their text.
    """

    label: str
    columns: list[Any]
    names: list[str] | None
    place: Callable[[int], str]
    delimiter: str | None = None
    titles: list[tuple[int, str]] = field(default_factory=list)
    index: int | None = None

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def row(self, index: int) -> list[str]:
        return [str(column[index].as_py() or "").strip() for column in self.columns]

    def take_header(self) -> "Table":
        """The table with its first row as names."""
        columns = [column[1:] for column in self.columns]
        return replace(self, columns=columns, names=self.row(0), place=lambda i: self.place(i + 1))

    def keep(self, mask: NDArray[np.bool_]) -> "Table":
        kept, arrow_mask = np.flatnonzero(mask), to_arrow(mask)
        columns = [column.filter(arrow_mask) for column in self.columns]
        return replace(self, columns=columns, place=lambda i: self.place(int(kept[i])))

    def error(self, row: int, problem: str) -> FileError:
        return FileError(f"{self.label}, {self.place(row)}: {problem}")

    def title(self, index: int) -> str:
        """What messages call a column."""
        return repr(self.names[index]) if self.names else f"column {index + 1}"

    def named(self, words: Collection[str]) -> list[int]:
        """The columns whose name, in any case and spacing, is one of `words`."""
        return [i for i, name in enumerate(self.names or ()) if fold(name) in words]

    def find(self, option: str, wanted: Column) -> int:
        """The column that the user chose, by name or by number from 1."""
        names = self.names or []
        found = [i for i, name in enumerate(names) if name == str(wanted)]
        found = found or (self.named({fold(wanted)}) if isinstance(wanted, str) else [])
        if len(found) == 1:
            return found[0]
        if not found and str(wanted).isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return int(wanted) - 1
        raise FileError(
            f"{self.label} has {'several columns' if found else 'no column'} {wanted!r}; give "
            f"{flag(option)} a number from 1 to {len(self.columns)}"
            + (f" or one of {', '.join(map(repr, names[:20]))}." if names else ".")
            + ("" if found else suggest(wanted, names))
        )


def fold(name: str) -> str:
    """A column name without case, spaces or punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


def to_arrow(array: NDArray[Any]) -> Any:
    """Like `pyarrow.array`, which would spend a third of a second importing pandas."""
    data = np.packbits(array, bitorder="little") if array.dtype == bool else array
    buffer = pa.py_buffer(np.ascontiguousarray(data))
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, buffer])


def to_arrow_text(texts: list[str]) -> Any:
    """Likewise for strings."""
    joined = "".join(texts)
    parts = texts if joined.isascii() else [text.encode(errors="replace") for text in texts]
    ends = np.cumsum(np.fromiter(itertools.chain([0], map(len, parts)), np.int64))
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(joined.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def to_numpy(column: Any) -> NDArray[Any]:
    """A numeric or boolean Arrow column with no nulls, likewise without pandas."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_boolean(column.type):
        return to_numpy(column.cast(pa.uint8())).view(bool)
    kind = "f" if pa.types.is_floating(column.type) else "i"
    kind = "u" if pa.types.is_unsigned_integer(column.type) else kind
    dtype = np.dtype(f"{kind}{column.type.bit_width // 8}")
    data = column.buffers()[1] or b""
    return np.frombuffer(data, dtype, len(column), column.offset * dtype.itemsize)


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
    return _parse(source, data, delimiter, is_header if options.header is None else lambda _: False)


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


def _parse(path: Path, data: bytes, delimiter: str, is_header: IsHeader) -> Table:
    lines = dialect.head_lines(data)
    rows = {i: dialect.split(line, delimiter) for i, line in enumerate(lines[:2000])}
    rows = {i: cells for i, cells in rows.items() if any(cells)}
    if not rows and not data.strip(b" \t\n" + delimiter.encode()):
        raise FileError(f"{path} holds no rows; check that it is the right file.")
    width = Counter(map(len, reversed(rows.values()))).most_common(1)[0][0] if rows else 2
    first = _first_row(rows, width, is_header)
    titles = [(i + 1, lines[i].strip()) for i in rows if i < first]
    body = memoryview(data)[sum(len(line.encode()) + 1 for line in lines[:first]) :]

    def records() -> Iterator[tuple[int, list[str]]]:
        """The slow way through the text, taken only to name the line of a problem."""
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
                    f"cell(s) where the other rows have {width}; mend the row, or say how the file "
                    f"is laid out with {flag('delimiter')} or {flag('format')}."
                )

    names, quoted = [str(i) for i in range(width)], b'"' in data
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body if data.endswith(b"\n") else bytes(body) + b"\n"),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**22),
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
    if quoted and any(pc.any(pc.match_substring(c, "\n")).as_py() for c in table.columns):
        refuse_broken_rows()  # Arrow lets an open quote swallow the rows after it.

    def place(row: int) -> str:
        return f"line {next(itertools.islice(records(), row, None))[0]}"

    return _drop_blanks(Table(str(path), table.columns, None, place, delimiter, titles))


def _first_row(rows: dict[int, list[str]], width: int, is_header: IsHeader) -> int:
    """The line on which the table starts. What stands above it may be a title."""
    top = list(rows.items())[: _MAX_TITLE_LINES + 1]
    full = [i for i, cells in top if len(cells) == width and sum(map(bool, cells)) > 1]
    for i in full:
        if is_header(rows[i]):
            return i
    return full[0] if full else min(rows, default=0)


def _drop_blanks(table: Table) -> Table:
    """Without the rows that are only delimiters, and the empty columns at the right."""
    filled = [np.zeros(0, bool)]
    for column in table.columns:
        filled.append(to_numpy(pc.binary_length(pc.utf8_trim_whitespace(column))) > 0)
        if filled[-1].all():
            break
    else:
        table = table.keep(np.logical_or.reduce(filled[1:]))
    columns = list(table.columns)
    while len(columns) > 2 and not pc.max(pc.binary_length(columns[-1])).as_py():
        columns.pop()
    return replace(table, columns=columns)
