"""Which two columns of a table are the ends of its edges. docs/files.md states the rule."""

import itertools
from typing import NamedTuple

from hashgnn.core.errors import FileError
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.tables import names
from hashgnn.io.tables.kinds import Kind, Profile, profiles
from hashgnn.io.tables.table import Table

_CONSIDERED = 60  # Columns further right are ends only by name.
_NO_NODES = Kind.ROW_NUMBER, Kind.TIME, Kind.QUANTITY
_MIDDLES = f"{names.RELATIONS.pattern}|relationship|interaction|property|p|r"
Pair = list[Profile]


class Roles(NamedTuple):
    """The columns that are read. `doubt` is a warning, where the table left a choice."""

    ends: list[int]
    relation: int | None = None
    doubt: str | None = None


def choose_roles(table: Table, options: ReadOptions) -> Roles:
    free = table.titled()
    if len(rest := [i for i in free if i not in value_columns(table, options).values()]) > 1:
        free = rest
    given = [
        None if column is None else table.find(option, column)
        for option, column in (("source", options.source), ("target", options.target))
    ]
    ends, relation, doubt = _choose(table, free, given, options.format)
    if relation is None:
        relation = next((i for i in table.named(names.RELATIONS) if i not in ends), None)
    if relation is None and options.format == "triples":
        relation = next((i for i in free if i > min(ends) and i not in ends), None)
        if relation is None:
            raise FileError(f"{table.label} has no column of relations; drop {flag('format')}.")
    return Roles(ends, relation, doubt)


def value_columns(table: Table, options: ReadOptions) -> dict[str, int]:
    given = {"weight": options.weight, "time": options.time}
    return {name: table.find(name, column) for name, column in given.items() if column is not None}


def _choose(table: Table, free: list[int], given: list[int | None], layout: str | None) -> Roles:
    named = [
        [
            i
            for i in free
            if table.names and names.end_named(table.names[i]) == end and i not in given
        ]
        if column is None
        else [column]
        for end, column in enumerate(given)
    ]
    ends, told = [*itertools.chain(*named)], given != [None, None]
    both = len(named[0]) == len(named[1]) == 1 and ends[0] != ends[1]
    if both and (told or len(free) < 4):
        return Roles(ends)
    columns = profiles(table, sorted({*free[:_CONSIDERED], *ends}))
    ids = [column for column in columns if column.kind is Kind.IDENTIFIER]
    if both and not _is_period([c for end in ends for c in columns if c.index == end], ids):
        return Roles(ends)
    if told:
        (known, *_), pool = [i for i in given if i is not None], ids if len(free) > 2 else columns
        if None not in given or len(others := [c.index for c in pool if c.index != known]) != 1:
            raise FileError(
                f"{table.label} does not show the edges' other end; give {flag('source')} and "
                f"{flag('target')} two different columns."
            )
        return Roles([others[0] if i is None else i for i in given])
    if layout == "triples":
        return Roles([free[0], free[:3][-1]])
    if both:
        columns, ids = ([c for c in group if c.index not in ends] for group in (columns, ids))
    return _by_header(table, columns, ids) or _by_kind(table, columns, ids, layout is None)


def _is_period(pair: Pair, ids: list[Profile]) -> bool:
    """Beside two other identifiers, a "start" and an "end" may be those of a period."""
    if sum(column not in pair for column in ids) < 2:
        return False
    rows = zip(pair[0].cells, pair[1].cells, strict=True)
    ordered = all(c.numeric for c in pair) and all((len(a), a) <= (len(b), b) for a, b in rows)
    timed = all(column.kind is Kind.TIME and column.sure for column in pair)
    return timed or (ordered and names.simplified(pair[0].name) == "start")


def _by_header(table: Table, columns: list[Profile], ids: list[Profile]) -> Roles | None:
    """Names that differ only in the end that they mention, such as ORIGIN_CITY and DEST_CITY."""
    nodes = [c for c in columns if c in ids or (c.kind is Kind.CATEGORY and not c.sure)]
    pairs = [
        [a, b]
        for a, b in itertools.permutations(nodes, 2)
        if (rest := names.without_end(a.name, 0)) is not None
        and rest == names.without_end(b.name, 1)
    ]
    if not pairs:
        return None
    first, pair = columns[:2], pairs[0]
    plain = first == ids[:2] and not {*first} & {*pair}  # Two other identifiers come first.
    if plain and (_are_two_kinds(first) or first[0].overlap(first[1]) > 0.25):
        return _read(table, first, pair)
    return _read(table, pair, first if plain else pairs[1] if pairs[1:] else None)


def _by_kind(table: Table, columns: list[Profile], ids: list[Profile], triples: bool) -> Roles:
    first, others = columns[:2], [c for c in ids if c not in columns[:2]]
    possible = len(first) == 2 and all(
        not c.sure or c.kind not in _NO_NODES or (c.kind is Kind.ROW_NUMBER and len(columns) == 2)
        for c in first
    )
    if triples and len(columns) > 2 and (found := _as_triples(table, *columns[:3])):
        return found
    twins = bool(others) and _are_twins(*first)
    ids = [c for c in ids if not (twins and c is first[1])]
    likelier = _likelier(first, ids) if possible else None
    # A category or a text may stand for nodes, but a time or a row number rarely does.
    unlikely = len(ids) > 1 and any(c not in ids and (c.sure or c.kind in _NO_NODES) for c in first)
    if possible and not (twins or likelier or unlikely):
        return _read(table, first, [first[0], others[0]] if others else None)
    if len(ids) == 2 and not twins and _are_clear(ids, columns, possible):
        return _read(table, ids)
    or_first = possible and not twins and all(len(column.pool) > 1 for column in first)
    raise _refusal(table, columns, likelier or _likeliest(ids), or_first)


