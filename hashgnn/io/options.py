"""The options that say how a graph is read. `read_graph`, the commands and configs all use them."""

import inspect
import os
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, ParamSpec, TypeVar, get_args

Column = str | int
Folder = str | os.PathLike[str]
ColumnList = str | list[Column]  # A string lists the columns with commas between them.
_P = ParamSpec("_P")
_R = TypeVar("_R")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options for reading a graph.

    Each `Annotated` string is the option's help, both in `read_graph` and in the commands.
    """

    directed: Annotated[
        bool, "Treat edges as directed. Formats that declare a direction override this."
    ] = False
    bipartite: Annotated[
        bool | None, "Treat sources and targets as separate node sets (users and items)."
    ] = None
    source: Annotated[Column | None, "The column of sources, by name or number from 1."] = None
    target: Annotated[Column | None, "The column of targets, by name or number from 1."] = None
    weight: Annotated[Column | None, "The column or edge attribute of weights."] = None
    min_weight: Annotated[
        float | None, "Set lower weights to 0. Such pairs are not edges, and are never recommended."
    ] = None
    unweighted: Annotated[bool, "Ignore weights, such as an adjacency matrix's values."] = False
    time: Annotated[Column | None, "The column of times, which are numbers or dates."] = None
    time_format: Annotated[str | None, "A strptime format such as '%d/%m/%Y', or 'number'."] = None
    skip_incomplete: Annotated[bool, "Skip rows with a missing node, weight or time."] = False
    format: Annotated[
        str | None, "The graph file's format, such as table, matrix, triples, groups or adjlist."
    ] = None
    header: Annotated[bool | None, "Whether the graph file's first row is a header."] = None
    delimiter: Annotated[
        str | None, "The graph file's column separator: one character, '::', 'tab' or 'space'."
    ] = None
    decimal: Annotated[
        str | None, "The decimal mark, '.' or ','. The other is then read as a thousands separator."
    ] = None
    comment: Annotated[str | None, "The prefix of comment lines, or '' for none."] = None
    encoding: Annotated[str | None, "The text encoding, such as shift-jis or cp1251."] = None
    skip_rows: Annotated[int, "The number of lines to skip at the top of the graph file."] = 0
    sheet: Annotated[str | None, "The sheet of a workbook."] = None
    variable: Annotated[str | None, "The name of the adjacency matrix in a .mat or .npz file."] = (
        None
    )
    root: Annotated[Folder | None, "The folder that holds named data sets, such as cora."] = None
    feature_format: Annotated[
        str | None,
        "The layout of the features: long (a row for each node and feature), wide (a "
        "column for each feature), json, lists, mat, mtx, npz or npy.",
    ] = None
    feature_header: Annotated[bool | None, "Whether the features have a header row."] = None
    id_column: Annotated[ColumnList | None, "The column of node ids in features and labels."] = None
    feature_columns: Annotated[
        ColumnList | None, "The only columns or node attributes to use as features: a,b or all."
    ] = None
    skip_columns: Annotated[ColumnList | None, "Columns to leave out of the features."] = None
    text_columns: Annotated[
        ColumnList | None, "Text columns to read as bags of words: a,b, or auto to detect them."
    ] = None
    binarize: Annotated[
        int,
        "The number of random hyperplanes that turn continuous features into sets, or 0"
        " to keep their values.",
    ] = 256
    label_column: Annotated[Column | None, "The column or node attribute of the classes."] = None
    unlabelled: Annotated[
        str | None,
        "The labels that mean unlabelled: a,b, or '' for none. By default, unknown, NA "
        "and the like.",
    ] = None


def with_arguments_of(
    declared: Callable[_P, Any],
) -> Callable[[Callable[..., _R]], Callable[_P, _R]]:
    """A decorator that gives a function the fields of the dataclass `declared` as its signature.

    It also replaces `{Args}` in the function's docstring with the fields' help strings.
    """

    def decorate(function: Callable[..., _R]) -> Callable[_P, _R]:
        parameters, described = [], ""
        for field in inspect.signature(declared).parameters.values():
            kind, text = get_args(field.annotation)
            parameters.append(field.replace(annotation=kind))
            lines = textwrap.wrap(f"        {field.name}: {text}", 100, subsequent_indent=" " * 12)
            described += "\n" + "\n".join(lines)
        vars(function)["__signature__"] = inspect.signature(function).replace(parameters=parameters)
        function.__doc__ = (function.__doc__ or "").replace("{Args}", f"Args:{described}")
        return function

    return decorate


def flag(name: str, value: str = "") -> str:
    """How an error message names an option, for the command line and for Python."""
    return f"--{name.replace('_', '-')}{value and ' '}{value} ({name}= in Python)"


def negative_weight(value: float) -> str:
    """What an error says about a negative weight in a file."""
    return (
        f"the weight {value:g} is negative; drop or shift it, or pass {flag('min_weight', '0')} "
        "to count such pairs as known but not liked."
    )
