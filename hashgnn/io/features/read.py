"""Choosing the reader of a source of features."""

from pathlib import Path
from typing import Any

from hashgnn.inputs.arguments import check_choice
from hashgnn.io import formats
from hashgnn.io.features.mappings import from_mapping, read_json
from hashgnn.io.features.tables import read_feature_table
from hashgnn.io.formats.adjlist import read_attribute_lists
from hashgnn.io.options import ReadOptions
from hashgnn.io.parts import Attributes

_MATRICES = ("mat", "mtx", "npz", "npy")
FORMATS = ("long", "wide", "json", "lists", *_MATRICES)


def read_features(source: Any, by_line: bool, options: ReadOptions, notes: list[str]) -> Attributes:
    """Features from a path, a data frame, a dict or a matrix.

    With `by_line`, line i of the edge file was about node i, so that of a .txt file is too.
    """
    suggested = _kind(source, by_line) if isinstance(source, Path) else None
    kind = check_choice("feature_format", options.feature_format or suggested, (*FORMATS, None))
    if isinstance(source, dict):
        return from_mapping("features", list(source.items()))
    if kind == "json":
        return read_json(source, options, notes)
    if kind == "lists":
        return read_attribute_lists(source, options, notes)
    if kind in _MATRICES or (hasattr(source, "shape") and not hasattr(source, "columns")):
        from hashgnn.io.formats import matrix  # It imports SciPy.

        if not isinstance(source, Path):
            return matrix.matrix_attributes(source)
        stored = next(entry for entry in formats.FORMATS if entry.name == kind).module()
        return matrix.features_among(source, stored.matrices(source, options.encoding))
    return read_feature_table(source, kind, options, notes)


def _kind(path: Path, by_line: bool) -> str | None:
    """The layout that a file's name gives away."""
    if (ending := formats.ending(path)) in (*_MATRICES, "json", "graphml"):
        return ending
    if ".adjlist" in map(str.lower, path.suffixes):
        return "adjlist"
    return "lists" if by_line and str(path).endswith((".txt", ".txt.gz")) else None
