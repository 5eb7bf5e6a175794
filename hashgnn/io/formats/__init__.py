"""The graph formats: a module for each, the `FORMATS` table, and format detection.

Each format's module has `read(source) -> ParsedGraph`. Those that need a large package are imported
only when they are used. Modules that start with an underscore hold shared code.
"""

import importlib
import re
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from hashgnn.core.errors import FileError, InputError
from hashgnn.inputs.arguments import suggest
from hashgnn.io.datasets.pyg_sets import NODE_SETS
from hashgnn.io.file import File
from hashgnn.io.formats import (
    _ambiguity,
    dimacs,
    edgelist,
    grid,
    groups,
    metis,
    neo4j,
    ntriples,
    pajek,
)
from hashgnn.io.formats._source import Source
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.tables.text import is_json_lines

Recogniser = Callable[[Source], bool]
_WEIGHT, _VALUES, _COLUMNS = ("weight",), ("weight", "time"), ("source", "target", "weight", "time")
_REFUSED = "xls|ods|pt|pkl|pickle|gpickle|sketch|7z|rar|dot|gv|ttl"
TABLE_READERS = "edge_table", "grid", "groups"


class Format(NamedTuple):
    """One input format, with how to detect it and how to read it.

    Attributes:
        name: Its name for the `format` option and in messages.
        recognises: Tests whether a source is in this format.
        reader: The name of the module in this package that reads it.
        columns: Which of the options `source`, `target`, `weight` and `time` it accepts.
        by_name: Whether the `format` option may select it.
        layout: Whether it could also be read as a plain table. If so, it is not detected when the
            user gives `source` or `target`.
    """

    name: str
    recognises: Recogniser
    reader: str
    columns: tuple[str, ...] = ()
    by_name: bool = True
    layout: bool = False

    def module(self) -> ModuleType:
        return importlib.import_module(f"{__name__}.{self.reader}")


def ending(file: File) -> str:
    """The file's last suffix. Raises `FileError` for a known unsupported one, such as .pkl."""
    if re.fullmatch(_REFUSED, file.ending):
        raise FileError(f"{file}: .{file.ending} files are not read; export it as CSV or Parquet.")
    return file.ending


def _shows(*endings: str, start: str | None = None) -> Recogniser:
    """A recogniser that matches a file's suffix, or the regular expression `start` on its text."""
    return lambda source: source.ends_in(*endings) or bool(start and re.match(start, source.head))


def _xml(root: str) -> str:
    """A regular expression for the start of an XML document with this root element."""
    return rf"(?s)(?:<[?!][^>]*>|<!--.*?-->|\s)*+<(?:\w+:)?{root}[\s>]"


def _has(attribute: str) -> Recogniser:
    return lambda source: hasattr(source.given, attribute)


def _is_matrix(source: Source) -> bool:
    return hasattr(source.given, "tocoo") or isinstance(source.given, np.ndarray)


def _is_listed(source: Source) -> bool:
    """Whether the source is a collection of pairs, a tensor or a PyG data object."""
    return isinstance(source.given, list | tuple | set | Tensor) or hasattr(
        source.given, "node_stores"
    )


def _is_adjlist(source: Source) -> bool:
    return source.is_file and "adjlist" in source.given.suffixes


def _is_json(source: Source) -> bool:
    shown = _shows("json", "cyjs", start=r'\{\s*"\w+"\s*:')(source)
    return shown and not is_json_lines(source.given, source.text)


def _is_matrix_market(source: Source) -> bool:
    """Some edge lists have the banner, but no line of sizes. They are read as tables."""
    if not re.match(r"(?i)%+ *MatrixMarket", source.head):
        return False
    sizes, *entries = [line.split() for line in re.findall(r"(?m)^ *[^%\s].*", source.head)] or [[]]
    if "coordinate" not in source.head.partition("\n")[0].lower() or not entries:
        return True
    whole = len(sizes) == 3 and all(re.fullmatch(r"\d{1,18}", size) for size in sizes)
    return whole and (sizes[0] == sizes[1] or int(sizes[2]) >= len(entries))


def _is_table(source: Source) -> bool:
    return source.is_file or hasattr(source.given, "columns")


def _never(source: Source) -> bool:
    return False


