"""Inferring what a column holds (ids, times, quantities and so on) from its name and a sample.

The readers of edges, features and labels all use this.
"""

import itertools
import re
from collections.abc import Callable
from enum import StrEnum
from functools import cached_property

import pyarrow as pa

from hashgnn.io.tables import cells, lists, names
from hashgnn.io.tables.table import Table
from hashgnn.io.tables.times import is_date

SAMPLE_ROWS = 20_000
_RUN = 1000  # The sample is runs of consecutive rows, spread over the table.
_FEW = 20  # A small category has at most this many values, with three rows for each on average.
_WORDS = 5  # Free text has at least this many words in a cell on average.
_WHOLE = re.compile(r"\d+(\.0+)?")
# Seconds since 1970, from 1989 to 2039, perhaps with milliseconds or less; and dates as YYYYMMDD.
_STAMP = re.compile(r"([6-9]|1\d|2[01])\d{8}((\d{3}){0,3}|\.\d+)|(19|20)\d\d[01]\d[0-3]\d")


class Kind(StrEnum):
    """What a column holds. The values are the words shown to the user."""

    IDENTIFIER = "identifier"
    ROW_NUMBER = "row number"
    TIME = "date or time"
    QUANTITY = "quantity"
    CATEGORY = "small category"
    TEXT = "free text"
    LIST = "list"


_DECLARED = {"float": Kind.QUANTITY, "token_seq": Kind.LIST, "float_seq": Kind.LIST}


