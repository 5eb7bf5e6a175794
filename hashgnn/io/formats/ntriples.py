"""RDF's N-Triples and N-Quads. Statements whose object is a literal are skipped."""

import re

from hashgnn.io.formats._source import Source
from hashgnn.io.formats.sif import from_triples
from hashgnn.io.parts import ParsedGraph

_TERM = r"(<[^<>\s]*>|_:[^\s<]*[^\s<.])"
_LITERAL = r'"(?:[^"\\]|\\.)*+"(?:@[\w-]+|\^\^<[^<>]*>)?'
_STATEMENT = re.compile(
    rf"{_TERM}\s*{_TERM}\s*(?:{_TERM}|{_LITERAL})\s*(?:{_TERM}\s*)?\.\s*(?:#.*)?"
)


def recognises(source: Source) -> bool:
    first = re.search(r"(?m)^[^#\n].*", source.head)
    return source.ends_in("nt", "nq") or bool(first and _STATEMENT.fullmatch(first[0]))


def read(source: Source) -> ParsedGraph:
    rows, lines = [], source.lines("#")
    for number, line in lines:
        if not (found := _STATEMENT.fullmatch(line)):
            raise source.error(number, line, "is no N-Triples statement")
        if found[3]:
            head, relation, tail = (term.strip("<>") for term in found.group(1, 2, 3))
            rows.append((head, relation, tail, number))
    if len(rows) < len(lines):
        source.notes.append(f"{len(lines) - len(rows):,} statement(s) about literals not used")
    return from_triples(source, rows)
