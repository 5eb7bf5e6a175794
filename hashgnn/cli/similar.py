"""`hashgnn similar`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hashgnn.cli import console
from hashgnn.cli.options import Count, Json

if TYPE_CHECKING:
    from torch import Tensor


def similar(
    sketch: Annotated[Path, Argument(metavar="SKETCH", help="A sketch file that embed wrote.")],
    nodes: Annotated[list[str], Argument(metavar="NODE", help="Ids, as in the graph file.")],
    k: Count = 10,
    explain: Annotated[bool, Option("--explain", help="Show what each pair shares.")] = False,
    as_json: Json = False,
) -> None:
    """List the nodes most similar to the given ones."""
    from hashgnn.io.store import load

    stored = load(sketch)
    ids = stored.ids or range(len(stored.sketch))
    # Without names of attributes, a sketch that embed wrote holds the row numbers of nodes.
    names = stored.names if stored.names is not None else ids
    print_similar(stored.sketch, ids, nodes, k, names if explain else None, as_json)


def print_similar(
    z: "Tensor",
    ids: Sequence[Any],
    nodes: list[str],
    k: int,
    names: Any = None,
    as_json: bool = False,
) -> None:
    """With `names`, each line also says what the two nodes share."""
    from hashgnn.search.explain import explain
    from hashgnn.search.neighbors import find_rows, most_similar

    rows, lines = find_rows(ids, nodes), []
    for row, matches in zip(rows, most_similar(z, rows, k), strict=True):
        if not matches:
            console.note(f"No node has anything in common with {ids[row]!r}.")
        for other, score in matches:
            lines.append([ids[row], ids[other], score])
            if names is not None:
                parts = explain(z, row, other, names)
                lines[-1].append(
                    [{"name": name, "share": part} for name, part in parts]
                    if as_json
                    else _shortened(parts)
                )
    header = ["node", "similar", "score", *["shared"] * (names is not None)]
    if as_json:
        console.print_json(header, lines)
    else:
        console.print_table(header, lines, (0, 1, 3))


def _shortened(parts: list[Any]) -> str:
    more = f", and {len(parts) - 5} more" if len(parts) > 5 else ""
    return ", ".join(f"{name} {part:.3f}" for name, part in parts[:5]) + more
