"""What the readers of each format hand over."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray


@dataclass(frozen=True)
class Attributes:
    """Feature entries: `values[i]` for node `nodes[rows[i]]` and feature `names[columns[i]]`.

    With `names` None, a column is its own id and there are `width` of them. With `nodes` None, the
    rows are those of a matrix of `height` rows.
    """

    nodes: list[str] | None
    names: list[str] | None
    rows: NDArray[Any]
    columns: NDArray[Any]
    values: NDArray[Any]
    height: int = 0
    width: int = 0
    wide: bool = False  # Each column of the source was a feature, perhaps of a kind of its own.
    classes: list[list[str]] | None = None  # Of each of `nodes`, where the source has them too.


@dataclass(frozen=True)
class ParsedGraph:
    """Edges as listed in the source: `pairs` is `[2, E]`, by position in `ids`."""

    ids: list[str]
    pairs: NDArray[Any]
    weights: NDArray[Any] | None = None
    attributes: Attributes | None = None
    labels: Any = None
    directed: bool | None = None  # Where the source itself says.
    by_line: bool = False  # Line i of the source is about node i.
    times: NDArray[Any] | None = None
    num_users: int | None = None  # Where the source itself has two node sets: the first's size.
    two_kinds: bool = False  # The source says that an edge's ends are different kinds of node.
    relations: tuple[list[str], NDArray[Any]] | None = None  # Names, and each edge's place there.
    node_table: Any = None  # A `Table` of what the source says about its nodes.
    tabular: bool = False  # The ends are two columns of a table, which may be two kinds of node.
    skipped: int = 0  # Incomplete rows.


def numbered(count: int, first: int = 0) -> list[str]:
    return list(map(str, range(first, first + count)))
