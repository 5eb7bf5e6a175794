"""`read_graph`: any supported source to one canonical graph."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn.core.errors import FileError, InputError
from hashgnn.core.progress import log
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_choice, check_int, suggest
from hashgnn.inputs.graph import Graph
from hashgnn.io.cells import warn_of_twins
from hashgnn.io.edge_table import read_edge_table
from hashgnn.io.feature_files import read_features
from hashgnn.io.feature_matrix import FeatureNames, build_x, matrix_nodes
from hashgnn.io.options import Column, ReadOptions, flag
from hashgnn.io.parts import Attributes, Edges
from hashgnn.io.table import to_arrow_text, to_numpy

if TYPE_CHECKING:
    from torch_geometric.data import Data

FORMATS = ("table", "parquet", "adjlist", "lists", "mat", "mtx", "npz", "graphml")
_SUFFIXES = ("mat", "mtx", "npz", "npy", "graphml", "json", "adjlist")
_REFUSED = {".xlsx", ".xls", ".ods", ".zip", ".pt", ".pkl", ".pickle", ".gml", ".gexf", ".sketch"}


@dataclass(frozen=True)
class Network:
    """A graph as read. The commands use this form, because importing PyG takes seconds."""

    graph: Graph
    ids: list[str]
    directed: bool
    x: Tensor | None = None
    feature_names: dict[int, str] | None = None
    labels: Any = None

    def to(self, device: torch.device) -> "Network":
        x = None if self.x is None else self.x.to(device)
        return replace(self, graph=self.graph.to(device), x=x)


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
    check_choice("format", options.format, (*FORMATS, None))
    check_int("skip_rows", options.skip_rows, 0)
    check_int("binarize", options.binarize, 0)
    if options.unweighted and options.weight is not None:
        raise InputError(f"{flag('weight')} and {flag('unweighted')} disagree; drop one.")
    notes: list[str] = []
    edges = _read_edges(_as_path(source), options, notes)
    ids, found = edges.ids, edges.attributes
    if features is not None:
        notes[:] = [note for note in notes if not note.startswith("features from")]
        features = _as_path(features)
        kind = _kind(features) if isinstance(features, Path) else None
        by_line = edges.by_line and kind is None and str(features).endswith((".txt", ".txt.gz"))
        found = read_features(features, "lists" if by_line else kind, options, notes)
    if found is not None:
        ids, owners = _join(ids, found, notes)
    warn_of_twins("ids", ids)
    order = _canonical_order(ids)
    rank = np.empty(len(ids), np.int32)
    rank[order] = np.arange(len(ids))

    directed = options.directed if edges.directed is None else edges.directed
    weights = None if options.unweighted else edges.weights
    pa.default_memory_pool().release_unused()
    pairs = edges.pairs if (np.diff(order) > 0).all() else rank[edges.pairs]
    graph, distinct = _merge(pairs, weights, len(ids), directed, notes)
    x, names = None, None
    if found is not None:
        x, names = build_x(found, rank[owners[found.rows]], len(ids), options.binarize, notes)
    pa.default_memory_pool().release_unused()
    kind = ("directed" if directed else "undirected") + (" weighted" * (weights is not None))
    counts = f"{len(ids):,} nodes, {distinct:,} {kind} edges"
    merged = f"{edges.pairs.shape[1] - distinct:,} repeated or reversed merged"
    log.info("Read %s, %s.", counts, "; ".join([merged, *notes]))
    return Network(graph, np.array(ids, object)[order].tolist(), directed, x, names, edges.labels)


def _as_path(source: Any) -> Any:
    return Path(source) if isinstance(source, str | os.PathLike) else source


def _kind(path: Path) -> str | None:
    """The format that a file's name gives away."""
    suffixes = [suffix.lower() for suffix in path.suffixes if suffix.lower() != ".gz"]
    if suffixes and suffixes[-1] in _REFUSED:
        raise FileError(f"{path}: {suffixes[-1]} files are not read; export it as CSV or Parquet.")
    last = suffixes[-1][1:] if suffixes else None
    return last if last in _SUFFIXES else "adjlist" if ".adjlist" in suffixes else None


