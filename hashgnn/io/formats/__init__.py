"""The formats that a graph is read from: a file for each, and the one table of them.

A format's file has `read(source, options, notes) -> EdgeList`. It is imported only when it is used,
as some readers import large packages.
"""

import importlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from hashgnn.core.errors import FileError, InputError
from hashgnn.inputs.arguments import suggest
from hashgnn.io.datasets.pyg_sets import NODE_SETS
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.parts import EdgeList

_COLUMNS = ("source", "target", "weight", "time")
_REFUSED = {".xlsx", ".xls", ".ods", ".zip", ".pt", ".pkl", ".pickle", ".gml", ".gexf", ".sketch"}


class Format(NamedTuple):
    """A way in which a graph may come.

    Attributes:
        name: What `format=` calls it.
        recognises: Whether a path, or an object in memory, shows itself to be of this format.
        reader: Its file in this package.
        columns: The options that choose columns or attributes, and that it takes.
        by_name: Whether `format=` may ask for it.
    """

    name: str
    recognises: Callable[[Any], bool]
    reader: str
    columns: tuple[str, ...] = ()
    by_name: bool = True

    def module(self) -> ModuleType:
        return importlib.import_module(f"{__name__}.{self.reader}")


def ending(path: Path) -> str:
    """The last suffix that is not .gz, without its dot. One that is never read is refused."""
    last = ([""] + [suffix.lower() for suffix in path.suffixes if suffix.lower() != ".gz"])[-1]
    if last in _REFUSED:
        raise FileError(f"{path}: {last} files are not read; export it as CSV or Parquet.")
    return last[1:]


def _ends_in(suffix: str) -> Callable[[Any], bool]:
    return lambda source: isinstance(source, Path) and ending(source) == suffix


def _is_adjlist(source: Any) -> bool:
    return isinstance(source, Path) and ".adjlist" in map(str.lower, source.suffixes)


def _is_table(source: Any) -> bool:
    return ending(source) != "json" if isinstance(source, Path) else hasattr(source, "columns")


def _is_matrix(source: Any) -> bool:
    return hasattr(source, "tocoo") or isinstance(source, np.ndarray)


def _is_networkx(source: Any) -> bool:
    return hasattr(source, "is_multigraph")


def _is_absent(source: Any) -> bool:
    return isinstance(source, Path) and (not source.exists() or source.is_dir())


# The first that recognises a source reads it.
FORMATS = (
    Format("dataset", _is_absent, "dataset", by_name=False),
    Format("networkx", _is_networkx, "networkx_graph", ("weight",), by_name=False),
    Format("matrix", _is_matrix, "matrix", by_name=False),
    Format("mat", _ends_in("mat"), "mat"),
    Format("mtx", _ends_in("mtx"), "mtx"),
    Format("npz", _ends_in("npz"), "npz"),
    Format("npy", _ends_in("npy"), "npy", by_name=False),
    Format("graphml", _ends_in("graphml"), "graphml", ("weight",)),
    Format("adjlist", _is_adjlist, "adjlist"),
    Format("lists", lambda source: False, "adjlist"),  # That reader tells the two apart.
    Format("parquet", _ends_in("parquet"), "edge_list", _COLUMNS),
    Format("table", _is_table, "edge_list", _COLUMNS),
)
NAMED = {entry.name: entry for entry in FORMATS if entry.by_name}


def recognise(source: Any) -> Format | None:
    return next((entry for entry in FORMATS if entry.recognises(source)), None)


def read_edges(source: Any, options: ReadOptions, notes: list[str]) -> EdgeList:
    """Read a path or an object in memory, in the format that is asked for or recognised."""
    if _is_absent(source) and str(source).lower() not in NODE_SETS:
        raise FileError(
            f"{source} is neither a file nor a data set ({', '.join(NODE_SETS)}); "
            "check the path." + suggest(source, NODE_SETS)
        )
    is_file = isinstance(source, Path) and not _is_absent(source)
    chosen = NAMED[options.format] if is_file and options.format else recognise(source)
    if chosen is None and is_file:
        raise FileError(f"{source}: JSON holds features, not edges; save the edges as CSV.")
    if chosen is None:
        raise InputError(
            f"The graph is a {type(source).__name__}; "
            "pass a path, a networkx graph, a SciPy matrix or a data frame."
        )
    for option in _COLUMNS:
        if option not in chosen.columns and getattr(options, option) is not None:
            raise FileError(f"This graph is no table, so {flag(option)} does not apply; drop it.")
    return chosen.module().read(source, options, notes)
