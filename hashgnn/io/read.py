"""`read_graph`: any supported source to one canonical graph."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import torch

from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_choice, check_int
from hashgnn.inputs.graph import Graph
from hashgnn.io.features.names import FeatureNames
from hashgnn.io.features.read import read_features
from hashgnn.io.formats import NAMED, read_edges
from hashgnn.io.network import Network, assemble
from hashgnn.io.options import Column, ReadOptions, flag

if TYPE_CHECKING:
    from torch_geometric.data import Data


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
) -> "Data":
    """Read a graph with any node ids. What is left None is detected, and never guessed silently.

    A line about what was read goes to the "hashgnn" logger at level INFO.

    Args:
        path: An edge list (CSV, TSV, whitespace text or Parquet), an adjacency list, or a .mat,
            .mtx, .npz or .graphml file, gzipped or not. Or the name of a PyG data set, a networkx
            graph, a SciPy matrix or a data frame.
        features: A long or wide table, JSON, or a matrix: a file, or the same in memory.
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

    Returns:
        A PyG `Data` with `edge_index` `[2, E]`, `num_nodes`, and `ids`, the N original ids as text.
        Nodes are in the order of their ids, numbers first. Where the source has them, it also has
        `edge_weight` `[E]`, `x` `[N, d]`, and `feature_names`, which maps columns of `x` to names.
    """
    options = {k: v for k, v in locals().items() if k not in ("path", "features")}
    from torch_geometric.data import Data

    network = read_network(path, features, ReadOptions(**options))
    graph = network.graph
    if network.directed:  # PyG expects edges sorted by sender.
        graph = Graph(graph.edge_index.flip(0), graph.edge_weight, num_nodes=graph.num_nodes)
    edge_index = torch.stack([graph.senders.rows(), graph.senders.ids.long()])
    names = network.feature_names
    x = network.x  # PyG cannot cut a subgraph from CSR features.
    x = x.to_sparse_coo() if x is not None and x.layout == torch.sparse_csr else x
    data = Data(x, edge_index, num_nodes=graph.num_nodes, ids=network.ids)
    data.edge_weight = graph.edge_weight
    data.feature_names = names if names is None else FeatureNames(names)
    return data


def read_network(source: Any, features: Any, options: ReadOptions) -> Network:
    """`read_graph` without PyG."""
    check_choice("format", options.format, (*NAMED, None))
    check_int("skip_rows", options.skip_rows, 0)
    check_int("binarize", options.binarize, 0)
    if options.unweighted and options.weight is not None:
        raise InputError(f"{flag('weight')} and {flag('unweighted')} disagree; drop one.")
    notes: list[str] = []
    edges = read_edges(_as_path(source), options, notes)
    found = edges.attributes
    if features is not None:
        notes[:] = [note for note in notes if not note.startswith("features from")]
        found = read_features(_as_path(features), edges.by_line, options, notes)
    network = assemble(edges, found, options, notes)
    pa.default_memory_pool().release_unused()
    return network


def _as_path(source: Any) -> Any:
    return Path(source) if isinstance(source, str | os.PathLike) else source
