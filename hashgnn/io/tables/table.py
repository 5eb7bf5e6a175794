"""`Table`: Arrow columns that can trace each row back to its source, for error messages."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hashgnn.core.errors import FileError
from hashgnn.inputs.arguments import suggest
from hashgnn.io.options import Column, flag
from hashgnn.io.tables.arrow import to_arrow, to_arrow_text
from hashgnn.io.tables.names import simplified


@dataclass(frozen=True)
class Table:
    """Columns of equal length, with what error messages need to know about their source.

    Attributes:
        label: The name of the source in messages.
        columns: Arrow arrays. They are all strings if the source was text.
        names: The column names, or None if no header has been taken.
        place: Maps a row index to its location in the source, such as "line 7".
        titles: The line number and text of each line that was skipped above the first row.
        index: The column that was a data frame's index.
        main: Whether the source is the graph file, as opposed to a file of features or labels.
        width: The number of cells in a line of text, including empty ones at the right.
    """

    label: str
    columns: list[Any]
    names: list[str] | None
    place: Callable[[int], str]
    delimiter: str | None = None
    titles: list[tuple[int, str]] = field(default_factory=list)
    index: int | None = None
    main: bool = False
    width: int = 0

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def row(self, index: int) -> list[str]:
        return [
            "" if (cell := column[index].as_py()) is None else str(cell).strip()
            for column in self.columns
        ]

    def take_header(self) -> "Table":
        """The table with its first row as names."""
        columns = [column[1:] for column in self.columns]
        return replace(self, columns=columns, names=self.row(0), place=lambda i: self.place(i + 1))

    def keep(self, mask: NDArray[np.bool_]) -> "Table":
        kept, arrow_mask = np.flatnonzero(mask), to_arrow(mask)
        columns = [column.filter(arrow_mask) for column in self.columns]
        return replace(self, columns=columns, place=lambda i: self.place(int(kept[i])))

    def only(self, index: int, mask: NDArray[np.bool_]) -> "Table":
        """A one-column table of the rows of column `index` that `mask` selects."""
        title = self.names[index] if self.names else str(index + 1)
        single = replace(self, columns=[self.columns[index]], names=[title])
        return single if mask.all() else single.keep(mask)

    def error(self, row: int, problem: str) -> FileError:
        return FileError(f"{self.label}, {self.place(row)}: {problem}")

    def title(self, index: int) -> str:
        """What messages call a column."""
        return repr(self.names[index]) if self.names else f"column {index + 1}"

    def titled(self) -> list[int]:
        """The indices of all columns except those with a blank name, such as a frame's index."""
        return [i for i in range(len(self.columns)) if not self.names or self.names[i]]

    def named(self, pattern: str | re.Pattern[str]) -> list[int]:
        """The columns whose name, in any case and spacing, matches `pattern`."""
        return [i for i, n in enumerate(self.names or ()) if re.fullmatch(pattern, simplified(n))]

    def find(self, option: str, wanted: Column) -> int:
        """The column that the user chose, by name or by number from 1."""
        names = self.names or []
        found = [i for i, name in enumerate(names) if name == str(wanted)]
        found = found or (self.named(simplified(wanted)) if isinstance(wanted, str) else [])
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


def table_of(
    label: str, names: Sequence[str], rows: Sequence[Sequence[Any]], numbered: bool = False
) -> Table:
    """Build a `Table` from rows of strings. If `numbered`, each row ends with its line number."""
    texts = ([row[i] for row in rows] for i in range(len(names)))
    arrays = [pa.chunked_array([to_arrow_text(column).cast(pa.string())]) for column in texts]
    return Table(
        label, arrays, [*names], lambda i: f"line {rows[i][-1]}" if numbered else f"row {i + 1}"
    )
