"""Reading a table's cells as times."""

import datetime
import itertools
import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hashgnn.core.errors import FileError
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.tables import cells
from hashgnn.io.tables.arrow import to_numpy
from hashgnn.io.tables.table import Table

_DATES = ["%Y/%m/%d", "%y/%m/%d", "%y-%m-%d", "%Y-%m", "%m/%Y", "%b %Y", "%b %d, %Y"]
_DATES += [
    start + year
    for start in ("%d.%m.", "%d/%m/", "%m/%d/", "%d-%m-", "%m-%d-", "%d %b ", "%d-%b-")
    for year in ("%Y", "%y")
]
# Date formats that also parse as numbers, but would then sort in the wrong order.
_DIGITS = {r"\d{7,8}": ("%d%m%Y", "%m%d%Y"), r"\d{5,6}": ("%m%Y",), r"\d\d?\.\d{4}": ("%m.%Y",)}
_CLOCKS = "", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p"


def times(table: Table, index: int, options: ReadOptions) -> NDArray[Any]:
    """A column of numbers as int64 or float64, or of dates as float64 seconds since 1970."""
    column = table.columns[index]
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        if column.null_count:
            raise table.error(int(to_numpy(column.is_null()).argmax()), "the time is missing.")
        return _seconds(column, getattr(column.type, "tz", None))
    if options.time_format is None:
        _refuse_dates_as_numbers(table, index)
    if options.time_format == "number" or (
        options.time_format is None and cells.numeric_share(table, index) > 0.5
    ):
        values = cells.numbers(table, index, options.decimal)
        if not pa.types.is_floating(column.type) and (values == values.round()).all():
            try:  # Nanoseconds since 1970 are more than a float holds.
                return to_numpy(pc.utf8_trim_whitespace(cells.text(table, index)).cast(pa.int64()))
            except pa.ArrowInvalid:
                pass
        return values
    text = pc.utf8_trim_whitespace(cells.text(table, index))
    for zone in (None, "UTC") if options.time_format is None else ():
        try:
            return _seconds(text.cast(pa.timestamp("ns", zone)), zone)
        except pa.ArrowInvalid:
            continue
    encoded = text.dictionary_encode().combine_chunks()
    codes = to_numpy(encoded.indices)
    return _written(table, index, encoded.dictionary.to_pylist(), codes, options.time_format)[codes]


def is_date(cell: str) -> bool:
    """Whether it is written as a date or a time of day, and is no plain number."""
    if len(cell) > 40 or not re.search(r"\d[-/:]\d|\d\.\d+\.\d|\w[ -]\d\d", cell):
        return False
    patterns = ["ISO", "%H:%M", "%H:%M:%S", *(d + c for d in _DATES for c in _CLOCKS)]
    return bool(_date(cell, patterns))


def _refuse_dates_as_numbers(table: Table, index: int) -> None:
    """Raise an error if a numeric column looks like dates in a `_DIGITS` format, like 06022021."""
    texts = [*{*cells.sample(table, index)} - {""}]

    def fits(pattern: str) -> bool:
        return all((date := _date(text, [pattern])) and 1900 < date.year < 2100 for text in texts)

    for shape, patterns in _DIGITS.items() if texts else ():
        fitting = [*filter(fits, patterns)] if all(re.fullmatch(shape, t) for t in texts) else []
        if fitting and not (fits("%Y%m%d") or fits("%Y%m")):
            raise FileError(
                f"{table.label}: {min(texts)!r} in {table.title(index)} looks like a date, and as "
                "a number would be out of order. If it is one, pass "
                f"{flag('time_format', ' or '.join(map(repr, fitting)))}. "
                "If not, pass --time-format number."
            )


def _seconds(column: Any, zone: str | None) -> NDArray[Any]:
    return to_numpy(column.cast(pa.timestamp("us", zone), safe=False).cast(pa.int64())) / 1e6


def _written(
    table: Table, index: int, texts: list[str], codes: NDArray[Any], given: str | None
) -> NDArray[Any]:
    """Parse distinct date strings into seconds since 1970, with the format that fits them all.

    Raises an error if no format fits, or if two fit and disagree. `codes` has each row's index into
    `texts`, to locate the error.
    """
    styles = [(given,)] if given else [("ISO",), *([d + c for c in _CLOCKS] for d in _DATES)]
    readings = {style[0]: _read_while_possible(texts, list(style)) for style in styles}
    whole = {name: found for name, found in readings.items() if len(found) == len(texts)}
    if not whole:
        stuck = max(map(len, readings.values()))
        problem = (
            "is no date like those above it; mend it"
            if stuck
            else f"is not read as a time; give its strptime format with {flag('time_format')}"
        )
        row = int((codes == stuck).argmax())
        raise table.error(row, f"{table.title(index)} holds {texts[stuck]!r}, which {problem}.")
    (name, found), *rivals = whole.items()
    for other, different in rivals:
        if different != found:
            text = next(t for t, a, b in zip(texts, found, different, strict=True) if a != b)
            clock = next(c for c in _CLOCKS if _read_while_possible([text], [name + c]))
            raise FileError(
                f"{table.label}: {text!r} in {table.title(index)} can be read as two "
                f"dates; pass {flag('time_format', repr(name + clock))}, or {other + clock!r}."
            )
    return np.array(found, np.float64)


def _read_while_possible(texts: list[str], patterns: list[str]) -> list[float]:
    """Parse `texts` into seconds since 1970, stopping at the first that fits no pattern.

    Dates with no time zone are taken as UTC. It also stops where dates with and without a zone mix.
    """
    dates = list(itertools.takewhile(bool, (_date(text, patterns) for text in texts)))
    alike = itertools.takewhile(lambda date: bool(date.tzinfo) == bool(dates[0].tzinfo), dates)
    return [date.replace(tzinfo=date.tzinfo or datetime.UTC).timestamp() for date in alike]


def _date(text: str, patterns: list[str]) -> Any:
    """Parse with the first pattern that fits, and move it to the front. None if none fits."""
    if len(text) % 2 and text.isdecimal():  # A spreadsheet drops the zero of 06022021.
        text = "0" * patterns[0].startswith(("%d", "%m")) + text
    for place, pattern in enumerate(patterns):
        try:
            if pattern == "ISO":
                return datetime.datetime.fromisoformat(text.replace(" UTC", "Z"))
            date = datetime.datetime.strptime(text, pattern)
        except ValueError:
            continue
        patterns.insert(0, patterns.pop(place))  # The next one is likely written the same way.
        return date
    return None