# Run before a source is read as a plain edge table by default. Each returns a reason why it may be
# something else, or None.
_AMBIGUITY_CHECKS = (
    _ambiguity.ragged,
    grid.ambiguity,
    _ambiguity.molecules,
    _ambiguity.counts_first,
    groups.ambiguity,
)
# In order of priority: the first format that recognises a source reads it.
FORMATS = (
    Format("dataset", lambda source: isinstance(source.given, Path), "dataset", by_name=False),
    Format("networkx", _has("is_multigraph"), "networkx_graph", _WEIGHT, by_name=False),
    Format("tensors", _is_listed, "tensors", _WEIGHT, by_name=False),
    Format("array", _is_matrix, "matrix", by_name=False),
    Format("mat", _shows("mat"), "mat"),
    Format("npz", _shows("npz"), "npz"),
    Format("npy", _shows("npy"), "npy", by_name=False),
    Format("mtx", _is_matrix_market, "mtx"),
    Format("graphml", _shows("graphml", start=_xml("graphml")), "graphml", _WEIGHT),
    Format("gexf", _shows("gexf", start=_xml("gexf")), "gexf", _WEIGHT),
    Format(
        "gml", _shows("gml", start=r"(?:(?:Creator|Version|#).*\s+)*+graph\s*\["), "gml", _WEIGHT
    ),
    Format("json", _is_json, "node_link", _WEIGHT),
    Format("graph6", _shows("g6", "s6", start=r">>(graph|sparse)6<<"), "graph6"),
    Format("pajek", pajek.recognises, "pajek", _WEIGHT),
    Format("dimacs", dimacs.recognises, "dimacs", _WEIGHT, layout=True),
    Format("ntriples", ntriples.recognises, "ntriples", layout=True),
    Format("sif", _shows("sif"), "sif", layout=True),
    Format("edgelist", edgelist.recognises, "edgelist", _VALUES, layout=True),
    Format("adjlist", _is_adjlist, "adjlist"),
    Format("lists", _never, "adjlist"),  # The adjlist reader detects this variant itself.
    Format("metis", metis.recognises, "metis", _WEIGHT, layout=True),
    Format("neo4j", neo4j.recognises, "neo4j", _VALUES, layout=True),
    Format("matrix", grid.recognises, "grid", layout=True),
    Format("triples", _never, "edge_table", _COLUMNS),
    Format("groups", _never, "groups", _COLUMNS),
    Format("parquet", _never, "edge_table", _COLUMNS),  # `read_table` detects Parquet and .xlsx.
    Format("table", _is_table, "edge_table", _COLUMNS),
)
NAMED = {entry.name: entry for entry in FORMATS if entry.by_name}


def _recognise(source: Source) -> Format:
    """Detect the format. Raises `FileError` for a table that may not be an edge list."""
    told = source.options.source is not None or source.options.target is not None
    if source.is_file:
        ending(source.given)
    found = next((f for f in FORMATS if not (told and f.layout) and f.recognises(source)), None)
    if found is None:
        raise InputError(
            f"The graph is a {type(source.given).__name__}; "
            "pass a path, a PyG or networkx graph, a matrix, a data frame or a list of pairs."
        )
    if found.name == "table" and not told:
        if re.match(
            r"<\?xml|<!DOCTYPE|<html|@prefix |(strict )?(di)?graph\b[^\n,]*\{", source.head
        ):
            raise FileError(
                f"{source} starts with {source.head[:20]!r}, and is not read; export it as CSV."
            )
        for ambiguity in _AMBIGUITY_CHECKS:
            if reason := ambiguity(source):
                raise FileError(f"{source} {reason}")
    return found


def open_source(given: Any, options: ReadOptions, notes: list[str]) -> Source:
    """Wrap a file's path, a data set's name or an object in memory as a `Source`."""
    if isinstance(given, Path) and given.exists() and not given.is_dir():
        given = File(given, main=True)
    elif isinstance(given, Path) and str(given).lower() not in NODE_SETS:
        raise FileError(
            f"{given} is neither a file nor a data set ({', '.join(NODE_SETS)}); "
            "check the path." + suggest(given, NODE_SETS)
        )
    return Source(given, options, notes)


def format_of(source: Source) -> Format:
    """The format that is asked for or recognised."""
    options, asked = source.options, NAMED.get(source.options.format or "")
    tabular = hasattr(source.given, "columns") and asked and asked.reader in TABLE_READERS
    chosen = asked if asked and (source.is_file or tabular) else _recognise(source)
    for option in _COLUMNS:
        if option not in chosen.columns and getattr(options, option) is not None:
            raise FileError(
                f"This graph is read as {chosen.name!r}, so {flag(option)} does not apply; drop it."
            )
    return chosen
