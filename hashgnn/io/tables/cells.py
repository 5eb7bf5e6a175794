"""Reading a table's cells as ids or numbers."""

import re
import warnings
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hashgnn.core.errors import FileError
from hashgnn.inputs.arguments import check_choice
from hashgnn.io.options import flag
from hashgnn.io.tables.arrow import dictionary_encode, to_arrow, to_arrow_text, to_numpy
from hashgnn.io.tables.dialect import NUMBER
from hashgnn.io.tables.table import Table

_SAMPLE_ROWS = 1000
# Ambiguous numbers such as 1,234 or 1.234, whose mark may be a decimal or a thousands separator.
_GROUPED = r"^[+-]?[1-9]\d{0,2}%s\d{3}$"
_THOUSANDS = r"^[+-]?[1-9]\d{0,2}(%s\d{3})+(%s\d*)?$"
WRITTEN_NUMBER = re.compile(f"{NUMBER.pattern}|{_THOUSANDS % ('[.,]', '[.,]')}")
# A number with an optional currency sign or unit, such as "$5" or "12 kg".
MEASURE = re.compile(r"[^\w\s]{0,2} ?\d[\d.,\s]*(e[+-]?\d+| ?[^\w\s]| \w{1,3})?")
_MARKERS = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "nil", "?", "-", ".", "\\n"}


def text(table: Table, index: int) -> Any:
    """A column of ids as Arrow strings, with "" for a missing one."""
    column = table.columns[index]
    if pa.types.is_floating(column.type):
        values = to_numpy(column.fill_null(np.nan))
        exact = (values == np.floor(values)) & (
            abs(values) <= 2 ** (np.finfo(values.dtype).nmant + 1)
        )
        if not exact.all():
            row = int(exact.argmin())
            raise table.error(
                row, f"{values[row]} in {table.title(index)} is no exact id; store ids as text."
            )
        column = column.cast(pa.int64())
    try:
        column = column.cast(pa.string())
    except pa.ArrowException as error:
        raise FileError(
            f"{table.label}: {table.title(index)} holds {column.type}; store ids as text."
        ) from error
    return column.fill_null("") if column.null_count else column


def encode(table: Table, *indices: int) -> tuple[list[str], NDArray[np.int32]]:
    """The distinct trimmed ids in some columns, and each cell's index among them.

    The indices have the shape `[columns, rows]`.
    """
    names, codes = encode_text(table, *indices)
    return names.to_pylist(), codes


def encode_text(table: Table, *indices: int) -> tuple[Any, NDArray[np.int32]]:
    """`encode`, with the ids as an Arrow array."""
    chunks = [chunk for index in indices for chunk in text(table, index).chunks]
    if (plain := _encode_small_numbers(chunks)) is not None:
        return plain[0], plain[1].reshape(len(indices), len(table))
    names, codes = dictionary_encode(chunks)
    trimmed = pc.utf8_trim_whitespace(names)
    if not trimmed.equals(names):
        merged = trimmed.dictionary_encode()
        names, codes = merged.dictionary, to_numpy(merged.indices)[codes]
    codes = codes.reshape(len(indices), len(table))
    broken = to_numpy(pc.match_substring_regex(names, r"^$|[\r\n]"))
    if broken.any():
        row, column = np.argwhere(broken[codes].T)[0]
        cell = names[int(codes[column, row])].as_py()
        problem = f"runs over lines ({cell[:40]!r})" if cell else "is empty"
        raise table.error(int(row), f"{table.title(indices[column])} {problem}; mend the row.")
    return names, codes


