"""Reasons not to take a table's first two columns. Each says what else the file may be.

A reason is None if it does not hold, and otherwise goes on from the file's name.
"""

import re
from collections import Counter

from hashgnn.io.formats._source import Source
from hashgnn.io.formats.edge_list import guessed_columns
from hashgnn.io.options import flag
from hashgnn.io.tables import cells
from hashgnn.io.tables.table import fold

_TIMES = {"t", "ts", "time", "timestamp", "date", "datetime", "day", "year", "when"}
SAMPLE = 20_000


def or_plain(source: Source) -> str:
    """How to have the usual reading after all."""
    first, second = (guessed_columns(source) or (None, (0, 1)))[1]
    return f"If each row is one edge, pass --source {first + 1} --target {second + 1}."


def time_first(source: Source) -> str | None:
    """The second and third columns share their values, as the two ends of edges do."""
    table, ends = guessed_columns(source) or (None, [0, 0])
    if table is None or len(table.columns) < ends[1] + 2:
        return None
    if not (table.names and fold(table.names[ends[0]]) in _TIMES):
        first, second, third = (cells.sample(table, i, SAMPLE) for i in (*ends, ends[1] + 1))
        loops = sum(map(str.__eq__, second, third))
        alike = _jaccard(second, third)
        keys = [(len(cell), cell) for cell in first]
        least = (0.3 if keys == sorted(keys) else 0.7) + 2 * _jaccard(first, second)
        if len({*first}) < 3 or loops > len(second) / 50 or alike < least:
            return None
    return (
        f"has a first column, {table.title(ends[0])}, that looks like a time and not like nodes; "
        f"if so, pass --source {ends[1] + 1} --target {ends[1] + 2}. {or_plain(source)}"
    )


def counts_first(source: Source) -> str | None:
    table, _ = guessed_columns(source) or (None, None)
    if table is None or table.names or len(table) < 4 or source.options.skip_rows:
        return None
    row = table.row(0)
    if len(row) > 3 or not all(re.fullmatch(r"\d{1,12}", cell) for cell in row):
        return None
    *sizes, edges = map(int, row[:3])
    if len(table) - 1 not in (edges, 2 * edges):
        return None
    ends = [cells.sample(table, index, None)[1:] for index in (0, 1)]
    if len(table) - 1 != edges and sorted(ends[0]) != sorted(ends[1]):  # Not each edge both ways.
        return None
    sides = [{*column} for column in ends]
    for size, ids in zip(
        sizes, sides if len({*sizes}) > 1 else [sides[0] | sides[1]], strict=False
    ):
        top = max((int(id_) for id_ in ids if id_.isdecimal() and len(id_) < 13), default=0)
        if size != len(ids) and not top <= size <= top + 1 + top // 10:
            return None
    line = table.place(0)
    return (
        f"starts with {' '.join(row)!r}, which looks like the counts of nodes and edges; if so, "
        f"pass {flag('skip_rows', line.split()[-1])}. {or_plain(source)}"
    )


def molecules(source: Source) -> str | None:
    table, _ = guessed_columns(source) or (None, None)
    named = [name for name in table.names or () if "smiles" in fold(name)] if table else []
    if len(named) != 1 and not source.ends_in("smi", "sdf"):
        return None
    return (
        "looks like a table of molecules (SMILES), not of edges; turn them into graphs, for "
        f"example with PyG's from_smiles. {or_plain(source)}"
    )


def measurements(source: Source) -> str | None:
    table, ends = guessed_columns(source) or (None, [])
    if table is None:
        return None
    shares = [
        sum(bool(re.fullmatch(r"-?\d*\.\d*[1-9]\d*(e-?\d+)?", cell)) for cell in column)
        / len(column)
        for column in (cells.sample(table, index) for index in ends)
    ]
    if shares[0] > 0.1 or shares[1] < 0.5 or cells.numeric_share(table, ends[1]) < 1:
        return None
    return (
        f"has fractions in {table.title(ends[1])}, which look like measurements and not like "
        f"nodes; choose the ends with --source and --target. {or_plain(source)}"
    )


def ragged(source: Source) -> str | None:
    """Lines of many lengths, no two of which begin alike."""
    lines = [line.split() for line in source.head.split("\n")[:-1] if line[:1] not in "#%"]
    sizes = Counter(map(len, lines))
    if len(lines) < 3 or max(sizes.values()) > 0.7 * len(lines) or source.attempt("table"):
        return None
    if len({line[0] for line in lines if line}) < len(lines) or re.search(r'[,;"]', source.head):
        return None
    return (
        f"has lines of different lengths; if each is a node and its neighbours, pass "
        f"{flag('format', 'adjlist')}, or 'lists' if line i lists the neighbours of node i."
    )


def _jaccard(a: list[str], b: list[str]) -> float:
    return len({*a} & {*b}) / len({*a, *b})
