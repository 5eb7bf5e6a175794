"""Matrix Market files, whose nodes are numbered from 1."""

import io
import re
from typing import Any

import scipy.io

from hashgnn.io.file import File
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.matrix import graph_among, parsed
from hashgnn.io.parts import ParsedGraph
from hashgnn.io.tables.text import read_text


def matrices(path: File, encoding: str | None) -> dict[str, Any]:
    data = read_text(path, encoding, []).strip() + b"\n"
    data = re.sub(rb"(?i)\A%+ *MatrixMarket", b"%%MatrixMarket", data)
    return parsed(path, ".mtx", lambda: {"": scipy.io.mmread(io.BytesIO(data))})


def read(source: Source) -> ParsedGraph:
    return graph_among(source, matrices(source.given, source.options.encoding), first=1)
