"""Detecting and splitting cells that hold a list of values, such as "War|Drama"."""

import re
from collections import Counter
from collections.abc import Collection

from hashgnn.io.tables.dialect import NUMBER

_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^\s,'"]+)""")


def separator(cells: list[str], alone: Collection[str] = ()) -> str | None:
    """The separator of a column's lists, "[" for bracketed lists, or None if it has no lists.

    Ordinary names contain spaces and commas too. So a separator is accepted only if the parts are
    numbers or codes, or often occur as whole cells here or in `alone`, or are separated by "|" and
    recur.
    """
    filled = [cell for cell in cells if cell]
    if filled and all(cell[0] + cell[-1] in ("[]", "{}") for cell in filled):
        return "[" if any(re.search(r"[,\s']", cell) for cell in filled) else None
    whole = {*filled, *alone}
    for mark in "|;, ":
        lists = [split(cell, mark) for cell in dict.fromkeys(filled) if mark in cell]
        if not any(len(parts) > 1 for parts in lists) or (
            mark == "," and all(map(NUMBER.fullmatch, filled))
        ):
            continue
        parts, sizes = Counter(p for found in lists for p in found), {*map(len, lists)}
        varied = len(sizes) > 1 or len(lists) < len({*filled})
        if all(NUMBER.fullmatch(part) for part in parts) and (varied or min(sizes) > 2):
            return mark
        if varied and all(re.fullmatch(r"[A-Za-z_:]*\d+", part) for part in parts):
            return mark
        if varied and mark == "|" and sum(n for n in parts.values() if n > 1) > 0.8 * parts.total():
            return mark
        known = sum(count for part, count in parts.items() if part in whole)
        if known > (0.3 if mark in "|;" else 0.8) * parts.total() > 0:
            return mark
    return None


def split(cell: str, mark: str | None) -> list[str]:
    if mark == "[":
        return ["".join(groups) for groups in _ITEM.findall(cell[1:-1])]
    return [part.strip() for part in (cell.split(mark) if mark else [cell]) if part.strip()]
