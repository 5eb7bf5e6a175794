"""`hashgnn inspect`: show how input files would be read, without sketching them."""

import contextlib
import dataclasses
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from hashgnn.cli import console
from hashgnn.cli.options import LabelHeader, Labels, TimedInput, grouped
from hashgnn.core.errors import FileError

if TYPE_CHECKING:
    from hashgnn.io.formats._source import Source
    from hashgnn.io.network import Network
    from hashgnn.io.parts import ParsedGraph
    from hashgnn.io.tables.kinds import Profile
    from hashgnn.io.tables.table import Table

_SHOWN, _COLUMNS = 5, 40
# The readers of formats in which the first lines of a file are a valid file on their own.
_BY_ROW = "edge_table", "groups", "edgelist", "ntriples", "sif"


@grouped
def inspect(given: TimedInput, labels: Labels = None, label_header: LabelHeader = None) -> None:
    """Show how a file would be read: its columns, first edges and highest-degree nodes.

    It also lists the flags that would change how the file is read. Only the start of a large table
    is read. If the file would be rejected, its columns are shown with the reason.
    """
    from hashgnn.io import formats
    from hashgnn.io.read import network_of

    source, is_sample = _open(given)
    try:
        chosen = formats.format_of(source)
        edges = chosen.module().read(source)
    except FileError:
        if table := source.attempt("table"):
            _print_columns(table, is_sample, {})
        raise
    columns: list[Profile] = []
    if chosen.reader in ("edge_table", "groups"):
        columns = _print_columns(source.table, is_sample, _edge_uses(source))
    else:
        print(f"{console.literal(given.edges)} is read as {chosen.name}.")
    network = network_of(edges, None, _edges_only(given), source.notes)
    _print_graph(edges, network, is_sample)
    for path in filter(None, (given.features, given.user_features, given.item_features)):
        _print_features(path, edges.ids, given)
    if labels is not None:
        _print_labels(labels, edges.ids, given, label_header)
    print("\nFlags that would change the reading")
    for flags, effect in _other_readings(source, columns, network):
        print(f"  {console.literal(flags):30}  {console.literal(effect)}")


def _open(given: TimedInput) -> tuple["Source", bool]:
    """The graph file as a `Source`, and whether that holds only a sample from its start."""
    from hashgnn.io import formats
    from hashgnn.io.read import check_options
    from hashgnn.io.tables.pieces import sample_of

    check_options(given)
    if (top := sample_of(Path(given.edges), main=True)) is not None:
        source = formats.open_source(top, given, [])
        try:
            if formats.format_of(source).reader in _BY_ROW:
                return source, True
        # The start of a wide matrix or of adjacency lists is not enough to judge by.
        except FileError:
            if (table := source.attempt("table")) and len(table.columns) <= _COLUMNS:
                return source, True
    return formats.open_source(Path(given.edges), given, []), False


def _edges_only(given: TimedInput) -> TimedInput:
    """The options for reading the edges alone, as features and labels are shown separately."""
    if not any(given.files()[1:]):
        return dataclasses.replace(given, binarize=0, label_column=None)
    return dataclasses.replace(given, feature_columns=None, skip_columns=None, label_column=None)


def _print_columns(table: "Table", is_sample: bool, uses: dict[int, str]) -> list["Profile"]:
    from hashgnn.io.tables.kinds import profiles

    width = len(table.columns)
    shown = sorted({*range(min(width, _COLUMNS)), *[*uses][:4]})
    columns = profiles(table, [i for i in shown if i in table.titled() or i in uses])
    print(
        f"{console.literal(table.label)}: {'the first ' * is_sample}{len(table):,} rows, "
        f"{width:,} columns, {'with a' if table.names else 'no'} header"
    )
    rows = [
        [c.index + 1, c.name, c.kind, uses.get(c.index, "-"), "; ".join(c.values[:3])[:50]]
        for c in columns
    ]
    console.print_table(["column", "name", "kind", "use", "examples"], rows, range(5))
    if width > len(shown):
        print(f"... and {width - len(shown):,} more")
    return columns


def _edge_uses(source: "Source") -> dict[int, str]:
    """Map the index of each column that is read to its role, such as "source" or "weight"."""
    from hashgnn.io.formats._ends import value_columns

    (first, second), relation, _ = source.roles
    uses = {first: "source", second: "target"} | (
        {} if relation is None else {relation: "relation"}
    )
    return uses | {i: use for use, i in value_columns(source.table, source.options).items()}