def _encode_small_numbers(chunks: list[Any]) -> tuple[Any, NDArray[np.int32]] | None:
    """A fast path of `encode_text` that uses a lookup table in place of hashing each cell.

    Returns None unless all ids are small non-negative integers with no leading zeros.
    """
    codes, end = np.empty(sum(map(len, chunks)), np.int32), 0
    for chunk in filter(len, chunks):
        lengths = to_numpy(pc.binary_length(chunk))
        if lengths.max() > 9 or not pc.all(pc.ascii_is_decimal(chunk)).as_py():
            return None
        if (to_numpy(pc.starts_with(chunk, "0")) & (lengths > 1)).any():
            return None
        start, end = end, end + len(chunk)
        codes[start:end] = to_numpy(chunk.cast(pa.int32()))
    if not 0 < codes.max(initial=0) < 8 * len(codes):
        return None
    parts, used = np.array_split(codes, len(codes) // 2**20 + 1), np.zeros(codes.max() + 1, bool)
    for part in parts:
        used[part] = True
    places = np.cumsum(used, dtype=np.int32) - 1
    for part in parts:
        part[:] = places.take(part)
    return to_arrow(np.flatnonzero(used)).cast(pa.string()), codes


def numbers(
    table: Table, index: int, decimal: str | None, blank: float | None = None
) -> NDArray[Any]:
    """A column as finite float64. An empty cell is `blank`, or an error if that is None."""
    column = table.columns[index]
    if is_numeric_type(column.type):
        cells = None
        missing = to_numpy(column.is_null(nan_is_null=True))
        values = to_numpy(column.cast(pa.float64(), safe=False).fill_null(0.0)).copy()
    else:
        cells = pc.utf8_trim_whitespace(text(table, index))
        missing = to_numpy(pc.binary_length(cells)) == 0
        values = np.zeros(len(table))
        values[~missing] = _parse(table, index, cells.filter(to_arrow(~missing)), decimal)
    values[missing] = np.nan if blank is None else blank
    if not np.isfinite(values).all():
        row = int(np.isfinite(values).argmin())
        cell = (column if cells is None else cells)[row].as_py()
        remedy = "write it plainly, with no unit"
        if WRITTEN_NUMBER.fullmatch(str(cell)) and (marks := re.findall("[.,]", str(cell))):
            mark = marks[-1] if len({*marks}) > 1 or len(marks) == 1 else ".,".strip(marks[0])
            remedy = f"if the decimal mark is {mark!r}, pass {flag('decimal', repr(mark))}"
        raise table.error(
            row, f"{table.title(index)} holds {cell!r}, which is no number; {remedy}."
        )
    return values


def is_numeric_type(kind: Any) -> bool:
    tests = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return any(test(kind) for test in tests)


def numeric_share(table: Table, index: int, skip: int = 0) -> float:
    """The share of a column's first non-empty cells that are numbers."""
    if is_numeric_type(table.columns[index].type):
        return 1.0
    cells = [c.strip() for c in text(table, index)[skip : skip + _SAMPLE_ROWS].to_pylist()]
    found = [bool(NUMBER.fullmatch(cell)) for cell in cells if cell]
    return sum(found) / len(found) if found else 0.0


def _parse(table: Table, index: int, cells: Any, decimal: str | None) -> NDArray[Any]:
    """Parse non-empty text cells as numbers, with NaN for those that are not numbers."""
    cells = without_thousands(cells, decimal)
    if (decimal or _find_decimal(table, index, cells)) == ",":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
    try:
        return to_numpy(cells.cast(pa.float64()))
    except pa.ArrowInvalid:
        valid = pc.match_substring_regex(cells, f"^{NUMBER.pattern.replace('[.,]', '[.]')}$")
        values = np.full(len(cells), np.nan)
        values[to_numpy(valid)] = to_numpy(cells.filter(valid).cast(pa.float64()))
        return values


def without_thousands(cells: Any, decimal: str | None) -> Any:
    """Remove thousands separators, if `decimal` is given. They are the other of "." and ","."""
    if decimal is None:
        return cells
    other = ".,".strip(check_choice("decimal", decimal, (".", ",")))
    grouped = pc.match_substring_regex(cells, _THOUSANDS % (f"[{other}]", f"[{decimal}]"))
    return pc.if_else(grouped, pc.replace_substring(cells, other, ""), cells)


def _find_decimal(table: Table, index: int, cells: Any) -> str:
    """Detect a column's decimal mark, and raise an error if it is ambiguous."""
    mark = "," if pc.any(pc.match_substring(cells, ",")).as_py() else "."
    if mark == "," and pc.any(pc.match_substring(cells, ".")).as_py():
        # Cells with the other mark then fail to parse.
        return "," if table.delimiter == ";" else "."
    # Decimal commas go with ";", points with the rest.
    if (mark == ",") == (table.delimiter == ";"):
        return mark
    marked = cells.filter(pc.match_substring(cells, mark))
    if pc.all(pc.match_substring_regex(marked, _GROUPED % f"[{mark}]")).as_py():
        raise FileError(
            f"{table.label}: {marked[0].as_py()!r} in {table.title(index)} may be a fraction, or "
            f"a whole number. If it is a fraction, pass {flag('decimal', repr(mark))}. If it has a "
            f"thousands separator, pass --decimal {'.,'.strip(mark)!r}."
        )
    return mark


def warn_of_twins(kind: str, names: list[str]) -> None:
    """Warn if two names are near-duplicates ("twins"), since they are treated as distinct.

    Near-duplicates differ only in case, in Unicode form, or by a trailing "." or ".0".
    """
    joined = "".join(names)
    if joined.isascii() and "." not in joined and joined in (joined.lower(), joined.upper()):
        return
    text = pc.utf8_lower(pc.utf8_normalize(to_arrow_text(names), "NFKC"))
    folded = pc.replace_substring_regex(text, r"\.0*$", "").dictionary_encode()
    if len(folded.dictionary) < len(names):
        codes = to_numpy(folded.indices)
        a, b = np.flatnonzero(codes == np.bincount(codes).argmax())[:2]
        if names[a] != names[b]:
            warnings.warn(
                f"The {kind} {names[a]!a} and {names[b]!a} differ only in how they are typed, and "
                "are kept apart; if they are one, spell them alike.",
                stacklevel=2,
            )


def sample(table: Table, index: int, rows: int | None = _SAMPLE_ROWS) -> list[str]:
    """The first cells of a column of any type, as trimmed text."""
    return as_texts(table.columns[index][:rows])


def as_texts(column: Any) -> list[str]:
    column = column.cast(pa.string()) if pa.types.is_temporal(column.type) else column
    return ["" if cell is None else str(cell).strip() for cell in column.to_pylist()]


def is_missing(cell: str) -> bool:
    return cell.lower() in _MARKERS


def markers_among(ids: Any) -> list[str]:
    """Those of `ids` that usually mark a missing value, such as NULL.

    "NA" is left out if there are other two-letter codes, as it may then be a country or the like.
    """
    short = pc.unique(ids.filter(to_arrow(to_numpy(pc.binary_length(ids)) < 5))).to_pylist()
    coded = sum(bool(re.fullmatch("[A-Z]{2}", id_)) for id_ in short if len(id_) == 2) > 1
    return [id_ for id_ in short if is_missing(id_) and not (coded and id_ == "NA")]


def missing(table: Table, index: int, markers: bool = True) -> NDArray[np.bool_]:
    """Which cells are null or blank, or, with `markers`, a word such as NULL."""
    column = table.columns[index]
    if is_numeric_type(column.type) or pa.types.is_temporal(column.type):
        return to_numpy(column.is_null(nan_is_null=True))
    trimmed = pc.utf8_trim_whitespace(text(table, index))
    found = markers_among(pc.unique(trimmed)) if markers else [""]
    return to_numpy(pc.is_in(trimmed, to_arrow_text(found).cast(pa.string())))
