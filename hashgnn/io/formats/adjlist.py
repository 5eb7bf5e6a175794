"""Text in which each line is a list: adjacency lists, and attribute lists."""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hashgnn.core.errors import FileError
from hashgnn.io.file import File
from hashgnn.io.formats._source import Source
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import Attributes, ParsedGraph, numbered
from hashgnn.io.tables.arrow import to_arrow_text, to_numpy
from hashgnn.io.tables.text import read_text


def read(source: Source) -> ParsedGraph:
    """Read adjacency lists in either of two layouts, which is detected unless `format` is set.

    In "adjlist", each line is a node and then its neighbours. In "lists", line i holds only the
    neighbours of node i.
    """
    path, options, notes, data = source.given, source.options, source.notes, source.text
    data = b"".join(data.split(b"\n", options.skip_rows)[options.skip_rows :])
    # By default "#tag" is an id, except in the comment block that networkx writes at the top.
    comments = rb"\A(#[^\n]*\n)*# [^\n]*\n|^[ \t]*#(?!\S)[^\n]*\n?"
    if options.comment is not None:
        comments = rb"^[ \t]*%s[^\n]*\n?" % re.escape(options.comment.encode() or b"\0")
    words, codes, lines, count = _tokens(re.sub(comments, b"", data, flags=re.MULTILINE))
    starts = np.flatnonzero(np.diff(lines, prepend=-1))
    numbers = np.array(
        [int(w) if w.isdecimal() and len(w) < 11 else count for w in words], np.int64
    )
    fits = numbers[codes] < count
    kind = options.format
    if kind is None:
        led = len(np.unique(codes[starts])) == len(starts)  # No two lines begin alike.
        mirrored = fits.all() and _is_symmetric(lines, numbers[codes])
        in_order = fits.all() and (numbers[codes[starts]] == lines[starts]).all()
        both = led and mirrored and not (in_order or data.startswith(b"#"))
        pairs = len(codes) == 2 * len(starts)  # Two ids a line: perhaps a misnamed edge list.
        if both or (not led and (pairs or not mirrored)):
            raise FileError(
                f"{path} does not show whether a line begins with its own node. Pass "
                f"{flag('format', 'adjlist')} if it does, or 'lists' if line i is about node i."
            )
        kind = "adjlist" if led and not (mirrored and not in_order) else "lists"
    if kind == "adjlist":
        notes.append("a node and its neighbours on each line")
        owners = np.repeat(codes[starts], np.diff(starts, append=len(codes)))
        return ParsedGraph(words, np.delete(np.stack([owners, codes]), starts, axis=1))
    if not fits.all():
        at = int(fits.argmin())
        raise FileError(
            f"{path}, list {lines[at] + 1}: {words[codes[at]]!r} is not a node from 0 to "
            f"{count - 1}; if each line begins with its own node, pass {flag('format', 'adjlist')}."
        )
    notes.append("node i's neighbours on line i")
    return ParsedGraph(numbered(count), np.stack([lines, numbers[codes]]), by_line=True)


def read_attribute_lists(path: File, options: ReadOptions, notes: list[str]) -> Attributes:
    """Line i lists node i's attributes."""
    words, codes, lines, count = _tokens(read_text(path, options.encoding, notes))
    return Attributes(None, words, lines, codes, np.ones(len(codes)), height=count)


def _tokens(data: bytes) -> tuple[list[str], NDArray[Any], NDArray[Any], int]:
    """Split text into tokens at whitespace.

    Returns the distinct tokens, each token's index among them, each token's line, and the number of
    lines.
    """
    whole = to_arrow_text([data.decode().removesuffix("\n")])
    lines = pc.split_pattern(whole, "\n").flatten()
    lists = pc.utf8_split_whitespace(lines)
    filled = pc.binary_length(lists.flatten()).cast(pa.bool_())
    encoded = lists.flatten().filter(filled).dictionary_encode()
    owners = to_numpy(pc.list_parent_indices(lists).filter(filled)).astype(np.int64)
    return (
        encoded.dictionary.to_pylist(),
        to_numpy(encoded.indices),
        owners,
        len(lines) * bool(data),
    )


def _is_symmetric(a: NDArray[Any], b: NDArray[Any]) -> bool:
    return np.array_equal(np.unique(a << 32 | b), np.unique(b << 32 | a))
