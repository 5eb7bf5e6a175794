"""Detecting the delimiter and comments of a text table, and normalising it for Arrow.

Normalising empties lines but never removes one, so line numbers stay those of the user's file.
"""

import csv
import re
from collections import Counter

from hashgnn.core.errors import FileError, InputError
from hashgnn.io.file import File
from hashgnn.io.options import flag
from hashgnn.io.tables.text import line_number

NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
SAMPLE_BYTES = 2**18
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_NAMED = {"tab": "\t", "\\t": "\t", "space": " "}
_QUOTED = rb'(?<![^\s,;|])"(?:[^"]|"")*+"'


def split(line: str, delimiter: str) -> list[str]:
    """The trimmed cells of one line. The delimiter " " stands for any run of blanks."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # A cell of over 128 KiB, which Arrow will read.
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def head_lines(data: bytes) -> list[str]:
    """The first lines: any leading comments, and about `SAMPLE_BYTES` more.

    Line breaks inside quoted cells are replaced by spaces.
    """
    start = re.match(rb"(?:[#%][^\n]*\n|\n)*+", data).end()  # type: ignore[union-attr]
    end = data.find(b"\n", start + SAMPLE_BYTES)
    head = data[: end if end >= 0 else len(data)]
    head = re.sub(_QUOTED + rb"(?![^\s,;|])", lambda cell: cell[0].replace(b"\n", b" "), head)
    return head.decode().split("\n")


def find_delimiter(path: File, data: bytes, given: str | None) -> tuple[str, bytes]:
    """The delimiter, detected unless `given`, and the text to parse with it.

    The text loses Excel's `sep=` line, and the dashed line and row count that SQL clients print.
    The delimiter "::" is replaced by a single control character, which Arrow can split on.
    """
    if rule := re.match(rb"[^\n]*\n(---[-+,;|\t ]*)\n", data):  # As SQL clients print a table.
        rest = re.sub(rb"\n\(\d+ rows?( affected)?\)\s*$", b"\n", data[rule.end(1) :])
        data = data[: rule.start(1)] + rest
    if declared := re.match(rb'"?sep=(.)"?[^\w\n]*\n', data):
        given, data = given or declared[1].decode(), data[declared.end() - 1 :]
    if given == "::" or (given is None and _has_double_colons(data)):
        return "\x1f", data.replace(b"::", b"\x1f")
    if given is not None:
        given = _NAMED.get(given, given)
        if len(given) != 1 or not given.isascii() or given in '"\n':
            raise InputError(f"delimiter is {given!r}; pass one character, '::', tab or space.")
        return given, data
    lines = [line for line in head_lines(data) if line.strip(" \t,;|")]
    lines = ([line for line in lines if not re.match(r"\s*[#%]", line)] or lines)[:200]
    fit = {mark: _fit(lines, mark) for mark in ("\t", ";", ",", "|", " ")}
    best = max("\t;,|", key=fit.__getitem__)
    if fit[best] < 0.5 or (best == "\t" and fit[" "] > fit[best]):
        return " ", data
    if best == "," and fit[" "] >= fit[","] and _has_decimal_commas(lines, " "):
        raise _ambiguous(path, lines[-1], "spaces and commas")
    if best == ";" and fit[","] == fit[";"] and not _has_decimal_commas(lines, ";"):
        raise _ambiguous(path, lines[-1], "semicolons and commas")
    return best, data


def normalise_text(path: File, data: bytes, delimiter: str, comment: str | None) -> bytes:
    """Blank the comment lines, and make spacing regular."""
    data = _blank_comments(path, data, delimiter, comment)
    if delimiter == " ":
        if any(odd in data for odd in (b"\t", b"  ", b" \n", b"\n ")) or data != data.strip(b" "):
            data = _outside_quotes(data, rb"[ \t]{2,}|\t", b" ")
            data = data.replace(b" \n", b"\n").replace(b"\n ", b"\n").strip(b" ")
    elif b'"' in data and b" " in data and (b' "' in data or b'" ' in data):
        mark = re.escape(delimiter.encode())
        data = re.sub(rb"(?m)(^|%s) *(\"(?:[^\"]|\"\")*+\") *" % mark, rb"\1\2", data)
    return data


def _has_double_colons(data: bytes) -> bool:
    """Whether the delimiter is "::", as in MovieLens's files.

    IPv6 addresses and C++ names contain "::" too, but then the lines have another delimiter.
    """
    lines = [line for line in head_lines(data)[:200] if line.strip()] if b"::" in data[:999] else []
    counts = {line.count("::") for line in lines}
    if len(counts) != 1 or not all(re.match(r"[^\s,;|:]+::", line) for line in lines):
        return False
    firsts = all(line.partition("::")[0].isdecimal() for line in lines)
    return firsts or all(_fit(lines, mark) < 1 for mark in "\t;,| ")


def _fit(lines: list[str], delimiter: str) -> float:
    """How well a delimiter fits: the largest share of lines with one cell count of 2 or more."""
    sizes = Counter(len(split(line, delimiter)) for line in lines)
    return max((n for size, n in sizes.items() if size > 1), default=0) / max(1, len(lines))


def _has_decimal_commas(lines: list[str], delimiter: str) -> bool:
    """Whether, split this way, every comma falls inside a number."""
    cells = (cell for line in lines for cell in split(line, delimiter) if "," in cell)
    return all(re.fullmatch(r"[+-]?[\d.]+,\d+([eE][+-]?\d+)?", cell) for cell in cells)


def _ambiguous(path: File, line: str, what: str) -> FileError:
    return FileError(
        f"{path} splits evenly at both {what}, as in {line[:60]!r}; "
        f"{path.remedy('save it with tabs between its cells', flag('delimiter'))}."
    )


def _outside_quotes(data: bytes, pattern: bytes, replacement: bytes) -> bytes:
    if b'"' not in data:
        return re.sub(pattern, replacement, data)
    return re.sub(b"(%s)|%s" % (_QUOTED, pattern), lambda m: m[1] or replacement, data)


def _blank_comments(path: File, data: bytes, delimiter: str, comment: str | None) -> bytes:
    """Empty the comment lines, which by default are those that start with # or %.

    A line that could instead be a row whose id starts with that character is kept if such ids occur
    in other columns too. Otherwise it is ambiguous, and an error is raised.
    """
    marks = [b"#", b"%"] if comment is None else [comment.encode()] * bool(comment)
    last = max((data.rfind(mark) for mark in marks), default=-1)
    if last < 0:
        return data
    stop = len(data) if b'"' in data else data.find(b"\n", last) % (len(data) + 1)
    rows = [
        split(line, delimiter) for line in head_lines(data) if not re.match(r"\s*([#%]|$)", line)
    ]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else None
    numeric = bool(rows) and all(NUMBER.fullmatch(row[0]) for row in rows[1:] or rows)
    in_ids = re.search(rb"[^\s#%%]%s *[#%%]\w" % re.escape(delimiter.encode()), data[:stop])

    def replace(match: re.Match[bytes]) -> bytes:
        if match[1]:
            return match[1]
        line = match[0].decode().strip()
        cells = split(line, delimiter)
        like_a_row = (
            re.match(r"[#%][^\s#%]", line) and width in (None, len(cells)) and all(cells[:2])
        )
        if comment is not None or not like_a_row or (numeric and not _SHEET_ERROR.match(line)):
            return b""
        if in_ids:
            return match[0]
        raise FileError(
            f"{path}, line {line_number(data, match.start())}: {line[:60]!r} may be a comment or "
            f"a row. Pass {flag('comment', repr(line[0]))} to skip such lines, or '' to keep them."
        )

    pattern = rb"(?m)(%s)|^[ \t]*(?:%s)[^\n]*" % (_QUOTED, b"|".join(map(re.escape, marks)))
    return re.sub(pattern, replace, data[:stop]) + data[stop:]