def _print_graph(edges: "ParsedGraph", network: "Network", is_sample: bool) -> None:
    import torch

    print("\nThe first edges")
    for place, (u, v) in enumerate(edges.pairs[:, :_SHOWN].T.tolist()):
        line = f"{edges.ids[u]} {'->' if network.directed else '--'} {edges.ids[v]}"
        if edges.relations is not None:
            line += f"  relation {edges.relations[0][edges.relations[1][place]]}"
        for name, values in (("weight", edges.weights), ("time", edges.times)):
            line += "" if values is None else f"  {name} {values[place]:.15g}"
        print(" ", console.literal(line))
    senders, receivers = network.graph.edge_index
    if network.directed:
        count, ends = len(senders), torch.cat([senders, receivers])
    else:
        count, ends = int((senders <= receivers).sum()), receivers
    nodes = f"{len(network.ids):,} nodes"
    if network.sides:
        nodes = f"{len(network.sides[0].ids):,} users, {len(network.sides[1].ids):,} items"
    print(
        f"\n{'In these rows' if is_sample else 'In all'}: {nodes}, {count:,} distinct edges, "
        f"{int((senders == receivers).sum()):,} self-loops\n\nThe largest hubs"
    )
    degrees = ends.bincount(minlength=len(network.ids))
    for node in degrees.argsort(descending=True, stable=True)[:_SHOWN].tolist():
        print(f"  {console.literal(network.ids[node])}: {int(degrees[node]):,} edges")


def _print_features(path: Path, ids: list[str], given: TimedInput) -> None:
    from hashgnn.io.features import read, tables
    from hashgnn.io.features.node_table import node_column
    from hashgnn.io.file import File
    from hashgnn.io.tables.pieces import sample_of

    top, file = sample_of(path, main=False), File(path)
    layout = given.feature_format or read.layout_by_name(file.with_data(b""), False)
    print()
    if layout not in (None, "long", "wide"):
        print(f"{console.literal(path)} is read as {layout}.")
        return
    table, uses = tables.feature_table(file if top is None else top, given, []), dict[int, str]()
    with _showing(table, top is not None, uses):
        uses[node := node_column(table, given, ids)] = "node"
        plan = tables.plan_for(table, node, layout, given)
        uses |= {
            i: use for i, use in ((plan.label, "class"), (plan.value, "value")) if i is not None
        }
        for column in plan.features:
            uses[column.index] = (
                "a feature for each word"
                if column.index in plan.words
                else "a feature for each entry"
                if column.kind == "list"
                else "one numeric feature"
                if plan.wide and column.numeric and not column.name.endswith(":token")
                else "a feature for each value"
            )
        tables.warn_of_odd_columns(table, plan, given)


def _print_labels(path: Path, ids: list[str], given: TimedInput, header: bool | None) -> None:
    from hashgnn.io.features.labels import label_columns, label_table
    from hashgnn.io.features.node_table import node_column
    from hashgnn.io.tables.pieces import sample_of

    top, uses = sample_of(path, main=False), dict[int, str]()
    table = label_table(path if top is None else top, given, header)
    print()
    with _showing(table, top is not None, uses):
        uses[node := node_column(table, given, ids)] = "node"
        for index in label_columns(table, node, given):
            uses[index] = "node and class" if index == node else "class"


@contextlib.contextmanager
def _showing(table: "Table", is_sample: bool, uses: dict[int, str]) -> Iterator[None]:
    """Print the columns after the `with` block has filled in their `uses`, even if it raises."""
    try:
        yield
    finally:
        _print_columns(table, is_sample, uses)


def _other_readings(
    source: "Source", columns: list["Profile"], network: "Network"
) -> Iterator[tuple[str, str]]:
    """Yield the flags that would change how the file is read, each with its effect."""
    from hashgnn.io.tables.kinds import Kind

    options, uses = source.options, _edge_uses(source) if columns else {}
    if network.sides is None:
        yield "--bipartite", "treats sources and targets as separate sets: users and items"
    else:
        yield "--no-bipartite", "treats a source and a target with one id as the same node"
    if network.sides is None and not network.directed:
        yield "--directed", "keeps each edge's direction"
    for column in (column for column in columns if column.index not in uses):
        name = shlex.quote(column.name or str(column.index + 1))
        if column.kind is Kind.TIME:
            if options.time is None:
                yield f"--time {name}", "keeps each row as an event, in predict and evaluate links"
            continue
        is_id = column.kind is Kind.ROW_NUMBER or (column.kind is Kind.IDENTIFIER and column.sure)
        if column.numeric and not is_id and options.weight is None:
            yield f"--weight {name}", f"weighs the edges by {column.title}"
        if column.kind is Kind.IDENTIFIER:
            flags = f"--source {source.roles.ends[0] + 1} --target {column.index + 1}"
            yield flags, f"links the same sources to {column.title}"
    if columns and not source.table.names:
        yield "--header", "reads the first row as the columns' names"
