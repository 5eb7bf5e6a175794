"""`read_graph` and the steps behind it, which turn any supported source into a `Network`."""

import os
import warnings
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np
import pyarrow as pa

from hashgnn.core.errors import FileError, InputError
from hashgnn.core.progress import log
from hashgnn.inputs.arguments import check_choice, check_float, check_int
from hashgnn.io import batches
from hashgnn.io.batches import Division
from hashgnn.io.features.labels import label_matrix, read_labels
from hashgnn.io.features.read import read_features
from hashgnn.io.formats import NAMED, format_of, open_source
from hashgnn.io.network import Network, assemble
from hashgnn.io.node_data import own_classes, own_features, with_classes
from hashgnn.io.options import ReadOptions, flag, negative_weight, with_arguments_of
from hashgnn.io.parts import Attributes, ParsedGraph
from hashgnn.io.tables.pieces import HEAD_BYTES, parquet_parts

if TYPE_CHECKING:
    from collections.abc import Mapping, Sequence

    from pandas import DataFrame
    from torch_geometric.data import Data, HeteroData

    from hashgnn.inputs.forms import Matrix, WholeGraph
    from hashgnn.storage.atomic import PathLike

    FeatureSource: TypeAlias = PathLike | Matrix | DataFrame | Mapping[str, object] | None


@dataclass(frozen=True)
class _Arguments(ReadOptions):
    """The parameters of `read_graph`: the `ReadOptions`, and these three."""

    path: Annotated[
        "PathLike | WholeGraph | Matrix | DataFrame | Sequence[Sequence[object]]",
        "A graph file, which may be compressed, or the name of a PyG data set such as "
        "'cora'. It may also be a PyG or networkx graph, a matrix, a data frame or a "
        "list of pairs.",
    ]
    features: Annotated[
        "FeatureSource | tuple[FeatureSource, FeatureSource]",
        "Node features, as a file or in memory: a table with a row for each node or for"
        " each node and feature, JSON, a dict or a matrix. With `bipartite`, a pair of "
        "the users' and the items' features, either of which may be None.",
    ] = None
    _: KW_ONLY
    compact: Annotated[bool, "Make `x` dense, with a column for each feature that occurs."] = False


@with_arguments_of(_Arguments)
def read_graph(*args: Any, **kwargs: Any) -> "Data | HeteroData":
    """Read a graph from a file, a named data set or an object in memory, as PyG data.

    Node ids may be any strings or numbers. The file's format and layout are detected where their
    options are left as None. If the input is ambiguous, an error or a warning names the option that
    settles it. A one-line summary of what was read goes to the "hashgnn" logger at level INFO.

    {Args}

    Returns:
        A PyG `Data` with `edge_index` `[2, E]`, `num_nodes`, and `ids`, the N original node ids as
        strings. Nodes are sorted by id, with whole numbers first. Depending on the source and the
        options, it also has these attributes.

        - `edge_weight` `[E]`, if there are weights.
        - `x` `[N, d]` and `feature_names`, which maps columns of `x` to names, if there are
          features. Feature names are hashed to column numbers, so `x` may be sparse with `2**31`
          columns. Pass `compact=True` for a dense one.
        - `y` and `class_names`, with `label_column`. `y` is `[N]`, with -1 for an unlabelled node,
          or multi-hot `[N, C]` if any node has several classes.
        - `edge_type` `[E]` and `relation_names`, for (head, relation, tail) triples.
        - `edge_time` `[E]`, with `time`. Repeated edges are then kept as separate events.
        - `node_type` `[N]`, 0 for a user and 1 for an item, if one `Data` holds both.
        - `zero_edges`, the pairs of weight 0. They are not in `edge_index`, and `LinkPredictor`
          does not recommend them.

        With `bipartite=True`, the result is a `HeteroData` with the node types "user" and "item"
        and the edge type `("user", "to", "item")`, which hold the node and edge attributes.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("edges.csv").write_text("source,target\\nbob,ann\\nbob,cat\\n")
        >>> data = hashgnn.read_graph("edges.csv")
        >>> data.ids
        ['ann', 'bob', 'cat']
        >>> data.edge_index.tolist()  # Undirected by default.
        [[0, 1, 1, 2], [1, 0, 2, 1]]
    """
    from hashgnn.io.pyg_data import as_data

    given = _Arguments(*args, **kwargs)
    compact = check_choice("compact", given.compact, (False, True))
    return as_data(read_network(given.path, given.features, given), bool(given.bipartite), compact)


