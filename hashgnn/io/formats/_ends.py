"""Choosing the columns of a table that hold the edges' endpoints ("ends"): source and target.

docs/files.md states the rules.
"""

import itertools
from typing import NamedTuple

from hashgnn.core.errors import FileError
from hashgnn.io.options import ReadOptions, flag
from hashgnn.io.tables import names
from hashgnn.io.tables.kinds import Kind, Profile, profiles
from hashgnn.io.tables.table import Table

_CONSIDERED = 60  # Columns beyond this many can be endpoints only if they are named as such.
_NO_NODES = Kind.ROW_NUMBER, Kind.TIME, Kind.QUANTITY
_MIDDLES = f"{names.RELATIONS.pattern}|relationship|interaction|property|p|r"
Pair = list[Profile]


class Roles(NamedTuple):
    """Which columns of an edge table are read.

    Attributes:
        ends: The indices of the source and target columns.
        relation: The index of the column of relations (edge types), if any.
        warning: A message for the user, if another choice of endpoints was plausible.
    """

    ends: list[int]
    relation: int | None = None
    warning: str | None = None


def value_columns(table: Table, options: ReadOptions) -> dict[str, int]:
    """Map "weight" and "time" to their column indices, for those that the options name."""
    given = {"weight": options.weight, "time": options.time}
    return {name: table.find(name, column) for name, column in given.items() if column is not None}


def choose_roles(table: Table, options: ReadOptions) -> Roles:
    """Choose the source, target and relation columns, or raise `FileError` if it is unclear."""
    ends, relation, warning = _choose(table, options)
    others = [
        i for i in table.titled() if i not in (*ends, *value_columns(table, options).values())
    ]
    relations = [relation] if relation is not None else table.named(names.RELATIONS)
    relations += [i for i in others if i > min(ends) and options.format == "triples"]
    relation = next((i for i in relations if i in others), None)
    if relation is None and options.format == "triples":
        raise FileError(f"{table.label} has no column of relations; drop {flag('format')}.")
    return Roles(ends, relation, warning)


def _choose(table: Table, options: ReadOptions) -> Roles:
    """Try the rules in order: the options, the header, triples, and then the columns' kinds."""
    values, given = value_columns(table, options), {}
    for end, option in enumerate(("source", "target")):
        if (column := getattr(options, option)) is not None:
            given[end] = table.find(option, column)
    taken = {*given.values(), values.get("time")}
    named = [[i for i in table.named(words) if i not in taken] for words in names.ENDS]
    named = [[given[end]] if end in given else named[end] for end in (0, 1)]
    ends = [*named[0], *named[1]] if len(named[0]) == len(named[1]) == 1 else []
    free = [i for i in table.titled() if i not in values.values()]
    free = free if len(free) > 1 else table.titled()
    if len({*ends}) == 2 and (given or len(free) < 4):
        return Roles(ends)
    columns = profiles(table, sorted({*free[:_CONSIDERED], *ends}))
    ids = [column for column in columns if column.kind is Kind.IDENTIFIER]
    if given:
        others = [c.index for c in (ids if len(free) > 2 else columns) if c.index not in taken]
        if len(given) + len(others) != 2 or len(given) == 2:
            raise FileError(
                f"{table.label} does not show the edges' other end; give {flag('source')} and "
                f"{flag('target')} two different columns."
            )
        return Roles([given.get(end, others[0]) for end in (0, 1)])
    if ends and not _is_period(pair := [c for end in ends for c in columns if c.index == end], ids):
        few = all(column.kind is Kind.CATEGORY for column in pair) and len(ids) > 1
        return _read(table, pair, _likeliest(ids) if few else None)
    if options.format == "triples":
        return Roles([free[0], free[:3][-1]])
    columns, ids = ([c for c in group if c.index not in ends] for group in (columns, ids))
    triples = options.format is None and len(columns) > 2 and _as_triples(table, *columns[:3])
    return triples or _by_header(table, columns, ids) or _by_kind(table, columns, ids)


def _is_period(pair: Pair, ids: list[Profile]) -> bool:
    """Whether columns named like start and end are a time span, with two other id columns."""
    others, timed = [c for c in ids if c not in pair], all(c.kind is Kind.TIME for c in pair)
    if len(others) < 2 or not (timed or others[1].index < pair[0].index):
        return False
    ordered = all((len(a), a) <= (len(b), b) for a, b in zip(*(c.cells for c in pair), strict=True))
    counted = pair[0].numeric and names.simplified(pair[0].name) == "start" and ordered
    return counted or (timed and pair[0].sure)


