"""NumPy's .npy files."""

import io
from typing import Any

import numpy as np

from hashgnn.io.file import File
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.matrix import graph_among, parsed
from hashgnn.io.parts import ParsedGraph


def matrices(path: File, encoding: str | None) -> dict[str, Any]:
    data = io.BytesIO(path.data)
    return parsed(path, ".npy", lambda: {"": np.load(data, allow_pickle=False)})


def read(source: Source) -> ParsedGraph:
    return graph_among(source, matrices(source.given, source.options.encoding))
