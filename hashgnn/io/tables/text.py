"""From a file's bytes to UTF-8 text. Every text reader starts here."""

import codecs
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.core.limits import limit, over_limit
from hashgnn.io.file import File, opened
from hashgnn.io.options import flag

_MARKS = {  # Byte-order marks. UTF-32 is first, as its little-endian one begins like UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Arguments of `bytes.translate` that map opening brackets to 1 and closing ones to -1, and drop all
# other bytes. The cumulative sum is then the nesting depth.
_BRACKETS = bytes.maketrans(b"[{]}", b"\1\1\xff\xff"), bytes(set(range(256)) - set(b"[{]}"))


def read_text(path: File | Path, encoding: str | None, notes: list[str]) -> bytes:
    """The file as UTF-8 with no byte-order mark and with LF line ends."""
    file = opened(path)
    if file.text is None:
        file.text = _decoded(file, encoding, notes)
    return file.text


def _decoded(path: File, encoding: str | None, notes: list[str]) -> bytes:
    data = path.data
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _guess_encoding(path, data, notes)
    if encoding is not None:
        try:
            data = data.decode(encoding).replace("\ufeff", "").encode()
        except (UnicodeError, LookupError) as error:
            raise FileError(
                f"{path} is not {encoding} text ({error}); "
                f"name its encoding with {flag('encoding')}."
            ) from error
    if b"\0" in data:
        raise FileError(
            f"{path}, line {line_number(data, data.index(0))}: a NUL byte shows that this is not "
            f"plain text; {path.remedy('export it as CSV', flag('format'))}."
        )
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # The end-of-file mark of DOS.


def line_number(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1


def _guess_encoding(path: File, data: bytes, notes: list[str]) -> str | None:
    """The encoding of a file with no byte-order mark, or None if it needs no decoding."""
    head = data[:4096]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2 and head.count(0) < len(high_bytes) * 1.1:
            return name
    if data.isascii() or b"\0" in head:
        return None
    try:
        data.decode()
    except UnicodeDecodeError as error:
        # Rule out Windows-1252 by four non-ASCII bytes in a row, a valid UTF-8 sequence, or a byte
        # that it leaves undefined.
        if re.search(rb"[\x80-\xff]{4}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", data):
            raise FileError(
                f"{path}, line {line_number(data, error.start)}: the text is neither UTF-8 nor "
                f"Windows-1252; name its encoding with {flag('encoding')}."
            ) from error
        notes.append(f"{path.path.name} read as Windows-1252")
        return "cp1252"
    return "utf-8"


def check_lines(file: File, data: bytes) -> None:
    """Raise an error if any line is longer than the `LINE_BYTES` limit."""
    longest, start = limit("LINE_BYTES"), 0
    while len(data) - start > longest:
        end = data.rfind(b"\n", start, start + longest + 1)
        if end < 0:
            raise over_limit("LINE_BYTES", f"{file}, line {line_number(data, start)} has", "bytes")
        start = end + 1


def is_json_lines(file: File, data: bytes) -> bool:
    """Whether the suffix says so, or line 1 is a whole JSON object and line 2 starts another."""
    return file.ending in ("jsonl", "ndjson") or bool(re.match(rb'\s*\{\s*".*\} *\n\s*\{', data))


def read_json(
    file: File, encoding: str | None, notes: list[str], by_line: bool = False, **hooks: Any
) -> Any:
    """Parse a JSON file, within the limit on nesting depth. `hooks` go to `json.JSONDecoder`.

    With `by_line`, parse JSON Lines into a dict from each non-empty line's number to its value.
    """
    data = read_text(file, encoding, notes)
    marks = re.sub(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', b"", data).translate(*_BRACKETS)
    if np.frombuffer(marks, np.int8).cumsum(dtype=np.int32).max(initial=0) > limit("DEPTH"):
        raise over_limit("DEPTH", f"{file} is nested to", "levels")
    found, decode = {}, json.JSONDecoder(**hooks).decode
    try:
        for number, part in enumerate(data.decode().split("\n") if by_line else [data.decode()]):
            if part.strip() or not by_line:
                found[number + 1] = decode(part)
        return found if by_line else found[1]
    except json.JSONDecodeError as error:
        line = number + error.lineno
        raise FileError(f"{file}, line {line}: {error.msg}; mend the JSON.") from error
    except (RecursionError, ValueError) as error:
        raise FileError(f"{file} is more than Python parses ({error}); mend the JSON.") from error
