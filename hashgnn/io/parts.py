"""The intermediate results that readers return: parsed edges and parsed node features."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True)
class Attributes:
    """Node features in COO form.

    Entry i gives node `nodes[rows[i]]` the value `values[i]` for feature `names[columns[i]]`. If
    `names` is None, the features are unnamed columns, `width` in all. If `nodes` is None, the rows
    have no ids, as in a matrix of `height` rows.
    """

    nodes: list[str] | None
    names: list[str] | None
    rows: NDArray[Any]
    columns: NDArray[Any]
    values: NDArray[Any]
    height: int = 0
    width: int = 0
    # From a table with a column for each feature, so feature types may be mixed.
    wide: bool = False
    classes: list[list[str]] | None = None  # The labels of each of `nodes`, if the source has any.


@dataclass(frozen=True)
class ParsedGraph:
    """A graph as its source lists it, before nodes are sorted and duplicate edges merged.

    Attributes:
        ids: The node ids.
        pairs: The edges `[2, E]`, as indices into `ids`.
        attributes: The node features that came with the graph.
        labels: The node labels that came with the graph.
        directed: Whether it is directed, or None if the source does not say.
        by_line: Whether line i of the source describes node i.
        num_users: If the source lists two separate node sets, the size of the first, which comes
            first in `ids`.
        two_kinds: Whether the source indicates that sources and targets are different node types.
        relations: The relation names, and each edge's index into them.
        node_table: A `Table` of the named node attributes in the source, with the ids first.
        tabular: Whether the endpoints are two columns of a table, and so may be two node types.
        skipped: The number of incomplete rows that were skipped.
    """

    ids: list[str]
    pairs: NDArray[Any]
    weights: NDArray[Any] | None = None
    attributes: Attributes | None = None
    labels: Any = None
    directed: bool | None = None
    by_line: bool = False
    times: NDArray[Any] | None = None
    num_users: int | None = None
    two_kinds: bool = False
    relations: tuple[list[str], NDArray[Any]] | None = None
    node_table: Any = None
    tabular: bool = False
    skipped: int = 0


def numbered(count: int, first: int = 0) -> list[str]:
    """Ids for `count` nodes that have none: consecutive numbers from `first`, as strings."""
    return list(map(str, range(first, first + count)))
