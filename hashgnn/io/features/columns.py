"""Converting one table column into features: numbers, categories, lists or a bag of words."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hashgnn.io.features.mappings import from_mapping
from hashgnn.io.options import flag
from hashgnn.io.parts import Attributes
from hashgnn.io.tables import cells, lists
from hashgnn.io.tables.arrow import to_arrow, to_numpy
from hashgnn.io.tables.dialect import NUMBER
from hashgnn.io.tables.kinds import Profile
from hashgnn.io.tables.names import declared_type
from hashgnn.io.tables.table import Table


@dataclass
class Remarks:
    """Collects the irregular cells of a table, so that `give` can warn about them together.

    Attributes:
        missing: The number of imputed values in each column, by title.
        mixed: For each column that mixes numbers and text, by title, an example of the text.
    """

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
            remedy = flag("decimal") if cells.WRITTEN_NUMBER.fullmatch(cell) else None
            warnings.warn(
                f"{title} in {table.label} has text such as {cell!r} among its numbers, so it is "
                "read as categories; if it is a measurement, "
                + (
                    f"name the decimal mark with {remedy}."
                    if remedy
                    else "write those cells plainly."
                ),
                stacklevel=2,
            )


def read_column(
    table: Table, column: Profile, name: str, decimal: str | None, remarks: Remarks
) -> Attributes:
    """A numeric or categorical column as features, whose `rows` are rows of the table.

    Missing numbers get the column's mean, or 0 in a 0/1 column.
    """
    index = column.index
    if cells.is_numeric_type(column.type):
        missing = blank = cells.missing(table, index)
    else:
        text = pc.utf8_trim_whitespace(cells.text(table, index))
        distinct = pc.unique(text)
        absent = to_arrow(np.fromiter(map(cells.is_missing, distinct.to_pylist()), bool))
        plain = cells.without_thousands(distinct, decimal)
        numeric = pc.match_substring_regex(plain, f"^{NUMBER.pattern}$")
        words = distinct.filter(pc.invert(pc.or_(absent, numeric)))
        if len(words) or not pc.any(numeric).as_py() or declared_type(column.name) == "token":
            if len(words) and (
                all(map(cells.MEASURE.fullmatch, column.values))
                or cells.numeric_share(table, index) >= 0.5
            ):
                remarks.mixed[column.title] = words[0].as_py()
            return _categories(name, text.to_pylist())
        missing = to_numpy(pc.is_in(text, distinct.filter(absent)))
        blank = to_numpy(pc.binary_length(text)) == 0
    values = np.zeros(len(table))
    values[~missing] = known = cells.numbers(table.only(index, ~missing), 0, decimal)
    counts = (known == known.round()).all() and (known >= 0).all()
    # In a count feature, a blank means 0.
    if (unknown := missing & ~blank if counts else missing).any():
        remarks.missing[table.title(index)] = int(unknown.sum())
        values[unknown] = 0 if np.isin(known, (0, 1)).all() else known.mean()
    filled = np.flatnonzero(values)
    return Attributes(None, [name], filled, filled * 0, values[filled])


def read_entries(table: Table, column: Profile, as_words: bool) -> Attributes | None:
    """A column of lists or vectors as features, whose `rows` are rows of the table.

    With `as_words`, the cells are read as bags of words. Returns None for any other column.
    """
    index = column.index
    if as_words:
        return _words(cells.text(table, index))
    if pa.types.is_nested(column.type):
        found = [cell or [] for cell in table.columns[index].to_pylist()]
    elif column.separator is None:
        return None
    else:
        found = [lists.split(cell, column.separator) for cell in cells.sample(table, index, None)]
        if all(NUMBER.fullmatch(part) and "," not in part for parts in found for part in parts):
            found = [[int(p) if p.isdecimal() else float(p) for p in parts] for parts in found]
    return from_mapping(f"{table.label}, {table.title(index)}", list(enumerate(found)))


def _words(texts: Any) -> Attributes:
    """A binary bag of words for each row. Words are lower-cased runs of letters and digits."""
    folded = pc.utf8_lower(
        pc.utf8_normalize(texts.cast(pa.large_string()).combine_chunks(), "NFKC")
    )
    split = pc.split_pattern_regex(folded, r"[^\pL\pN\pM]+")
    filled = pc.binary_length(split.flatten()).cast(pa.bool_())
    encoded = split.flatten().filter(filled).dictionary_encode()
    owners = to_numpy(pc.list_parent_indices(split).filter(filled)).astype(np.int64)
    keys = np.unique(owners << 32 | to_numpy(encoded.indices))
    words = encoded.dictionary.to_pylist()
    return Attributes(None, words, keys >> 32, keys & 0xFFFFFFFF, np.ones(len(keys)))


def _categories(name: str, column: list[str]) -> Attributes:
    """One-hot encode a text column as features "name=value". A yes/no column gives just "name"."""
    words = np.array(column, dtype=object)
    folded = np.array([word.casefold() for word in words], dtype=object)
    if set(folded) <= {"true", "false", "yes", "no", ""}:
        rows = np.flatnonzero(np.isin(folded, ["true", "yes"]))
        return Attributes(None, [name], rows, rows * 0, np.ones(len(rows)))
    (distinct, codes), rows = np.unique(words, return_inverse=True), np.flatnonzero(words != "")
    return Attributes(
        None, [f"{name}={w}" for w in distinct], rows, codes[rows], np.ones(len(rows))
    )
