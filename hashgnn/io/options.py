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

    directed: Annotated[bool, "Keep each edge's direction. Some files say so themselves."] = False
    bipartite: Annotated[bool | None, "Keep the two ends' ids apart, as users and items."] = None
    source: Annotated[Column | None, "The column of senders, by name or by number from 1."] = None
    target: Annotated[Column | None, "The column of receivers."] = None
    weight: Annotated[Column | None, "The column or edge attribute of weights."] = None
    min_weight: Annotated[float | None, "A pair of lower weight is known but not liked."] = None
    unweighted: Annotated[bool, "Ignore the values of a matrix."] = False
    time: Annotated[Column | None, "The column of times, which are numbers or dates."] = None
    time_format: Annotated[str | None, "A strptime format such as '%d/%m/%Y', or 'number'."] = None
    skip_incomplete: Annotated[bool, "Skip rows with a missing end, weight or time."] = False
    format: Annotated[str | None, "Such as table, matrix, triples, groups or adjlist."] = None
    header: Annotated[bool | None, "Whether the edges' first row names the columns."] = None
    delimiter: Annotated[str | None, "Of the edges' file: a character, ::, tab or space."] = None
    decimal: Annotated[str | None, "'.' or ','. The other may then separate thousands."] = None
    comment: Annotated[str | None, "What starts a comment line, or '' for nothing."] = None
    encoding: Annotated[str | None, "The text encoding, such as shift-jis or cp1251."] = None
    skip_rows: Annotated[int, "Lines to pass over at the top of the edges' file."] = 0
    sheet: Annotated[str | None, "The sheet of a workbook."] = None
    variable: Annotated[str | None, "The adjacency matrix in a .mat or .npz file."] = None
    root: Annotated[Folder | None, "The folder of a data set."] = None
    feature_format: Annotated[str | None, "long, wide, json, lists, mat, mtx, npz or npy."] = None
    feature_header: Annotated[bool | None, "Whether the features have a header row."] = None
    id_column: Annotated[ColumnList | None, "The column of node ids in features and labels."] = None
    feature_columns: Annotated[ColumnList | None, "The only features to use: a,b or all."] = None
    skip_columns: Annotated[ColumnList | None, "Columns to leave out of the features."] = None
    text_columns: Annotated[ColumnList | None, "Features to split into words: a,b or auto."] = None
    binarize: Annotated[int, "Hyperplanes that turn continuous features into sets, or 0."] = 256
    label_column: Annotated[Column | None, "The column or node attribute of the classes."] = None
    unlabelled: Annotated[str | None, "The labels that mean unknown: a,b, or '' for none."] = None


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
