"""Pajek's .net files. networkx's reader drops the direction of some, and merges equal names."""

import re
from dataclasses import replace

from hashgnn.io.formats._numbered import Row, from_numbered
from hashgnn.io.formats._source import Source
from hashgnn.io.parts import ParsedGraph
from hashgnn.io.tables.dialect import NUMBER

_SECTIONS = "network", "vertices", "edges", "arcs", "edgeslist", "arcslist", "matrix"


def recognises(source: Source) -> bool:
    return bool(re.match(r"(?i)(?:%.*\n|\s)*+\*(vertices\s+\d|network\b)", source.head))


def read(source: Source) -> ParsedGraph:
    count, section, names, row = None, "", {}, 0
    found: dict[bool, list[Row]] = {False: [], True: []}  # Undirected edges, and directed arcs.
    for number, line in source.lines("%"):
        first, *rest = line.split()
        if first.startswith("*"):
            section, row = first[1:].lower(), 0
            if section not in _SECTIONS or (section == "vertices" and count is not None):
                raise source.error(
                    number, line, "starts a second network, or data that is not read"
                )
            if section == "vertices" and rest and rest[0].isdecimal():
                count = int(rest[0][:15])
        elif section == "vertices":
            name = re.match(r'\S+\s*(?:"([^"]*)"|(\S*))', line)
            names[first] = (name[1] or name[2] or "").strip() if name else ""
        elif section == "matrix":
            row += 1
            cells = enumerate(line.split(), 1)
            found[True] += [(str(row), str(j), w, number) for j, w in cells if w.strip("0.")]
        elif section.endswith("list"):
            found[section == "arcslist"] += [(first, other, "", number) for other in rest]
        elif section in ("edges", "arcs") and rest:
            weight = rest[1] if len(rest) > 1 and NUMBER.fullmatch(rest[1]) else ""
            found[section == "arcs"].append((first, rest[0], weight, number))
        else:
            raise source.error(number, line, "is no vertex and no edge")
    if count is None:
        raise source.error(1, source.head, "is not followed by '*Vertices N'")
    mirrored = [(v, u, w, at) for u, v, w, at in found[False] if u != v and found[True]]
    rows = [*found[False], *found[True], *mirrored]
    edges = from_numbered(source, count, rows, bool(found[True]) or None)
    ids = [names.get(id_) or id_ for id_ in edges.ids]
    if len({*ids}) == count:
        return replace(edges, ids=ids)
    source.notes.append("nodes by number, as their names repeat")
    return edges
