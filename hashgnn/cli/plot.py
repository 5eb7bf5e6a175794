"""`hashgnn plot`: draw a 2-D map of the nodes in a sketch file."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hashgnn.cli import console
from hashgnn.cli.options import LabelHeader, Seed, grouped
from hashgnn.io.options import ReadOptions


@dataclass(frozen=True)
class _LabelOptions(ReadOptions):
    """The `ReadOptions` that `plot` offers for reading `--labels`."""

    offered = "root", "encoding", "comment", "id_column", "label_column", "unlabelled"


@grouped
def plot(
    sketch: Annotated[Path, Argument(metavar="SKETCH", help="A sketch file that embed wrote.")],
    output: Annotated[Path, Option("-o", "--output", help="A .png, .svg or .pdf file.")],
    given: _LabelOptions,
    labels: Annotated[
        Path | None,
        Option(
            help="The classes to colour by: a table of nodes and labels, a data set's name, or a"
            " graph file."
        ),
    ] = None,
    label_header: LabelHeader = None,
    seed: Seed = 0,
) -> None:
    """Draw a 2-D map of the nodes, with similar ones close together."""
    from hashgnn.io.read import read_classes
    from hashgnn.io.store import load
    from hashgnn.io.writers.export import check_output
    from hashgnn.tasks.node_map import MAP_NODES, draw_map
    from hashgnn.tasks.plots import check_picture

    check_picture(output)
    check_output(output, sketch, labels)
    stored = load(sketch)
    ids = [str(id_) for id_ in stored.ids or range(len(stored.sketch))]
    options = replace(given, binarize=0)
    classes = None if labels is None else read_classes(labels, ids, options, label_header)
    draw_map(stored.sketch, ids, classes, output, seed)
    print(f"Wrote {console.literal(output)}: {min(len(ids), MAP_NODES):,} of {len(ids):,} nodes.")
