"""MATLAB files, which may hold features and labels beside the graph."""

import io
from typing import Any

import scipy.io

from hashgnn.core.errors import FileError
from hashgnn.io.file import File
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.matrix import graph_among, parsed
from hashgnn.io.parts import ParsedGraph


def matrices(path: File, encoding: str | None) -> dict[str, Any]:
    data = path.data
    if data.startswith(b"MATLAB 7.3"):
        raise FileError(f"{path} is a version 7.3 .mat file; save it again with save(..., '-v7').")
    return parsed(path, ".mat", lambda: scipy.io.loadmat(io.BytesIO(data)))


def read(source: Source) -> ParsedGraph:
    return graph_among(source, matrices(source.given, source.options.encoding))