def _as_triples(table: Table, head: Profile, middle: Profile, tail: Profile) -> Roles | None:
    """The first and third columns share values, and the words between them are relations."""
    ends = [head.index, tail.index]
    if middle.index in table.named(_MIDDLES):
        return Roles(ends, middle.index)
    shared = len(head.pool & tail.pool) / max(1, min(len(head.pool), len(tail.pool)))
    fewer = len(middle.pool) <= len(tail.pool)
    if (
        middle.numeric
        or middle.kind is Kind.TIME
        or head.numeric != tail.numeric
        or len(middle.pool & (head.pool | tail.pool)) > len(middle.pool) / 10
    ):
        return None
    if head.numeric:  # Weights may happen to equal some ids.
        found = fewer and shared > 0.2 and len(tail.pool) > 20
    else:
        found = (fewer and shared > 0.2) if table.names else shared > (0 if fewer else 0.5)
    if not found or any(c.sure and c.kind in _NO_NODES for c in (head, tail)):
        return None
    certain = fewer and not head.numeric and shared > 0.5
    return _read(table, [head, tail], None if certain else [head, middle], middle)


def _are_twins(a: Profile, b: Profile) -> bool:
    """Two names for one thing, such as a code and a number: each value goes with just one other."""
    pairs = len({*zip(a.cells, b.cells, strict=True)})
    return 2 < pairs == len({*a.cells}) == len({*b.cells}) <= len(a.cells) / 2


def _are_two_kinds(pair: Pair) -> bool:
    return len({names.entity(column.name) for column in pair} - {None}) == 2


def _likelier(first: Pair, ids: list[Profile]) -> Pair | None:
    """Two identifiers that look more like the ends than the first two columns do."""
    if len(ids) < 2 or (pair := _likeliest(ids)) == first:
        return None
    if len(ids) == 2 and all(column.sure for column in ids):
        return pair
    loops = sum(map(str.__eq__, pair[0].cells, pair[1].cells))  # Chance makes many, a graph few.
    hub = first[0].numeric and len(first[0].pool) == 1
    # Between head and tail, a relation has fewer values than they do.
    least = 0.9 if first[0] in pair and len(first[1].pool) > len(pair[1].pool) else 0.5
    better = pair[0].overlap(pair[1]) >= max(least, 2 * first[0].overlap(first[1]))
    return pair if better and loops <= len(pair[0].cells) / 50 and not hub else None


def _likeliest(ids: list[Profile]) -> Pair:
    """The pair that shares the most values; or, if none shares many, the first that repeat."""
    best = max(itertools.combinations(ids, 2), key=lambda p: p[0].overlap(p[1]), default=None)
    if best and best[0].overlap(best[1]) >= 0.5:
        return [*best]
    return sorted(sorted(ids, key=lambda c: not c.repeats)[:2], key=ids.index)


def _are_clear(ids: Pair, columns: list[Profile], first_possible: bool) -> bool:
    """Whether the only two identifiers leave no choice."""
    named = all(names.is_id(column.name) for column in ids)
    passed = columns[columns.index(ids[0]) if named else 0 : columns.index(ids[1])]
    if any(c not in ids and not c.sure and c.kind not in _NO_NODES for c in passed):
        return False  # That category or text may be a small set of nodes.
    if ids[0].overlap(ids[1]) >= 0.5:
        return True
    # Beside a row number, a column without repeats may be the name of the row's own node.
    keyed = any(c.kind is Kind.ROW_NUMBER for c in columns[:2]) and not all(c.repeats for c in ids)
    return not keyed and (not first_possible or all(column.sure for column in ids))


def _read(
    table: Table, pair: Pair, other: Pair | None = None, relation: Profile | None = None
) -> Roles:
    """In the direction that the names give. With `other`, another reading, there is a warning."""
    a, b = (
        pair[::-1]
        if (names.end_named(pair[0].name), names.end_named(pair[1].name))
        in ((1, 0), (1, None), (None, 0))
        else pair
    )
    doubt = None
    if other and len(table):
        how = f", by the relation {relation.cells[0]!r}" if relation else ""
        doubt = (
            f"{table.label} leaves a choice of ends. They are taken from {a.title} and {b.title}, "
            f"so the first row links {a.cells[0]!r:.60} to {b.cells[0]!r:.60}{how}. If that is "
            f"right, pass {_flags([a, b])}{' --format triples' * bool(relation)}. If they are "
            f"{other[0].title} and {other[1].title}, pass {_flags(other)}."
        )
    return Roles([a.index, b.index], relation.index if relation else None, doubt)


def _refusal(table: Table, columns: list[Profile], likeliest: Pair, or_first: bool) -> FileError:
    kinds = ", ".join(f"{column.title}: {column.kind}" for column in columns[:8])
    message = f"{table.label} does not show which columns are the ends of an edge ({kinds})."
    if len(likeliest) < 2:
        message += " It may hold measurements about nodes, which are features and no edges."
    else:
        message += f" If they are {likeliest[0].title} and {likeliest[1].title}"
        if likeliest == columns[1:3] and columns[0].kind is Kind.IDENTIFIER:
            message += ", after a time or a record's id"
        message += f", pass {_flags(likeliest)}"
        between = likeliest == columns[:3:2] and len(columns[1].pool) <= len(columns[2].pool)
        message += (
            "; for triples with a relation between them, add --format triples" * between + "."
        )
    if len(columns) > 1 and (or_first or len(likeliest) < 2):
        message += f" If they are the first two, pass {_flags(columns[:2])}."
    return FileError(f"{message} In Python, the options are source= and target=.")


def _flags(pair: Pair) -> str:
    return f"--source {pair[0].index + 1} --target {pair[1].index + 1}"
