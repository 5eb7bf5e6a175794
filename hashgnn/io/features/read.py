"""Choosing the reader of a source of features."""

from pathlib import Path
from typing import Any

from hashgnn.core.errors import FileError
from hashgnn.inputs.arguments import check_choice
from hashgnn.io import formats
from hashgnn.io.features.mappings import from_json, from_mapping
from hashgnn.io.features.tables import read_feature_table
from hashgnn.io.file import File
from hashgnn.io.formats.adjlist import read_attribute_lists
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import Attributes, ParsedGraph
from hashgnn.io.tables.text import is_json_lines

_MATRICES = ("mat", "mtx", "npz", "npy")
FORMATS = ("long", "wide", "json", "lists", *_MATRICES)


def read_features(
    source: Any, edges: ParsedGraph, options: ReadOptions, notes: list[str]
) -> Attributes:
    """Features from a path, a data frame, a dict or a matrix, for the nodes of `edges`."""
    source = File(source) if isinstance(source, Path) else source
    suggested = layout_by_name(source, edges.by_line) if isinstance(source, File) else None
    kind = check_choice("feature_format", options.feature_format or suggested, (*FORMATS, None))
    tabular = kind in ("long", "wide") or (
        kind is None and (isinstance(source, File) or hasattr(source, "columns"))
    )
    if not tabular and (options.feature_columns is not None or options.skip_columns is not None):
        raise FileError(
            "These features are no table, so no columns can be chosen; drop that option."
        )
    if isinstance(source, dict):
        return from_mapping("features", list(source.items()))
    if kind == "json":
        return from_json(source, options, notes)
    if kind == "lists":
        return read_attribute_lists(source, options, notes)
    if kind in _MATRICES or (hasattr(source, "shape") and not hasattr(source, "columns")):
        from hashgnn.io.formats import matrix  # It imports SciPy.

        if not isinstance(source, File):
            return matrix.matrix_attributes(source)
        stored = next(entry for entry in formats.FORMATS if entry.name == kind).module()
        return matrix.features_among(source, stored.matrices(source, options.encoding))
    return read_feature_table(source, kind, edges.ids, options, notes)


def layout_by_name(file: File, by_line: bool) -> str | None:
    """The feature format that a file's suffix implies, or None for a table.

    `by_line` says that line i of the graph file describes node i. A .txt file is then read
    likewise.
    """
    ending = formats.ending(file)
    if ending in ("graphml", "gexf", "gml") or "adjlist" in file.suffixes:
        raise FileError(
            f"{file} is a graph, not a table of features. To use the graph file's own node "
            f"attributes, name them with {flag('feature_columns')} and drop this file."
        )
    if ending in (*_MATRICES, "json") and not is_json_lines(file, file.data):
        return ending
    return "lists" if by_line and ending == "txt" else None
