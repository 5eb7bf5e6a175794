"""The formats that a graph is read from: a file for each, and the one table of them.

A format's file has `read(source) -> EdgeList`. Those that need a large package are imported only
when they are used. The files with an underscore hold what several formats share.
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
    _doubts,
    dimacs,
    edgelist,
    grid,
    groups,
    metis,
    neo4j,
    ntriples,
    pajek,
    triples,
)
from hashgnn.io.formats._source import Source
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import EdgeList

Recogniser = Callable[[Source], bool]
_WEIGHT, _VALUES, _COLUMNS = ("weight",), ("weight", "time"), ("source", "target", "weight", "time")
_REFUSED = {
    "xls",
    "ods",
    "pt",
    "pkl",
    "pickle",
    "gpickle",
    "sketch",
    "7z",
    "rar",
    "dot",
    "gv",
    "ttl",
    "jsonl",
}


class Format(NamedTuple):
    """A way in which a graph may come.

    Attributes:
        name: What `format=` calls it.
        recognises: Whether a source shows itself to be of this format.
        reader: Its file in this package.
        columns: The options that choose columns or attributes, and that it takes.
        by_name: Whether `format=` may ask for it.
        layout: Whether it is a kind of table, which chosen columns overrule.
        doubts: Each gives a reason why a source that nothing recognises is no plain list of edges.
    """

    name: str
    recognises: Recogniser
    reader: str
    columns: tuple[str, ...] = ()
    by_name: bool = True
    layout: bool = False
    doubts: tuple[Callable[[Source], str | None], ...] = ()

    def module(self) -> ModuleType:
        return importlib.import_module(f"{__name__}.{self.reader}")


def ending(file: File) -> str:
    """The file's last suffix. One that is never read is refused."""
    if file.ending in _REFUSED:
        raise FileError(f"{file}: .{file.ending} files are not read; export it as CSV or Parquet.")
    return file.ending


def _shows(*endings: str, start: str | None = None) -> Recogniser:
    """By the end of its name, or by the start of its text."""
    return lambda source: source.ends_in(*endings) or bool(start and re.match(start, source.head))


def _xml(root: str) -> str:
    return rf"(?s)(?:<[?!][^>]*>|<!--.*?-->|\s)*+<(?:\w+:)?{root}[\s>]"


def _has(attribute: str) -> Recogniser:
    return lambda source: hasattr(source.given, attribute)


def _is_matrix(source: Source) -> bool:
    return hasattr(source.given, "tocoo") or isinstance(source.given, np.ndarray)


def _is_listed(source: Source) -> bool:
    return isinstance(source.given, list | tuple | set | Tensor) or hasattr(
        source.given, "node_stores"
    )


def _is_adjlist(source: Source) -> bool:
    return source.is_file and "adjlist" in source.given.suffixes


def _is_table(source: Source) -> bool:
    return source.is_file or hasattr(source.given, "columns")


def _never(source: Source) -> bool:
    return False


_PLAIN = _doubts.molecules, _doubts.counts_first, _doubts.time_first, _doubts.measurements
# The first that recognises a source reads it.
FORMATS = (
    Format("dataset", lambda source: isinstance(source.given, Path), "dataset", by_name=False),
    Format("networkx", _has("is_multigraph"), "networkx_graph", _WEIGHT, by_name=False),
    Format("tensors", _is_listed, "tensors", _WEIGHT, by_name=False),
    Format("array", _is_matrix, "matrix", by_name=False),
    Format("mat", _shows("mat"), "mat"),
    Format("npz", _shows("npz"), "npz"),
    Format("npy", _shows("npy"), "npy", by_name=False),
    Format("mtx", _shows(start=r"(?i)%+ *MatrixMarket"), "mtx"),
    Format("graphml", _shows("graphml", start=_xml("graphml")), "graphml", _WEIGHT),
    Format("gexf", _shows("gexf", start=_xml("gexf")), "gexf", _WEIGHT),
    Format(
        "gml", _shows("gml", start=r"(?:(?:Creator|Version|#).*\s+)*+graph\s*\["), "gml", _WEIGHT
    ),
    Format("json", _shows("json", "cyjs", start=r'\{\s*"\w+"\s*:'), "node_link", _WEIGHT),
    Format("graph6", _shows("g6", "s6", start=r">>(graph|sparse)6<<"), "graph6"),
    Format("pajek", pajek.recognises, "pajek", _WEIGHT),
    Format("dimacs", dimacs.recognises, "dimacs", _WEIGHT, layout=True),
    Format("ntriples", ntriples.recognises, "ntriples", layout=True),
    Format("sif", _shows("sif"), "sif", layout=True),
    Format("edgelist", edgelist.recognises, "edgelist", _VALUES, layout=True),
    Format("adjlist", _is_adjlist, "adjlist", doubts=(_doubts.ragged,)),
    Format("lists", _never, "adjlist"),  # That reader tells the two apart.
    Format("metis", metis.recognises, "metis", _WEIGHT, layout=True),
    Format("neo4j", neo4j.recognises, "neo4j", _VALUES, layout=True),
    Format("matrix", grid.recognises, "grid", layout=True, doubts=(grid.doubt,)),
    Format("triples", triples.recognises, "triples", _VALUES, layout=True, doubts=(triples.doubt,)),
    Format("groups", _never, "groups", _COLUMNS, doubts=(groups.doubt,)),
    Format("parquet", _never, "edge_list", _COLUMNS),  # A table's reader knows it, and .xlsx too.
    Format("table", _is_table, "edge_list", _COLUMNS, doubts=_PLAIN),
)
NAMED = {entry.name: entry for entry in FORMATS if entry.by_name}


def recognise(source: Source) -> Format:
    """Refuses a table that might as well be something else."""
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
        for doubt in (doubt for entry in FORMATS for doubt in entry.doubts):
            if reason := doubt(source):
                raise FileError(f"{source} {reason}")
    return found


def read_edges(given: Any, options: ReadOptions, notes: list[str]) -> EdgeList:
    """Read a path or an object in memory, in the format that is asked for or recognised."""
    if isinstance(given, Path) and given.exists() and not given.is_dir():
        given = File(given, main=True)
    elif isinstance(given, Path) and str(given).lower() not in NODE_SETS:
        raise FileError(
            f"{given} is neither a file nor a data set ({', '.join(NODE_SETS)}); "
            "check the path." + suggest(given, NODE_SETS)
        )
    source, asked = Source(given, options, notes), NAMED.get(options.format or "")
    tabular = (
        hasattr(given, "columns")
        and asked
        and asked.reader in ("edge_list", "grid", "triples", "groups")
    )
    chosen = asked if asked and (source.is_file or tabular) else recognise(source)
    for option in _COLUMNS:
        if option not in chosen.columns and getattr(options, option) is not None:
            raise FileError(
                f"This graph is read as {chosen.name!r}, so {flag(option)} does not apply; drop it."
            )
    return chosen.module().read(source)
