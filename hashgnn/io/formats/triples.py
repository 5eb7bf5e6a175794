"""Tables of head, relation and tail. The relation becomes `edge_type`."""

from hashgnn.core.errors import FileError
from hashgnn.io.formats._doubts import SAMPLE, or_plain
from hashgnn.io.formats._source import Source
from hashgnn.io.formats.edge_list import from_columns, guessed_columns
from hashgnn.io.options import flag
from hashgnn.io.parts import EdgeList
from hashgnn.io.tables import cells
from hashgnn.io.tables.table import Table

_MIDDLES = {"predicate", "relation", "rel", "relationship", "interaction", "property", "p", "r"}


def recognises(source: Source) -> bool:
    return _verdict(source) is True


def doubt(source: Source) -> str | None:
    if _verdict(source) is not None:
        return None
    return (
        "may hold triples, whose ends are columns 1 and 3 with a relation between them; if so, "
        f"pass {flag('format', 'triples')}. {or_plain(source)}"
    )


def read(source: Source) -> EdgeList:
    table = source.table
    columns = _columns(table)
    if len(columns) < 3:
        raise FileError(f"{source} has fewer than three columns; drop {flag('format')}.")
    return from_columns(source, table, [columns[0], columns[2]], columns[1])


def _columns(table: Table) -> list[int]:
    return [i for i in range(len(table.columns)) if not table.names or table.names[i]][:3]


def _verdict(source: Source) -> bool | None:
    """None where both readings are plausible."""
    table, ends = guessed_columns(source) or (None, None)
    if table is None or len(columns := _columns(table)) < 3 or columns[:2] != ends:
        return False
    if columns[1] in table.named(_MIDDLES):
        return True
    heads, middles, tails = ({*cells.sample(table, index, SAMPLE)} for index in columns)
    numeric = [cells.numeric_share(table, index) > 0.9 for index in columns]
    shared = len(heads & tails) / min(len(heads), len(tails))
    if numeric[1]:
        few = 8 * len(middles) < min(len(heads), len(tails)) and len(heads) < 3 * len(tails)
        return None if few and shared > 0.5 else False
    if len(middles & (heads | tails)) > len(middles) / 10:
        return False
    if numeric[2]:  # Weights may happen to equal some ids.
        return (
            numeric[0] and shared > 0.2 and len(middles) < len(tails) and (len(tails) > 20 or None)
        )
    return True if shared else None if 2 * len(middles) <= len(tails) and not table.names else False