def check_options(options: ReadOptions) -> None:
    check_choice("format", options.format, (*NAMED, None))
    check_int("skip_rows", options.skip_rows, 0)
    check_int("binarize", options.binarize, 0)
    if options.unweighted and options.weight is not None:
        raise InputError(f"{flag('weight')} and {flag('unweighted')} disagree; drop one.")
    if options.time is None and options.time_format is not None:
        raise InputError(f"{flag('time_format')} describes a column; name it with {flag('time')}.")


def read_network(
    source: Any, features: Any, options: ReadOptions, division: Division | None = None
) -> Network:
    """Like `read_graph`, but returns a `Network` and does not import PyG.

    With a `division`, large tables are read in batches.
    """
    check_options(options)
    notes: list[str] = []
    source, edges = _as_path(source), None
    if isinstance(source, Path) and (division or (source.is_dir() and parquet_parts(source))):
        edges = batches.read_edges(source, options, notes, division or Division())
    if edges is None:
        opened = open_source(_read_whole(source, division), options, notes)
        edges = format_of(opened).module().read(opened)
        del opened
    return network_of(edges, features, options, notes, division)


def network_of(
    edges: ParsedGraph,
    features: Any,
    options: ReadOptions,
    notes: list[str],
    division: Division | None = None,
) -> Network:
    """Join the edges that a reader found with their features and classes."""
    if options.skip_incomplete:
        notes.append(f"{edges.skipped:,} incomplete row(s) skipped")
    edges = _with_checked_weights(edges, options)
    if options.bipartite is None and edges.two_kinds and _ids_collide(edges):
        options = replace(options, bipartite=True)
        notes.append("two kinds of node share ids, and are kept apart (--no-bipartite merges them)")
    elif options.bipartite is None and edges.tabular and (reason := _sign_of_two_kinds(edges)):
        warnings.warn(
            f"{reason}. If they are two kinds of node, such as users and items, pass "
            f"{flag('bipartite')}. If they are one kind, pass --no-bipartite.",
            stacklevel=3,
        )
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
            None if one is None else _features(_as_path(one), edges, options, notes, division)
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
    source: Any,
    edges: ParsedGraph,
    options: ReadOptions,
    notes: list[str],
    division: Division | None,
) -> Attributes:
    tabular = (
        isinstance(source, Path)
        and not edges.by_line
        and not {".json", ".mtx"} & {*source.suffixes}
    )
    found = (
        batches.read_features(source, options, notes, division) if division and tabular else None
    )
    return found or read_features(_read_whole(source, division), edges, options, notes)


def _read_whole(source: Any, division: Division | None) -> Any:
    """Return `source`, logging a note if it is a large file that could not be read in batches."""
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


def _with_checked_weights(edges: ParsedGraph, options: ReadOptions) -> ParsedGraph:
    """Set weights below `min_weight` to 0. Without that option, reject negative weights."""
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


def _ids_collide(edges: ParsedGraph) -> bool:
    """Whether some id occurs both as a source (user) and as a target (item)."""
    if edges.num_users is not None:
        return len({*edges.ids}) < len(edges.ids)
    first, second = (np.bincount(ends, minlength=len(edges.ids)) > 0 for ends in edges.pairs)
    return bool((first & second).any())


def _sign_of_two_kinds(edges: ParsedGraph) -> str | None:
    """A reason to suspect that an edge table is bipartite, worded for a warning, or None.

    Either no id is in both columns, or both hold small integers with clearly different maxima.
    """
    some = edges.pairs[:, :: max(1, edges.pairs.shape[1] // 20_000)]
    first, second = (np.unique(ends) for ends in some)
    if some.shape[1] < 5:
        return None
    if not np.isin(first, second).any() and not _ids_collide(edges):
        return "No id stands in both columns of the edges"
    ids = [edges.ids[i] for i in some.ravel().tolist()]
    if not all(id_.isdecimal() and len(id_) < 10 for id_ in ids):
        return None
    numbers = np.array([*map(int, ids)]).reshape(2, -1)
    low, high = sorted(numbers.max(1))
    # Undirected edges are often listed with the smaller id first, which also gives different
    # maxima.
    ordered = len(np.unique(np.sign(numbers[0] - numbers[1]))) == 1
    if ordered or low > min(0.9 * high, 2 * len(edges.ids)):
        return None
    return "The edges' columns count to {:,} and to {:,}, and share ids".format(*numbers.max(1))


def _as_path(source: Any) -> Any:
    return Path(source) if isinstance(source, str | os.PathLike) else source
