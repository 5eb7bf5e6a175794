"""One column of a table as features: numbers, categories or lists."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hashgnn.io.features.mappings import from_mapping
from hashgnn.io.parts import Attributes
from hashgnn.io.tables import cells, lists
from hashgnn.io.tables.arrow import to_numpy
from hashgnn.io.tables.dialect import NUMBER
from hashgnn.io.tables.table import Table

_MISSING = r"(?i)^(|na|n/a|#n/a|nan|null|none|nil|\?|-|\.|\\n)$"


@dataclass
class Remarks:
    """What was made of a table's odd cells, to be said once."""

    missing: dict[str, int] = field(default_factory=dict)
    mixed: dict[str, str] = field(default_factory=dict)

    def give(self, table: Table) -> None:
        if self.missing:
            warnings.warn(
                f"{sum(self.missing.values()):,} value(s) are missing in {table.label}, under "
                f"{', '.join([*self.missing][:5])}; each gets its column's mean, or 0 among flags.",
                stacklevel=2,
            )
        for title, cell in [*self.mixed.items()][:3]:
            warnings.warn(
                f"{title} in {table.label} has text such as {cell!r} among its numbers, so it is "
                "read as categories; if it is a measurement, write those cells plainly.",
                stacklevel=2,
            )


def read_column(
    table: Table, index: int, name: str, decimal: str | None, remarks: Remarks
) -> Attributes:
    """Entries by row of the table."""
    column = table.columns[index]
    if cells.is_numeric_type(column.type):
        missing = blank = to_numpy(column.is_null(nan_is_null=True))
    else:
        if (listed := read_lists(table, index)) is not None:
            return replace(listed, names=[f"{name}={word}" for word in listed.names or ()])
        text = pc.utf8_trim_whitespace(cells.text(table, index))
        distinct = pc.unique(text)
        absent = pc.match_substring_regex(distinct, _MISSING)
        numeric = pc.match_substring_regex(distinct, f"^{NUMBER.pattern}$")
        words = distinct.filter(pc.invert(pc.or_(absent, numeric)))
        if len(words) or not pc.any(numeric).as_py():
            if len(words) and cells.numeric_share(table, index) >= 0.5:
                remarks.mixed[table.title(index)] = words[0].as_py()
            return _categories(name, text.to_pylist())
        missing = to_numpy(pc.is_in(text, distinct.filter(absent)))
        blank = to_numpy(pc.binary_length(text)) == 0
    values = np.zeros(len(table))
    values[~missing] = known = cells.numbers(table.only(index, ~missing), 0, decimal)
    counts = (known == known.round()).all() and (known >= 0).all()
    if (unknown := missing & ~blank if counts else missing).any():  # Among counts, a blank is 0.
        remarks.missing[table.title(index)] = int(unknown.sum())
        values[unknown] = 0 if np.isin(known, (0, 1)).all() else known.mean()
    filled = np.flatnonzero(values)
    return Attributes(None, [name], filled, filled * 0, values[filled])


def read_lists(table: Table, index: int) -> Attributes | None:
    """Entries by row of the table, if a column's cells are lists of names or vectors."""
    column = table.columns[index]
    if pa.types.is_nested(column.type):
        found = [cell or [] for cell in column.to_pylist()]
    elif cells.is_numeric_type(column.type):
        return None
    else:
        top = cells.sample(table, index, 200)
        if not any(len(cell) > 2 for cell in top) or not (mark := lists.separator(top)):
            return None
        found = [lists.split(cell, mark) for cell in cells.sample(table, index, None)]
        if all(NUMBER.fullmatch(part) and "," not in part for parts in found for part in parts):
            found = [[int(p) if p.isdecimal() else float(p) for p in parts] for parts in found]
    return from_mapping(f"{table.label}, {table.title(index)}", list(enumerate(found)))


def _categories(name: str, column: list[str]) -> Attributes:
    """A text column gives the attribute "name=value". One of yes and no gives "name"."""
    words = np.array(column, dtype=object)
    folded = np.array([word.casefold() for word in words], dtype=object)
    if set(folded) <= {"true", "false", "yes", "no", ""}:
        rows = np.flatnonzero(np.isin(folded, ["true", "yes"]))
        return Attributes(None, [name], rows, rows * 0, np.ones(len(rows)))
    (distinct, codes), rows = np.unique(words, return_inverse=True), np.flatnonzero(words != "")
    return Attributes(
        None, [f"{name}={w}" for w in distinct], rows, codes[rows], np.ones(len(rows))
    )
