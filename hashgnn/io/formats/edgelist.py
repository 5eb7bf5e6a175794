"""networkx's edge lists and multiline adjacency lists: ids may be tuples, and data a dict."""

import re
from collections.abc import Sequence
from dataclasses import replace

from hashgnn.io.formats._ends import Roles
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.edge_table import from_columns
from hashgnn.io.parts import ParsedGraph
from hashgnn.io.tables.table import table_of

_ID = r"(\((?:[^()]|\([^()]*\))*+\)|[^\s{]+)"
_EDGE = re.compile(rf"{_ID}\s+{_ID}(?:\s+(\{{.*\}}|[^\s{{]+))?")
_OWNER, _NEIGHBOUR = re.compile(rf"{_ID}\s+(\d{{1,9}})"), re.compile(rf"{_ID}\s+(\{{.*\}})")
Row = tuple[str, str, str, int]


def recognises(source: Source) -> bool:
    lines = [line.strip() for line in source.head.split("\n")[:99] if line.strip()[:1] not in "#"]
    dicts = all(re.fullmatch(r"[^{\t\"]* \{('.*)?\}", line) for line in lines[:20])
    tuples = any(re.search(r"(^| )\([^()]*, [^()]*\)( |$)", line) for line in lines)
    spaced = all(_EDGE.fullmatch(line) and "\t" not in line for line in lines[:20])
    return bool(lines) and (
        (dicts and _has_two_words(lines[0])) or (tuples and spaced) or _is_multiline(lines)
    )


def _has_two_words(line: str) -> bool:
    return len(line.partition("{")[0].split()) > 1


def read(source: Source) -> ParsedGraph:
    lines = [pair for pair in source.lines("#") if pair[0] > source.options.skip_rows]
    if _is_multiline([line for _, line in lines[:99]]):
        rows, nodes = _multiline(source, lines)
    else:
        rows, nodes = [], []
        for number, line in lines:
            if not (found := _EDGE.fullmatch(line)):
                raise source.error(number, line, "is not two ids without spaces, and their data")
            rows.append((found[1], found[2], found[3] or "", number))
    sources, targets, data, numbers = zip(*rows, strict=True) if rows else ((),) * 4
    columns: dict[str, Sequence[str]] = {"source": sources, "target": targets}
    for key in dict.fromkeys(re.findall(r"[{,] ?'([^']+)': ", "".join(data[:1000]))):
        value = re.compile(rf"[{{,] ?'{re.escape(key)}': (?:np\.\w+\()?'?([^,'}})]*)")
        columns[key + " " * (key in columns)] = [
            m[1] if (m := value.search(d)) else "" for d in data
        ]
    if any(d[:1] not in "{" for d in data):
        columns["weight"] = data
    table = table_of(str(source), [*columns], [*zip(*columns.values(), numbers, strict=True)], True)
    edges = from_columns(source, table, Roles([0, 1]))
    return replace(edges, ids=list(dict.fromkeys(edges.ids + nodes)))


def _is_multiline(lines: list[str]) -> bool:
    """Whether the lines are a multiline adjacency list.

    There, the first "node degree" line with a non-zero degree is followed by "neighbour {data}".
    """
    owners = [_OWNER.fullmatch(line) for line in lines]
    first = next((i for i, found in enumerate(owners) if not found or found[2] != "0"), len(lines))
    return first + 1 < len(lines) and bool(owners[first] and _NEIGHBOUR.fullmatch(lines[first + 1]))


def _multiline(source: Source, lines: list[tuple[int, str]]) -> tuple[list[Row], list[str]]:
    """The edges and the nodes of a multiline adjacency list."""
    rows: list[Row] = []
    nodes: list[str] = []
    left = 0
    for number, line in lines:
        if not (found := (_NEIGHBOUR if left else _OWNER).fullmatch(line)):
            raise source.error(number, line, "is out of step with the counts of neighbours")
        if left:
            rows.append((nodes[-1], found[1], found[2], number))
        else:
            nodes.append(found[1])
        left = left - 1 if left else int(found[2])
    if left:
        raise source.error(*lines[-1], f"is the last, but {left} more should follow")
    return rows, nodes
