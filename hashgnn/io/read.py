"""`read_graph`: any supported source to one canonical graph."""

import os
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from hashgnn.core.errors import FileError, InputError
from hashgnn.core.progress import log
from hashgnn.inputs.arguments import check_choice, check_float, check_int
from hashgnn.io import batches
from hashgnn.io.batches import Division
from hashgnn.io.features.labels import label_matrix, read_labels
from hashgnn.io.features.read import read_features
from hashgnn.io.formats import NAMED, read_edges
from hashgnn.io.network import Network, assemble
from hashgnn.io.node_data import own_classes, own_features, with_classes
from hashgnn.io.options import Column, ReadOptions, flag, negative_weight
from hashgnn.io.parts import Attributes, EdgeList
from hashgnn.io.tables.pieces import HEAD_BYTES, parquet_parts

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
    bipartite: bool | None = None,
    time: Column | None = None,
    time_format: str | None = None,
    sheet: str | None = None,
    feature_columns: str | list[Column] | None = None,
    skip_columns: str | list[Column] | None = None,
    label_column: Column | None = None,
    min_weight: float | None = None,
    compact: bool = False,
    unlabelled: str | None = None,
) -> "Data | HeteroData":
    """Read a graph with any node ids. What is left None is detected, and never guessed silently.

    A line about what was read goes to the "hashgnn" logger at level INFO.

    Args:
        path: A graph file, packed or not; docs/files.md lists the formats. Or the name of a PyG
            data set, a PyG or networkx graph, a matrix, a data frame or a list of pairs.
        features: A long or wide table, JSON, or a matrix: a file, or the same in memory. With
            `bipartite`, a pair: those of the users and those of the items, either of them None.
        directed: Keep each edge's direction. A networkx graph, and some files, say so themselves.
        source: The column of senders, by name or by number from 1.
        target: The column of receivers.
        weight: The column, or the edge attribute, of weights. Without it a table has none.
        unweighted: Ignore the values of a matrix.
        format: The name of a format or layout, such as "table", "matrix" or "triples".
        feature_format: "long", "wide", "json", "lists", "mat", "mtx", "npz" or "npy".
        header: Whether the edge list's first row names the columns.
        feature_header: Likewise for the feature table.
        delimiter: What separates the edge list's cells: a character, "::", "tab" or "space".
        decimal: "." or ",".
        comment: What starts a comment line, or "" for nothing.
        encoding: Of text with no byte-order mark.
        skip_rows: Lines to pass over at the top of the edge list.
        variable: The adjacency matrix in a .mat or .npz file.
        root: The folder of a data set.
        binarize: How many hyperplanes turn continuous features into sets; 0 keeps the values.
        bipartite: Keep the ids of the two columns, or of a matrix's rows and columns, apart.
            By default that is done where the file says so and the ids would collide.
        time: The column of times: numbers, or dates, which become seconds since 1970.
        time_format: How the dates are written, in the codes of `strptime`.
        sheet: The sheet of a workbook.
        feature_columns: The only columns of `features` to use, or "all". Without `features`, the
            node attributes of the graph to use.
        skip_columns: Columns or attributes to leave out of the features.
        label_column: The column or attribute that holds the classes, and so is no feature.
        min_weight: A row of lower weight gets weight 0: its pair is known but not liked. Pass 0
            for signed ratings, or 4 to count only four and five stars as links.
        compact: Make `x` dense, with a column for each feature that occurs, as a neural network
            needs it. Its columns then differ from file to file.
        unlabelled: The cells of `label_column` that mean "no label", parted by commas, or "" for
            none. By default these are such as unknown, NA, ? and -1.

    Returns:
        A PyG `Data` with `edge_index` `[2, E]`, `num_nodes`, and `ids`, the N original ids as text.
        Nodes are in the order of their ids, numbers first. Where the source has them, it also has
        `edge_weight` `[E]`, `x` `[N, d]`, and `feature_names`, which maps columns of `x` to names.
        With `label_column` it has `y`, `[N]` with -1 for none or else `[N, C]`, and `class_names`.
        Triples give `edge_type` `[E]` and `relation_names`.
        With `time` it has every event, and `edge_time` `[E]`. With `bipartite=True` it is a
        `HeteroData` that has all this for "user", "item" and ("user", "to", "item").
        Users and items in one `Data` are told apart by `node_type` `[N]`. Pairs of weight 0 are in
        `zero_edges`, for `LinkPredictor`.
    """
    options = {k: v for k, v in locals().items() if k not in ("path", "features", "compact")}
    from hashgnn.io.pyg_data import as_data

    network = read_network(path, features, ReadOptions(**options))
    return as_data(network, bool(bipartite), check_choice("compact", compact, (False, True)))


