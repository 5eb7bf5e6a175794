"""`hashgnn similar`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from hashgnn.cli import console
from hashgnn.cli.options import Count

if TYPE_CHECKING:
    from torch import Tensor


def similar(
    sketch: Annotated[Path, Argument(metavar="OUT", help="A sketch file that embed wrote.")],
    nodes: Annotated[list[str], Argument(metavar="NODE...", help="Ids, as in the graph file.")],
    k: Count = 10,
) -> None:
    """List the nodes most similar to the given ones."""
    from hashgnn.io.store import load

    stored = load(sketch)
    print_similar(stored.sketch, stored.ids or range(len(stored.sketch)), nodes, k)


def print_similar(z: "Tensor", ids: Sequence[Any], nodes: list[str], k: int) -> None:
    from hashgnn.search.neighbors import find_rows, most_similar

    rows, lines = find_rows(ids, nodes), []
    for row, matches in zip(rows, most_similar(z, rows, k), strict=True):
        if not matches:
            console.note(f"No node has anything in common with {ids[row]!r}.")
        lines += [[ids[row], ids[other], score] for other, score in matches]
    console.print_table(["node", "similar", "score"], lines, text=2)
