"""Reading and checking an experiment's YAML config. docs/link-prediction.md lists the keys."""

import itertools
import math
import re
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from hashgnn.core.errors import FileError
from hashgnn.core.limits import limit, over_limit
from hashgnn.inputs.arguments import check_choice, check_int, check_seed, suggest
from hashgnn.io.options import ColumnList, ReadOptions
from hashgnn.io.tables.text import read_text
from hashgnn.tasks.experiment import Entry

NUMBER = (int, float)
_READER: dict[str, Any] = {
    name: str | int | list if kind == ColumnList | None else kind
    for name, kind in typing.get_type_hints(ReadOptions).items()
    if name != "root"
}
_NETWORK = {"graph": str, "folder": str, "features": str, **_READER}
_NETWORK |= {"user_features": str, "item_features": str}
_DATA: dict[str, dict[str, Any]] = {
    "links": _NETWORK | {"splits": str, "test": str},
    "nodes": _NETWORK | {"labels": str, "label_header": bool},
    "graphs": {"graph": str, "folder": str, "edge_labels": bool},
}
_PROTOCOL: dict[str, dict[str, Any]] = {
    "links": {
        "valid": NUMBER,
        "test": NUMBER,
        "largest_component": bool,
        "valid_edges_in_test_graph": bool,
        "metric": str,
        "negatives": str,
        "recall": list,
        "sources": int,
        "per_source": int,
    },
    "nodes": {"train": NUMBER},
    "graphs": {"folds": int},
}
_TOP = {"task": str, "data": dict, "protocol": dict, "methods": list, "seeds": (int, list)}
_ENTRY = {"name": str, "label": str, "settings": dict, "grid": dict}


class Config(NamedTuple):
    """A checked config. `task` is "links", "nodes" or "graphs", and the rest are its sections."""

    task: str
    data: dict[str, Any]
    protocol: dict[str, Any]
    methods: list[Entry]
    seeds: list[int]


class _Loader(yaml.SafeLoader):
    """A YAML loader that refuses repeated keys, and aliases that expand to too many values.

    It also reads 1e-3 as a number, which YAML 1.1 does not.
    """

    def construct_document(self, node: Any) -> Any:
        if _count_values(node, {}) > limit("CONFIG_VALUES"):
            raise over_limit(
                "CONFIG_VALUES", "With its aliases written out, the config has", "values"
            )
        return super().construct_document(node)

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        keys = [key.value for key, _ in node.value]
        for i, (key, _) in enumerate(node.value):
            if key.value in keys[:i]:
                raise yaml.MarkedYAMLError(
                    problem=f"{key.value!r} is repeated", problem_mark=key.start_mark
                )
        return super().construct_mapping(node, deep)


def _count_values(node: Any, counted: dict[int, float]) -> float:
    """The number of values under a YAML node once its aliases are expanded."""
    if id(node) not in counted:
        counted[id(node)] = math.inf  # A node that contains itself expands without end.
        inner = [] if isinstance(node, yaml.ScalarNode) else node.value
        inner = itertools.chain(*inner) if isinstance(node, yaml.MappingNode) else inner
        counted[id(node)] = 1.0 + sum(_count_values(child, counted) for child in inner)
    return counted[id(node)]


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)


def read_config(path: Path) -> Config:
    text = read_text(path, None, [])
    if len(text) > 10 * limit("CONFIG_VALUES"):
        raise over_limit("CONFIG_VALUES", f"{path} is as long as", "values")
    try:
        top = yaml.load(text, _Loader)
    except RecursionError as error:
        raise FileError(
            f"{path} is nested hundreds of levels deep; a config needs five."
        ) from error
    except yaml.YAMLError as error:
        raise FileError(
            f"{path} is not valid YAML; mend it: {' '.join(str(error).split())}"
        ) from error

    def section(where: str, value: Any, keys: Mapping[str, Any], *required: str) -> dict[str, Any]:
        """Check a mapping against `keys`, which gives the type of each allowed key."""
        if not isinstance(value, dict):
            raise FileError(
                f"{path}: {where} is {value!r:.60}; give it keys among {', '.join(keys)}."
            )
        for key, entry in value.items():
            if key not in keys:
                raise FileError(
                    f"{path}: {where} has the unknown key {key!r}."
                    + (suggest(key, keys) or f" Use {', '.join(keys)}.")
                )
            if not isinstance(entry, keys[key]):
                kinds = " or ".join(re.findall(r"bool|int|float|str|list|dict", str(keys[key])))
                raise FileError(
                    f"{path}: {key} in {where} is {entry!r:.60}; its type must be {kinds}."
                )
        for key in required:
            if not value.get(key):
                raise FileError(f"{path}: {where} has no {key!r}; add it.")
        return value

    if isinstance(top, dict) and isinstance(top.get("data"), str):
        raise FileError(f"{path}: data is a bare name; write data: {{graph: {top['data']}}}.")
    top = section("the file", top, _TOP, "data", "methods")
    task = check_choice("task", top.get("task", "links"), _DATA)
    data = section("data", top["data"], _DATA[task])
    if "splits" not in data:
        section("data", data, _DATA[task], "graph")
    listed = [{"name": method} if isinstance(method, str) else method for method in top["methods"]]
    entries = [Entry(**section("a method", method, _ENTRY, "name")) for method in listed]
    labels = [entry.label or entry.name for entry in entries]
    for entry, label in zip(entries, labels, strict=True):
        if labels.count(label) > 1:
            raise FileError(f"{path}: {label!r} is listed twice; give each its own label.")
        section(f"the grid of {label}", entry.grid, dict.fromkeys(entry.grid, list), *entry.grid)
    seeds = top.get("seeds", 1)
    seeds = (
        list(map(check_seed, seeds))
        if isinstance(seeds, list) and seeds
        else range(check_int("seeds", seeds))
    )
    points = sum(math.prod(map(len, entry.grid.values())) for entry in entries)
    if points * len(seeds) > limit("RUNS"):
        subject = f"{path}: {len(seeds):,} seed(s) of {points:,} setting(s) make"
        raise over_limit("RUNS", subject, "runs")
    return Config(
        task,
        data,
        section("protocol", top.get("protocol", {}), _PROTOCOL[task]),
        entries,
        list(seeds),
    )
