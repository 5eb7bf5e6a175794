"""`hashgnn similar`: list nodes' nearest neighbours in a sketch file."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hashgnn.cli import console
from hashgnn.cli.options import Count, Device, Json, TableOutput, choose_device
from hashgnn.core.errors import InputError

if TYPE_CHECKING:
    from torch import Tensor

    from hashgnn.search.neighbors import Matches

_LINES = 2**20  # The number of output rows written at a time.


def similar(
    sketch: Annotated[Path, Argument(metavar="SKETCH", help="A sketch file that embed wrote.")],
    nodes: Annotated[
        list[str] | None, Argument(metavar="NODE", help="Ids, as in the graph file.")
    ] = None,
    k: Count = 10,
    explain: Annotated[bool, Option("--explain", help="Show what each pair shares.")] = False,
    as_json: Json = False,
    every: Annotated[bool, Option("--all", help="List the neighbours of every node.")] = False,
    output: TableOutput = None,
    recall: Annotated[
        float, Option(help="With --all, the share of true neighbours to find; 1 is exact.")
    ] = 0.9,
    device: Device = "auto",
) -> None:
    """List the nodes most similar to the given ones, or to each of --all."""
    from hashgnn.io.store import load
    from hashgnn.search.neighbors import find_rows, most_similar

    if bool(nodes) == every:
        raise InputError("Name some nodes, or pass --all" + (", but not both." if every else "."))
    if output is not None:
        from hashgnn.io.writers.tables import check_table_output

        if explain or as_json:
            raise InputError(f"-o and {'--explain' if explain else '--json'} disagree; drop one.")
        check_table_output(output, sketch)
    place, stored = choose_device(device), load(sketch)
    z, ids = stored.sketch, stored.ids or range(len(stored.sketch))
    rows = find_rows(ids, nodes) if nodes else None
    found = most_similar(z.to(place) if every else z, rows, k, recall)
    if output is not None:
        return _write(output, found, ids)
    # If `embed` stored no feature names, the sketch's values are node numbers, so the node ids name
    # them.
    names = stored.names if stored.names is not None else ids
    return print_matches(z, ids, rows or [], found, names if explain else None, as_json)


def print_matches(
    z: "Tensor",
    ids: Sequence[Any],
    asked: list[int],
    found: "Matches",
    names: Any = None,
    as_json: bool = False,
) -> None:
    """Print the matches as a table or as JSON, and note any row in `asked` that has none.

    With `names`, each line also says which attributes the two nodes share.
    """
    from hashgnn.search.explain import explain

    rows, others, _, scores = (part.tolist() for part in found)
    for row in sorted({*asked} - {*rows}):
        console.note(f"No node has anything in common with {ids[row]!r}.")
    lines = []
    for row, other, score in zip(rows, others, scores, strict=True):
        lines.append([ids[row], ids[other], score])
        if names is not None:
            parts = explain(z, row, other, names)
            shares = [{"name": name, "share": part} for name, part in parts]
            lines[-1].append(shares if as_json else _shortened(parts))
    header = ["node", "similar", "score", *["shared"] * (names is not None)]
    if as_json:
        console.print_json(header, lines)
    else:
        console.print_table(header, lines, (0, 1, 3))


def _write(path: Path, found: "Matches", ids: Sequence[Any]) -> None:
    from hashgnn.io.writers.tables import write_table

    blocks = (
        {name: part[at : at + _LINES].numpy(force=True) for name, part in found._asdict().items()}
        for at in range(0, max(1, len(found.node)), _LINES)
    )
    texts = [*map(str, ids)]
    count = write_table(path, {"node": texts, "similar": texts}, blocks)
    print(f"Wrote {console.literal(path)}: {count:,} neighbours.")


def _shortened(parts: list[Any]) -> str:
    more = f", and {len(parts) - 5} more" if len(parts) > 5 else ""
    return ", ".join(f"{name} {part:.3f}" for name, part in parts[:5]) + more
