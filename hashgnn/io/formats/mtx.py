"""Matrix Market files, whose nodes are numbered from 1."""

import io
from pathlib import Path
from typing import Any

import scipy.io

from hashgnn.io.formats.matrix import graph_among, parsed
from hashgnn.io.options import ReadOptions
from hashgnn.io.parts import EdgeList
from hashgnn.io.tables.text import read_text


def matrices(path: Path, encoding: str | None) -> dict[str, Any]:
    data = read_text(path, encoding, []).strip() + b"\n"
    return parsed(path, ".mtx", lambda: {"": scipy.io.mmread(io.BytesIO(data))})


def read(path: Path, options: ReadOptions, notes: list[str]) -> EdgeList:
    return graph_among(path, matrices(path, options.encoding), options, notes, first=1)