class Profile:
    """The inferred `Kind` of one column, and the sample that it is based on.

    Attributes:
        cells: The sampled cells, as trimmed text.
        values: The distinct sampled cells that are not missing.
        numeric: Whether nearly all the values are numbers.
        sure: Whether the kind follows from the column's name, its type or the format of its cells.
            Otherwise it rests on statistics alone, and a column of node ids can have any.
        stated: The kind that the name, the type or a date format gives, if any.
        separator: What separates the entries, if the cells are lists written as text.
    """

    def __init__(self, table: Table, index: int, rows: int = SAMPLE_ROWS) -> None:
        column, self.index, self.title = table.columns[index], index, table.title(index)
        self.name, self.type = table.names[index] if table.names else "", column.type
        if len(column) > rows > _RUN:
            runs, last = rows // _RUN, len(column) - _RUN
            parts = (column.slice(i * last // (runs - 1), _RUN).chunks for i in range(runs))
            column = pa.chunked_array([*itertools.chain(*parts)])
        self.cells = cells.as_texts(column[:rows])
        self.values = [cell for cell in dict.fromkeys(self.cells) if not cells.is_missing(cell)]
        self.numeric = self._most(cells.WRITTEN_NUMBER.fullmatch)
        self.separator = " " if names.declared_type(self.name).endswith("_seq") else None
        if not self.separator and any(len(value) > 2 for value in self.values):
            self.separator = lists.separator(self.cells[:_RUN])
        self.stated = self._by_name_or_spelling()
        self.kind, self.sure = (self.stated, True) if self.stated else self._by_statistics()

    @cached_property
    def pool(self) -> set[str]:
        return {*self.values}

    @property
    def repeats(self) -> bool:
        return len({*self.cells}) < len(self.cells)

    def overlap(self, other: "Profile") -> float:
        """The Jaccard similarity of two columns' values."""
        return len(self.pool & other.pool) / max(1, len(self.pool | other.pool))

    def links_to(self, other: "Profile") -> bool:
        """Whether two columns look like the sources and targets of edges within one node set.

        Such columns share most of their values, but are rarely equal within a row.
        """
        if self.overlap(other) < 0.5:
            return False
        return sum(map(str.__eq__, self.cells, other.cells)) <= len(self.cells) / 50

    def is_twin_of(self, other: "Profile") -> bool:
        """Whether two columns map one to one ("twins"), as a code and a name for one thing do."""
        pairs = len({*zip(self.cells, other.cells, strict=True)})
        keys = bool(self.name) and pairs > _FEW and not self.overlap(other)
        # Few distinct pairs can be one to one by accident, so they must also repeat.
        most = len(self.cells) / (1 if keys else 2)
        return 2 < pairs == len({*self.cells}) == len({*other.cells}) <= most and not self.links_to(
            other
        )

    def _most(self, test: Callable[[str], object], count: int = _RUN) -> bool:
        """Whether at least 95% of the first `count` values pass `test`, which allows for typos."""
        passed = [bool(test(value)) for value in self.values[:count]]
        return sum(passed) >= 0.95 * len(passed) > 0

    def _by_name_or_spelling(self) -> Kind | None:
        words, is_id = names.words(self.name) or [""], names.is_id(self.name)
        if pa.types.is_nested(self.type):
            return Kind.LIST
        counter = self.name and names.ROW_NUMBERS.fullmatch("".join(words)) and self._counts_up()
        if counter or words == ["unnamed", "0"]:  # As pandas calls the index that it wrote.
            return Kind.ROW_NUMBER
        if names.CATEGORIES.fullmatch(words[-1]) or names.RELATIONS.fullmatch("".join(words)):
            return Kind.CATEGORY
        if is_id:
            return None if self.separator or self._counts_up() else Kind.IDENTIFIER
        timed = self.numeric and any(map(names.TIMES.fullmatch, words))
        if timed or pa.types.is_temporal(self.type) or self._most(is_date, _FEW):
            return Kind.TIME
        if any(map(names.QUANTITIES.fullmatch, words)) and self._most(cells.MEASURE.fullmatch):
            return Kind.QUANTITY
        return _DECLARED.get(names.declared_type(self.name))

    def _by_statistics(self) -> tuple[Kind, bool]:
        """The kind that the sampled values suggest, and whether it is `sure`."""
        if self.separator:
            return Kind.LIST, False
        if self._most(_STAMP.fullmatch):
            return Kind.TIME, False
        if self.numeric and not self._most(_WHOLE.fullmatch):  # Some ids are negative.
            fractions = sum(bool(re.search(r"[.,]\d*[1-9]", value)) for value in self.values)
            return Kind.QUANTITY, fractions > len(self.values) / 3
        if self._counts_up():
            return Kind.ROW_NUMBER, False
        if len(self.values) <= min(_FEW, len(self.cells) / 3):
            return Kind.CATEGORY, False
        if sum(value.count(" ") + 1 for value in self.values) >= _WORDS * len(self.values):
            return Kind.TEXT, False
        return Kind.IDENTIFIER, not self.numeric

    def _counts_up(self) -> bool:
        """Whether the cells are strictly increasing whole numbers."""
        if not 2 < len(self.values) == len(self.cells) or not all(map(str.isdecimal, self.values)):
            return False
        return all((len(a), a) < (len(b), b) for a, b in itertools.pairwise(self.values))


def profiles(table: Table, indices: list[int]) -> list[Profile]:
    """Profile several columns, and correct their kinds by comparing them.

    The source and target columns of edges share values. So a column that looked like something else
    becomes an identifier if it shares values with another.
    """
    found = [Profile(table, index) for index in indices]
    kinds = [column.kind for column in found]
    for (i, a), (j, b) in itertools.permutations(enumerate(found[:_FEW]), 2):
        if kinds[i] is Kind.ROW_NUMBER and not a.sure:  # Each node has one row, as in a tree.
            alike = kinds[j] in (Kind.IDENTIFIER, Kind.ROW_NUMBER) and a.overlap(b) >= 0.25
        elif i + j == 1 and kinds[i] is kinds[j]:  # The nodes are dates, or have names like 1.2.
            alike = a.overlap(b) > 0 and kinds.count(Kind.IDENTIFIER) < 2
        else:  # There are only a few nodes.
            alike = kinds[i] is Kind.CATEGORY and not a.sure and len(a.pool) > 2 and a.links_to(b)
        if alike and kinds[i] is not Kind.LIST:
            a.kind, a.sure = Kind.IDENTIFIER, not a.numeric
    return found
