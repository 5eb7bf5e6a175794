"""From a file's bytes to UTF-8 text. Every text reader starts here."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from hashgnn.core.errors import FileError
from hashgnn.io.options import flag

_MARKS = {  # UTF-32 comes first, as its little-endian mark begins like UTF-16's.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path) -> bytes:
    """The contents of a file, unpacked if it is gzipped."""
    try:
        data = path.read_bytes()
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FileError(f"{path} is cut off or damaged ({error}); copy it again.") from error
    except OSError as error:
        raise FileError(f"{path} cannot be read ({error.strerror}); check the path.") from error


def read_text(path: Path, encoding: str | None, notes: list[str]) -> bytes:
    """The file as UTF-8 with no byte-order mark and with LF line ends."""
    data = read_bytes(path)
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
            f"plain text; export it as CSV, or use {flag('format')}."
        )
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a")  # The end-of-file mark of DOS.


def line_number(data: bytes, offset: int) -> int:
    return data.count(b"\n", 0, offset) + 1


def _guess_encoding(path: Path, data: bytes, notes: list[str]) -> str | None:
    """The encoding of a file with no mark, or None if it can be used as it is."""
    head = data[:4096]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(high_bytes) / 2 and head.count(0) < len(high_bytes) * 1.1:
            return name
    if data.isascii() or b"\0" in head:
        return None
    try:
        data.decode()
    except UnicodeDecodeError as error:
        # Western text has few accented letters in a row, and they never spell UTF-8 by chance.
        if re.search(rb"[\x80-\xff]{4}|[\xc2-\xdf][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", data):
            raise FileError(
                f"{path}, line {line_number(data, error.start)}: the text is neither UTF-8 nor "
                f"Windows-1252; name its encoding with {flag('encoding')}."
            ) from error
        notes.append(f"{path.name} read as Windows-1252")
        return "cp1252"
    return "utf-8"