def _by_header(table: Table, columns: list[Profile], ids: list[Profile]) -> Roles | None:
    """Choose by column names, such as ORIGIN_CITY and DEST_CITY, or a leading user and movie."""
    nodes = [c for c in columns if c in ids or (c.kind is Kind.CATEGORY and not c.sure)]
    pairs = [[a, b] for a, b in itertools.permutations(nodes, 2) if names.are_ends(a.name, b.name)]
    first, others = columns[:2], [c for c in ids if c not in columns[:2]]
    entities = [c for c in columns if names.entity(c.name)]
    kinds = entities == first and len({names.entity(c.name) for c in first}) == 2
    if not pairs:
        return _read(table, first, others and [first[0], others[0]]) if kinds else None
    pair = pairs[0]
    if first != ids[:2] or {*first} & {*pair}:
        rest = _likeliest([column for column in ids if column not in pair])
        return _read(table, pair, pairs[1] if pairs[1:] else rest if _go_together(rest) else None)
    # Two other id columns come first, and may be the real endpoints.
    if kinds or first[0].links_to(first[1]):
        return _read(table, first, pair)
    return _read(table, pair, first)


def _as_triples(table: Table, head: Profile, middle: Profile, tail: Profile) -> Roles | None:
    """Read three columns as (head, relation, tail) if they look like that, or return None.

    Either the middle one is named like a relation, or it holds text and the outer two share values.
    """
    if middle.index in table.named(_MIDDLES):
        return Roles([head.index, tail.index], middle.index)
    if middle.numeric or any(c.sure and c.kind in _NO_NODES for c in (head, middle, tail)):
        return None
    if len(middle.pool & (head.pool | tail.pool)) > len(middle.pool) / 10:
        return None
    shared = len(head.pool & tail.pool) / max(1, min(len(head.pool), len(tail.pool)))
    fewer = len(middle.pool) <= len(tail.pool)
    if tail.numeric:  # Weights may happen to equal some ids.
        found = head.numeric and shared > 0.2 and len(tail.pool) > max(20, len(middle.pool))
    else:
        found = (fewer and shared > 0.2) if table.names else shared > (0 if fewer else 0.5)
    certain = fewer and not tail.numeric and shared > 0.5
    return (
        _read(table, [head, tail], None if certain else [head, middle], middle) if found else None
    )


def _by_kind(table: Table, columns: list[Profile], ids: list[Profile]) -> Roles:
    """Choose by the columns' inferred kinds: the first two columns, or the only two id columns.

    Raises `FileError` if neither choice is safe.
    """
    first, others = columns[:2], [c for c in ids if c not in columns[:2]]
    # With only two columns, row numbers may be nodes, as in a tree's (node, parent) rows.
    excluded = _NO_NODES[len(columns) == 2 :]
    possible = len(first) == 2 and not any(c.sure and c.kind in excluded for c in first)
    twins = possible and bool(others) and first[0].is_twin_of(first[1])
    possible = possible and not twins
    likelier = _likelier(first, ids) if possible else None
    # A leading category or text column is taken for nodes only if the id-like columns after it
    # could just be weights.
    odd = [
        c.sure or c.kind in _NO_NODES or any(o.sure for o in others) for c in first if c not in ids
    ]
    if possible and not likelier and not (len(ids) > 1 and any(odd)):
        named = _likeliest(ids)
        other = named if named != first and _go_together(named) else [first[0], *others[:1]]
        return _read(table, first, other if others else None)
    # The table may have a row for each node: its number, and then its parent's number or its own
    # name.
    counted = first[0].kind is Kind.ROW_NUMBER
    parent = next(
        (c for c in ids if counted and len(c.pool - first[0].pool) <= 1 < len(c.pool)), None
    )
    if len(ids) == 2 and not twins and not _passes_over_nodes(ids, columns):
        keyed = parent or (counted and not all(column.repeats for column in ids))
        if _go_together(ids) or (not keyed and (not possible or all(c.sure for c in ids))):
            coded = any(c.kind is Kind.QUANTITY and c.repeats and not c.stated for c in first)
            return _read(table, ids, first if coded else None)  # Some codes look like fractions.
    likeliest = likelier or _likeliest(ids)
    if parent and not _go_together(likeliest):
        raise _refusal(table, columns, [first[0], parent], likeliest)
    plain = len(likeliest) < 2 or (possible and all(len(column.pool) > 1 for column in first))
    raise _refusal(table, columns, likeliest, first if plain else [])


