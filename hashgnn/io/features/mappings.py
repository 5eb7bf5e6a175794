"""Features from JSON and from dicts."""

from typing import Any

import numpy as np

from hashgnn.core.errors import FileError
from hashgnn.io.file import File
from hashgnn.io.options import ReadOptions
from hashgnn.io.parts import Attributes
from hashgnn.io.tables.text import read_json


class _Pairs(list[tuple[str, Any]]):
    """A JSON object as (key, value) pairs. A dict would keep only the last of a repeated key."""


def from_json(path: File, options: ReadOptions, notes: list[str]) -> Attributes:
    found = read_json(path, options.encoding, notes, object_pairs_hook=_Pairs)
    if not isinstance(found, _Pairs):
        raise FileError(f'{path} is not a JSON object; write it as {{"node": ["feature", ...]}}.')
    return from_mapping(str(path), found)


def from_mapping(label: str, items: list[tuple[Any, Any]]) -> Attributes:
    """Each node has a list of attributes, a map of attribute to value, or a vector."""
    lists = [value for _, value in items if type(value) in (list, tuple)]
    flat = [entry for entries in lists for entry in entries]
    numeric = len({len(v) for v in lists}) == 1 and all(isinstance(e, int | float) for e in flat)
    vectors = numeric and (
        any(isinstance(entry, float) or entry < 0 for entry in flat)
        or (len(lists[0]) > 1 and set(flat) <= {0, 1})
        or any(len(set(entries)) < len(entries) for entries in lists)
    )
    nodes: dict[str, int] = {}
    names: dict[str, int] = {}
    entries = []
    for node, value in items:
        row = nodes.setdefault(str(node).strip(), len(nodes))
        if isinstance(value, dict | _Pairs):
            pairs = list(value.items()) if isinstance(value, dict) else value
        elif isinstance(value, list | tuple | set):
            pairs = list(enumerate(value)) if vectors else [(name, 1) for name in value]
        else:
            pairs = [(None, value)]
        for name, number in pairs:
            if type(name) not in (str, int) or not isinstance(number, int | float):
                raise FileError(
                    f"{label}: node {node!r} has {str(value)[:60]}; give each node a list of "
                    "names or whole numbers, or a map from names to numbers."
                )
            entries.append((row, names.setdefault(str(name).strip(), len(names)), number))
    table = np.array(entries, np.float64).reshape(-1, 3)
    rows, columns = table[:, :2].astype(np.int64).T
    return Attributes(list(nodes), list(names), rows, columns, table[:, 2])
