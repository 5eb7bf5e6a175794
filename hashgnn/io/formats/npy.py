"""NumPy's .npy files."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from hashgnn.io.formats.matrix import graph_among, parsed
from hashgnn.io.options import ReadOptions
from hashgnn.io.parts import EdgeList
from hashgnn.io.tables.text import read_bytes


def matrices(path: Path, encoding: str | None) -> dict[str, Any]:
    data = io.BytesIO(read_bytes(path))
    return parsed(path, ".npy", lambda: {"": np.load(data, allow_pickle=False)})


def read(path: Path, options: ReadOptions, notes: list[str]) -> EdgeList:
    return graph_among(path, matrices(path, options.encoding), options, notes)