def _go_together(pair: Pair) -> bool:
    """Whether two columns hold the same nodes, or are named like a person and an item."""
    kinds = [names.entity(column.name) for column in pair]
    return len(pair) == 2 and (
        (all(kinds) and kinds.count("person") == 1) or pair[0].links_to(pair[1])
    )


def _passes_over_nodes(ids: Pair, columns: list[Profile]) -> bool:
    """Whether choosing `ids` would skip a category or text column that may itself hold nodes."""
    start = columns.index(ids[0]) if all(names.is_id(column.name) for column in ids) else 0
    passed = columns[start : columns.index(ids[1])]
    return any(c not in ids and not c.sure and c.kind not in _NO_NODES for c in passed)


def _likelier(first: Pair, ids: list[Profile]) -> Pair | None:
    """Two id columns that look more like the endpoints than the `first` two do, or None."""
    if len(ids) < 2 or (pair := _likeliest(ids)) == first:
        return None
    hub = first[0].numeric and len(first[0].pool) == 1
    # Between head and tail, a relation has fewer values than they do.
    least = 0.9 if first[0] in pair and len(first[1].pool) > len(pair[1].pool) else 0
    better = pair[0].overlap(pair[1]) >= max(least, 2 * first[0].overlap(first[1]))
    return pair if better and pair[0].links_to(pair[1]) and not hub else None


def _likeliest(ids: list[Profile]) -> Pair:
    """The pair of id columns most likely to be the endpoints.

    That is the pair that passes `_go_together` with the largest overlap. Failing that, it is the
    first pair with the most columns whose values repeat.
    """
    pairs = [[a, b] for a, b in itertools.combinations(ids[:20], 2) if not a.is_twin_of(b)]
    together = [pair for pair in pairs if _go_together(pair)]
    repeating = max(pairs, key=lambda pair: pair[0].repeats + pair[1].repeats, default=ids[:2])
    return max(together, key=lambda pair: pair[0].overlap(pair[1]), default=repeating)


def _read(table: Table, pair: Pair, other: Pair | None = None, via: Profile | None = None) -> Roles:
    """The `Roles` with `pair` as the endpoints, in the direction that their names imply.

    `via` is the relation column. `other` is a plausible alternative pair, which adds a warning.
    """
    sources, targets = map(table.named, names.ENDS)
    backwards = (pair[0].index in targets) + (pair[1].index in sources)
    a, b = (
        pair[::-1] if backwards > (pair[0].index in sources) + (pair[1].index in targets) else pair
    )
    warning = None
    if other and len(table):
        warning = (
            f"{table.label} leaves a choice of ends. They are taken from {a.title} and {b.title}, "
            f"so the first row links {a.cells[0]!r:.60} to {b.cells[0]!r:.60}"
            f"{f', by the relation {via.cells[0]!r}' if via else ''}. If that is right, pass "
            f"{_flags([a, b])}{' --format triples' * bool(via)}. If they are {other[0].title} and "
            f"{other[1].title}, pass {_flags(other)}."
        )
    return Roles([a.index, b.index], via.index if via else None, warning)


def _refusal(table: Table, columns: list[Profile], likeliest: Pair, other: Pair) -> FileError:
    """The error for unclear endpoints. It suggests the flags for `likeliest` and for `other`."""
    kinds = ", ".join(f"{column.title}: {column.kind}" for column in columns[:8])
    message = f"{table.label} does not show which columns are the ends of an edge ({kinds})."
    if len(likeliest) < 2:
        message += " It may hold measurements about nodes, which are features and no edges."
    else:
        after = likeliest == columns[1:3] and columns[0].kind is Kind.IDENTIFIER
        between = likeliest == columns[:3:2] and len(columns[1].pool) <= len(columns[2].pool)
        message += (
            f" If they are {likeliest[0].title} and {likeliest[1].title}"
            f"{', after a time or a label' * after}, pass {_flags(likeliest)}"
            f"{'; for triples with a relation between them, add --format triples' * between}."
        )
    if len(other) == 2 and other != likeliest:
        message += f" If they are {other[0].title} and {other[1].title}, pass {_flags(other)}."
    return FileError(f"{message} In Python, the options are source= and target=.")


def _flags(pair: Pair) -> str:
    return f"--source {pair[0].index + 1} --target {pair[1].index + 1}"
