"""`read_graph`: any supported source to one canonical graph."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_choice, check_int
from hashgnn.io.features.read import read_features
from hashgnn.io.formats import NAMED, read_edges
from hashgnn.io.network import Network, assemble
from hashgnn.io.options import Column, ReadOptions, flag

if TYPE_CHECKING:
    from torch_geometric.data import Data, HeteroData


def read_graph(
    path: Any,
    features: Any = None,
    *,
    directed: bool = False,
    source: Column | None = None,
    target: Column | None = None,
    weight: Column | None = None,
    unweighted: bool = False,
    format: str | None = None,
    feature_format: str | None = None,
    header: bool | None = None,
    feature_header: bool | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    comment: str | None = None,
    encoding: str | None = None,
    skip_rows: int = 0,
    variable: str | None = None,
    root: str | os.PathLike[str] | None = None,
    binarize: int = 256,
    bipartite: bool = False,
    time: Column | None = None,
    time_format: str | None = None,
) -> "Data | HeteroData":
    """Read a graph with any node ids. What is left None is detected, and never guessed silently.

    A line about what was read goes to the "hashgnn" logger at level INFO.

    Args:
        path: An edge list (CSV, TSV, whitespace text or Parquet), an adjacency list, or a .mat,
            .mtx, .npz or .graphml file, gzipped or not. Or the name of a PyG data set, a networkx
            graph, a SciPy matrix or a data frame.
        features: A long or wide table, JSON, or a matrix: a file, or the same in memory. With
            `bipartite`, a pair: those of the users and those of the items, either of them None.
        directed: Keep each edge's direction. A networkx graph or GraphML file says so itself.
        source: The column of senders, by name or by number from 1.
        target: The column of receivers.
        weight: The column, or the edge attribute, of weights. Without it a table has none.
        unweighted: Ignore the values of a matrix.
        format: "table", "parquet", "adjlist", "lists", "mat", "mtx", "npz" or "graphml".
        feature_format: "long", "wide", "json", "lists", "mat", "mtx", "npz" or "npy".
        header: Whether the edge list's first row names the columns.
        feature_header: Likewise for the feature table.
        delimiter: What separates the edge list's cells: a character, "tab" or "space".
        decimal: "." or ",".
        comment: What starts a comment line, or "" for nothing.
        encoding: Of text with no byte-order mark.
        skip_rows: Lines to pass over at the top of the edge list.
        variable: The adjacency matrix in a .mat file.
        root: The folder of a data set.
        binarize: How many hyperplanes turn continuous features into sets; 0 keeps the values.
        bipartite: Keep the ids of the two columns, or of a matrix's rows and columns, apart.
        time: The column of times: numbers, or dates, which become seconds since 1970.
        time_format: How the dates are written, in the codes of `strptime`.

    Returns:
        A PyG `Data` with `edge_index` `[2, E]`, `num_nodes`, and `ids`, the N original ids as text.
        Nodes are in the order of their ids, numbers first. Where the source has them, it also has
        `edge_weight` `[E]`, `x` `[N, d]`, and `feature_names`, which maps columns of `x` to names.
        With `time` it has every event, and `edge_time` `[E]`. With `bipartite` it is a
        `HeteroData` that has all this for "user", "item" and ("user", "to", "item").
    """
    options = {k: v for k, v in locals().items() if k not in ("path", "features")}
    from hashgnn.io.pyg_data import as_data

    return as_data(read_network(path, features, ReadOptions(**options)))


def read_network(source: Any, features: Any, options: ReadOptions) -> Network:
    """`read_graph` without PyG."""
    check_choice("format", options.format, (*NAMED, None))
    check_int("skip_rows", options.skip_rows, 0)
    check_int("binarize", options.binarize, 0)
    if options.unweighted and options.weight is not None:
        raise InputError(f"{flag('weight')} and {flag('unweighted')} disagree; drop one.")
    if options.time is None and options.time_format is not None:
        raise InputError(f"{flag('time_format')} describes a column; name it with {flag('time')}.")
    if features is not None and options.bipartite != (
        isinstance(features, tuple) and len(features) == 2
    ):
        raise InputError(
            f"With {flag('bipartite')}, and only with it, features are given for each side: pass "
            "--user-features or --item-features (in Python, a pair with None for a missing one)."
        )
    notes: list[str] = []
    edges = read_edges(_as_path(source), options, notes)
    found: list[Any] = [None, None] if options.bipartite else [edges.attributes]
    if features is not None:
        notes[:] = [note for note in notes if not note.startswith("features from")]
        found = [
            None if one is None else read_features(_as_path(one), edges.by_line, options, notes)
            for one in (features if options.bipartite else [features])
        ]
    network = assemble(edges, found, options, notes)
    pa.default_memory_pool().release_unused()
    return network


def _as_path(source: Any) -> Any:
    return Path(source) if isinstance(source, str | os.PathLike) else source