def _read_edges(source: Any, options: ReadOptions, notes: list[str]) -> Edges:
    """Each reader is imported when needed, as some of them import large packages."""
    if isinstance(source, Path) and (not source.exists() or source.is_dir()):
        from hashgnn.io.datasets import NODE_SETS, read_dataset

        if str(source).lower() not in NODE_SETS:
            raise FileError(
                f"{source} is neither a file nor a data set ({', '.join(NODE_SETS)}); "
                "check the path." + suggest(source, NODE_SETS)
            )
        kind = "dataset"
    elif isinstance(source, Path):
        kind = options.format or _kind(source) or "table"
    elif hasattr(source, "is_multigraph"):
        kind = "networkx"
    elif hasattr(source, "tocoo") or isinstance(source, np.ndarray):
        kind = "matrix"
    elif hasattr(source, "columns"):
        kind = "table"
    else:
        raise InputError(
            f"The graph is a {type(source).__name__}; "
            "pass a path, a networkx graph, a SciPy matrix or a data frame."
        )

    if kind in ("table", "parquet"):
        return read_edge_table(source, options, notes)
    for option in ("source", "target") + ("weight",) * (kind not in ("networkx", "graphml")):
        if getattr(options, option) is not None:
            raise FileError(f"This graph is no table, so {flag(option)} does not apply; drop it.")
    if kind == "dataset":
        return read_dataset(str(source), options.root)
    if kind in ("adjlist", "lists"):
        from hashgnn.io.lists import read_adjacency

        return read_adjacency(source, options, notes)
    if kind in ("networkx", "graphml"):
        from hashgnn.io.networks import networkx_edges, read_graphml

        return (read_graphml if kind == "graphml" else networkx_edges)(source, options)
    if kind == "json":
        raise FileError(f"{source}: JSON holds features, not edges; save the edges as CSV.")
    from hashgnn.io.matrices import matrix_edges, read_matrix_graph

    if kind == "matrix":
        return matrix_edges("The matrix", source)
    return read_matrix_graph(source, kind, options, notes)


def _join(ids: list[str], found: Attributes, notes: list[str]) -> tuple[list[str], NDArray[Any]]:
    """The ids with those that only have features added, and the place of each featured node."""
    nodes = matrix_nodes(found.height, ids) if found.nodes is None else found.nodes
    place = {id_: i for i, id_ in enumerate(ids)}
    owners = np.array([place.setdefault(node, len(place)) for node in nodes], np.int64)
    added = len(place) - len(ids)
    if ids and nodes and added == len(nodes):
        raise FileError(
            f"The features and the edges share no node: they have ids such as {nodes[0]!r} and "
            f"{ids[0]!r}. Ids are compared as text, so write them alike in both."
        )
    if added:
        notes.append(f"{added:,} node(s) with features but no edges")
    if bare := len(place) - len(nodes):
        notes.append(f"{bare:,} node(s) without features")
    return list(place), owners


def _canonical_order(ids: list[str]) -> NDArray[Any]:
    """Whole numbers by length and value, then the rest as text. So row order never matters."""
    text = to_arrow_text(ids)
    lengths = np.where(to_numpy(pc.ascii_is_decimal(text)), to_numpy(pc.binary_length(text)), 2**62)
    if len(ids) and lengths.max() < 17:  # Sorting numbers is several times faster.
        return np.argsort(lengths * 10**17 + to_numpy(text.cast(pa.int64())))
    by_text = to_numpy(pc.array_sort_indices(text)).astype(np.int64)
    return by_text[np.argsort(lengths[by_text], kind="stable")]


def _merge(
    listed: NDArray[Any], values: Any, num_nodes: int, directed: bool, notes: list[str]
) -> tuple[Graph, int]:
    """The graph, and its number of edges with both directions of an undirected one as one."""
    pairs, weights = torch.from_numpy(listed), None if values is None else torch.from_numpy(values)
    if directed:
        as_given = Graph(pairs, weights, num_nodes=num_nodes)
        return as_given, as_given.num_edges
    loops = pairs[0] == pairs[1]
    if weights is None:
        graph = _both_ways(listed, num_nodes)
    elif (symmetric := _if_symmetric(pairs, weights, num_nodes)) is not None:
        graph = symmetric
        notes.append("each weight counted once, as every edge is listed both ways")
    else:
        weights = torch.cat([weights, weights * ~loops])
        graph = Graph(torch.cat([pairs, pairs.flip(0)], 1), weights, num_nodes=num_nodes)
    looped = pairs[0, loops] if values is None else pairs[0, loops & torch.from_numpy(values > 0)]
    return graph, (graph.num_edges + looped.unique().numel()) // 2


def _if_symmetric(pairs: Tensor, weights: Tensor, num_nodes: int) -> Graph | None:
    """A list that already has every edge both ways, at one weight, means that weight once."""
    graph, mirror = (Graph(p, weights, num_nodes=num_nodes) for p in (pairs, pairs.flip(0)))
    parts = ("ptr", "ids", "weights")
    same = all(torch.equal(getattr(graph.senders, p), getattr(mirror.senders, p)) for p in parts)
    return graph if same else None


def _both_ways(pairs: NDArray[Any], num_nodes: int) -> Graph:
    """An unweighted, undirected graph, in far less memory than through its `edge_index`."""
    halves = np.empty((2, pairs.shape[1], 2), "<i4")  # Each (sender, receiver) is one sort key.
    halves[0, :, 0], halves[0, :, 1], halves[1, :, 0], halves[1, :, 1] = *pairs, *pairs[::-1]
    keys = halves.view("<i8").reshape(-1)
    keys.sort()
    fresh = np.ones(len(keys), bool)
    np.not_equal(keys[1:], keys[:-1], out=fresh[1:])
    ptr = np.searchsorted(keys, np.arange(num_nodes + 1) << 32)
    ptr -= np.searchsorted(np.flatnonzero(~fresh), ptr)
    return Graph.from_senders(
        Sets(torch.from_numpy(ptr), torch.from_numpy(halves.reshape(-1, 2)[:, 0][fresh]))
    )
