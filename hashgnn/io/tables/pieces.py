"""Splitting a large table into pieces: blocks of lines, or the row groups of Parquet files."""

import itertools
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from hashgnn.core.errors import FileError
from hashgnn.io.file import File
from hashgnn.io.options import ReadOptions
from hashgnn.io.tables.header import drop_repeated_headers
from hashgnn.io.tables.read import read_table
from hashgnn.io.tables.table import Table
from hashgnn.io.tables.text import is_json_lines

HEAD_BYTES = 2**20
_WHOLE_BYTES, _ROW_BYTES = 2**23, 64
# A deferred parse. `piece(head, options, use)` parses one piece with the layout of `head`, the
# table from the start of the file, and calls `use` on the result.
Piece = Callable[[Table, ReadOptions, Callable[[Table], None]], None]


def parquet_parts(path: Path) -> list[Path]:
    """The file itself if it is Parquet, or the Parquet files in a folder."""
    if path.is_file():
        with path.open("rb") as file:
            return [path] * (file.read(4) == b"PAR1" and path.suffix.lower() == ".parquet")
    found = path.rglob("*.parquet") if path.is_dir() else ()
    hidden = (".", "_")
    return sorted(
        p
        for p in found
        if p.is_file() and not any(n.startswith(hidden) for n in p.relative_to(path).parts)
    )


def sample_of(path: Path, main: bool) -> Any:
    """The start of a table that would take long to read whole, or else None."""
    return None if path.is_file() and path.stat().st_size <= _WHOLE_BYTES else _top(path, main)


def _top(path: Path, main: bool) -> Any:
    """The start of a table, as a `File` or an Arrow table, from which to detect its layout.

    Returns None if the file cannot be split into pieces.
    """
    if groups := _row_groups(path):
        heads = (rows for group in groups for rows in _batches(*group, HEAD_BYTES))
        return next(heads, None) or _parquet(groups[0][0]).schema_arrow.empty_table()
    file = File(path, main)
    first = next(_runs_of_lines(file, HEAD_BYTES), b"\0") if path.is_file() else b"\0"
    return None if b"\0" in first or first.startswith(b"PAR1") else file.with_data(first)


def pieces(path: Path, size: int, main: bool) -> tuple[Any, Iterator[Piece]] | None:
    """The start of the table, and pieces of about `size` bytes that cover it all.

    None for a file that is small, or cannot be cut.
    """
    if (top := _top(path, main)) is None:
        return None
    if not isinstance(top, File):
        return top, (partial(_row_group, *group, size) for group in _row_groups(path))
    runs = _runs_of_lines(File(path), size)
    first, second = next(runs), next(runs, None)
    if second is None or is_json_lines(top, first):
        return None
    return top.with_data(first), _later_runs(File(path), first, itertools.chain([second], runs))


def _row_groups(path: Path) -> list[tuple[Path, int]]:
    parts = parquet_parts(path)
    groups = [(part, group) for part in parts for group in range(_parquet(part).num_row_groups)]
    if parts and not groups:
        raise FileError(f"{path} holds no rows; check that it is the right file.")
    return groups


def _runs_of_lines(file: File, size: int) -> Iterator[bytes]:
    """Yield blocks of whole lines of about `size` bytes, if possible not split inside quotes."""
    rest = b""
    for chunk in file.chunks(HEAD_BYTES, size):
        data = rest + chunk
        end, quotes = data.rfind(b"\n") + 1, b'"' in data
        open_quote = quotes and data.count(b'"', 0, end) % 2
        for _ in range(1000):
            if not (open_quote and end):
                break
            earlier = data.rfind(b"\n", 0, end - 1) + 1
            open_quote, end = open_quote ^ data.count(b'"', earlier, end) % 2, earlier
        # A quote that is still open is taken to be part of an id.
        end = data.rfind(b"\n") + 1 if open_quote else end
        rest = data[end:]
        if end:
            yield data[:end]
    if rest:
        yield rest


def _later_runs(file: File, first: bytes, runs: Iterator[bytes]) -> Iterator[Piece]:
    """The pieces of a text file. The first is `head` itself, which is already parsed."""
    yield lambda head, options, use: use(head)
    lines = first.count(b"\n")
    for run in runs:
        yield partial(_run, file, run, lines)
        lines += run.count(b"\n")


def _run(
    file: File,
    data: bytes,
    lines: int,
    head: Table,
    options: ReadOptions,
    use: Callable[[Table], None],
) -> None:
    """Parse a block of lines with the layout of `head`. In the file, `lines` lines precede it."""
    delimiter = "::" if head.delimiter == "\x1f" else head.delimiter
    options = replace(options, header=False, skip_rows=0, delimiter=delimiter, format=None)

    def parse(text: bytes) -> None:
        table = read_table(file.with_data(text), options, "", [], head.width)
        blanks = [pa.repeat("", len(table))] * (len(head.columns) - len(table.columns))
        columns = [*table.columns, *map(pa.chunked_array, zip(blanks))][: len(head.columns)]
        table = replace(table, columns=columns, names=head.names)
        use(drop_repeated_headers(table, []) if head.names else table)

    if re.fullmatch(rb"(?:[\s,;]++|[#%] [^\n]*+)*+", data):  # Nothing but blanks and comments.
        return
    try:
        parse(data)
    except FileError:  # Parse again with padding, so that the error has the file's line number.
        parse(b"\n" * lines + data)


def _parquet(path: Path) -> Any:
    from pyarrow import parquet

    try:
        return parquet.ParquetFile(path)
    except (pa.ArrowException, OSError) as error:
        raise FileError(f"{path} is not a whole Parquet file ({error}); copy it again.") from error


def _batches(path: Path, group: int, size: int) -> Iterator[Any]:
    try:
        for batch in _parquet(path).iter_batches(max(1, size // _ROW_BYTES), [group]):
            yield pa.Table.from_batches([batch])
    except (pa.ArrowException, OSError) as error:
        raise FileError(f"{path} is not a whole Parquet file ({error}); copy it again.") from error


def _row_group(
    path: Path,
    group: int,
    size: int,
    head: Table,
    options: ReadOptions,
    use: Callable[[Table], None],
) -> None:
    metadata = _parquet(path).metadata
    first = sum(metadata.row_group(earlier).num_rows for earlier in range(group))
    for rows in _batches(path, group, size):
        table = read_table(rows, options, "", [])
        if table.names != head.names:
            raise FileError(
                f"{path} has the columns {table.names}, and not {head.names}; move it away."
            )
        place = partial(lambda first, row: f"row {first + row + 1}", first)
        use(replace(table, label=str(path), place=place))
        first += len(table)
