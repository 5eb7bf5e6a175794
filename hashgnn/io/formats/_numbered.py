"""Shared code for DIMACS, METIS and Pajek, which declare N nodes and number them from 1."""

import numpy as np
import torch

from hashgnn.core.errors import FileError
from hashgnn.inputs.memory import check_memory
from hashgnn.io.formats._source import Source
from hashgnn.io.options import flag
from hashgnn.io.parts import ParsedGraph, numbered
from hashgnn.io.tables import cells
from hashgnn.io.tables.table import table_of

Row = tuple[str, str, str, int]  # Source, target, weight and line number.


def from_numbered(
    source: Source, count: int, rows: list[Row], directed: bool | None
) -> ParsedGraph:
    check_memory(
        100 * count, torch.device("cpu"), f"{source}, with {count} nodes,", "renumber them"
    )
    table = table_of(str(source), ("source", "target", "weight"), rows, numbered=True)
    pairs = np.stack([cells.numbers(table, index, ".") for index in (0, 1)])
    if (stray := ((pairs < 1) | (pairs > count) | (pairs != pairs.round())).any(0)).any():
        raise table.error(int(stray.argmax()), f"nodes are numbered from 1 to {count}; mend it.")
    weights, asked = None, source.options.weight
    if asked not in (None, "weight", 3, "3"):
        raise FileError(f"{source} has no attribute {asked!r}; pass {flag('weight', 'weight')}.")
    if asked is not None:
        weights = cells.numbers(table, 2, ".", blank=1)
    elif {row[2] for row in rows} - {"", "1", "1.0"}:
        source.notes.append("weights not used; --weight weight uses them")
    return ParsedGraph(numbered(count, 1), pairs.astype(np.int64) - 1, weights, directed=directed)