def read_network(
    source: Any, features: Any, options: ReadOptions, division: Division | None = None
) -> Network:
    """`read_graph` without PyG. With a `division`, large tables are read in batches."""
    check_choice("format", options.format, (*NAMED, None))
    check_int("skip_rows", options.skip_rows, 0)
    check_int("binarize", options.binarize, 0)
    if options.unweighted and options.weight is not None:
        raise InputError(f"{flag('weight')} and {flag('unweighted')} disagree; drop one.")
    if options.time is None and options.time_format is not None:
        raise InputError(f"{flag('time_format')} describes a column; name it with {flag('time')}.")
    notes: list[str] = []
    source, edges = _as_path(source), None
    if isinstance(source, Path) and (division or (source.is_dir() and parquet_parts(source))):
        edges = batches.read_edges(source, options, notes, division or Division())
    edges = edges or read_edges(_read_whole(source, division), options, notes)
    edges = _with_checked_weights(edges, options)
    if options.bipartite is None and edges.two_kinds and _ids_collide(edges):
        options = replace(options, bipartite=True)
        notes.append("two kinds of node share ids, and are kept apart (--no-bipartite merges them)")
    if features is not None and bool(options.bipartite) != (
        isinstance(features, tuple) and len(features) == 2
    ):
        raise InputError(
            "With two node sets, and only then, features are given for each side: pass "
            "--bipartite with --user-features or --item-features, or in Python "
            "features=(users_file, items_file), with None for a side that has none."
        )
    found: list[Any] = [None, None] if options.bipartite else [edges.attributes]
    if features is not None:
        notes[:] = [note for note in notes if not note.startswith("features from")]
        found = [
            None
            if one is None
            else _features(_as_path(one), edges.by_line, options, notes, division)
            for one in (features if options.bipartite else [features])
        ]
    elif not options.bipartite:
        found = [own_features(edges, options, notes)]
    network = with_classes(assemble(edges, found, options, notes), edges, found[0], options)
    pa.default_memory_pool().release_unused()
    return network


def read_classes(
    source: Path, ids: list[str], options: ReadOptions, header: bool | None
) -> tuple[Any, list[str]]:
    """As `read_labels`, but also from a data set or a graph file that has classes."""
    if source.is_file() and not {*source.suffixes} & {".mat", ".npz", ".graphml", ".gexf", ".gml"}:
        return read_labels(source, ids, options, header)
    network = read_network(source, None, options)
    if network.labels is None:
        raise FileError(f"{source} has no classes; name an attribute with {flag('label_column')}.")
    member, names = own_classes(network, options)
    classes = [[names[i] for i in row.nonzero()[0]] for row in member]
    return label_matrix(str(source), ids, network.ids, classes, replace(options, unlabelled=""))


def _features(
    source: Any, by_line: bool, options: ReadOptions, notes: list[str], division: Division | None
) -> Attributes:
    tabular = (
        isinstance(source, Path) and not by_line and not {".json", ".mtx"} & {*source.suffixes}
    )
    found = (
        batches.read_features(source, options, notes, division) if division and tabular else None
    )
    return found or read_features(_read_whole(source, division), by_line, options, notes)


def _read_whole(source: Any, division: Division | None) -> Any:
    if (
        division
        and isinstance(source, Path)
        and source.is_file()
        and source.stat().st_size > max(division.size, HEAD_BYTES)
    ):
        log.info(
            "The top of %s shows no plain list of edges or long table; reading it whole.", source
        )
    return source


def _with_checked_weights(edges: EdgeList, options: ReadOptions) -> EdgeList:
    """With 0 for the weights below `min_weight`. Without that option, negative ones are refused."""
    weights = None if options.unweighted else edges.weights
    if options.min_weight is None:
        if weights is not None and (weights < 0).any():
            raise InputError(f"In this graph, {negative_weight(weights.min())}")
        return edges
    least = check_float("min_weight", options.min_weight)
    if weights is None:
        raise InputError(
            f"{flag('min_weight')} needs weights; name their column with {flag('weight')}."
        )
    return replace(edges, weights=np.where(weights < least, 0, weights))


def _ids_collide(edges: EdgeList) -> bool:
    if edges.num_users is not None:
        return len({*edges.ids}) < len(edges.ids)
    first, second = (np.bincount(ends, minlength=len(edges.ids)) > 0 for ends in edges.pairs)
    return bool((first & second).any())


def _as_path(source: Any) -> Any:
    return Path(source) if isinstance(source, str | os.PathLike) else source
