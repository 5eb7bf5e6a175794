"""`Source`: what the formats' recognisers and readers are given."""

from functools import cached_property
from typing import Any

from hashgnn.core.errors import FileError
from hashgnn.io.file import File
from hashgnn.io.formats._ends import Roles, choose_roles
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.tables import names
from hashgnn.io.tables.header import settle_header
from hashgnn.io.tables.read import read_table
from hashgnn.io.tables.table import Table
from hashgnn.io.tables.text import read_text

_HEAD = 2**16


class Source:
    """A graph to read, as a `File` or an object in memory, with lazily cached views of it.

    Attributes:
        given: The `File`, the object, or a data set's name as a `Path`.
        notes: Remarks on how it was read. Readers append to it, and it is logged at the end.
    """

    def __init__(self, given: Any, options: ReadOptions, notes: list[str]) -> None:
        self.given, self.options, self.notes = given, options, notes
        self.is_file = isinstance(given, File)
        self._failure: FileError | None = None

    def __str__(self) -> str:
        return str(self.given) if self.is_file else "The data frame"

    def ends_in(self, *endings: str) -> bool:
        return self.is_file and self.given.ending in endings

    @property
    def text(self) -> bytes:
        return read_text(self.given, self.options.encoding, self.notes)

    @cached_property
    def head(self) -> str:
        """The start of a text file, or "" for anything else."""
        if not self.is_file or self.given.data.startswith(
            (b"PK\3\4", b"PAR1", b"\x93NUMPY", b"MATLAB")
        ):
            return ""
        try:
            return self.text[:_HEAD].decode(errors="ignore").lstrip()
        except FileError:  # XML names its own encoding.
            return self.given.data[:_HEAD].decode("latin-1") * self.given.data.startswith(b"<")

    def lines(self, comments: str = "") -> list[tuple[int, str]]:
        """The trimmed lines with their numbers, without the empty ones and the comments."""
        marks = tuple(comments) if self.options.comment is None else (self.options.comment or "\n",)
        trimmed = enumerate(map(str.strip, self.text.decode().split("\n")), 1)
        return [(number, line) for number, line in trimmed if line and not line.startswith(marks)]

    def error(self, number: int, line: str, problem: str) -> FileError:
        return FileError(f"{self}, line {number}: {line[:60]!r} {problem}; mend it.")

    @cached_property
    def rows(self) -> Table:
        """The source as a table, before header detection. A failure is cached too."""
        if self._failure is None:
            try:
                return read_table(self.given, self.options, self._known, self.notes)
            except FileError as error:
                self._failure = error
        raise self._failure

    @cached_property
    def table(self) -> Table:
        """The source as an edge table, with its header, if any, taken as the column names."""
        header = True if self._named and self.options.header is None else self.options.header
        if len(self.rows.columns) < 2:
            raise FileError(
                f"{self.rows.label} has one column, and an edge needs two; "
                f"name what separates them with {flag('delimiter')}."
            )
        return settle_header(self.rows, header, "header", self._known, self.notes)

    @cached_property
    def roles(self) -> Roles:
        return choose_roles(self.table, self.options)

    def unnamed_ends(self) -> Table | None:
        """`table`, or None if the source is not a table or its header names an endpoint."""
        table = self.attempt("table")
        return None if table and any(map(table.named, names.ENDS)) else table

    def attempt(self, view: str) -> Table | None:
        """The property `view`, "rows" or "table", or None if the source cannot be read so."""
        try:
            return getattr(self, view) if self.is_file or hasattr(self.given, "columns") else None
        except FileError:
            return None

    @property
    def _named(self) -> set[str]:
        """The column names that the user gave in the options, simplified."""
        options = self.options
        chosen = options.source, options.target, options.weight, options.time
        return {names.simplified(c) for c in chosen if isinstance(c, str) and not c.isdecimal()}

    @property
    def _known(self) -> str:
        """A regular expression for the column names that suggest a header row."""
        return "|".join([names.EDGE_HEADER, *self._named])
