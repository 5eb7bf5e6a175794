"""The choices that settle how a file is read."""

from dataclasses import dataclass

Column = str | int


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read_graph`, which documents them."""

    directed: bool = False
    source: Column | None = None
    target: Column | None = None
    weight: Column | None = None
    unweighted: bool = False
    format: str | None = None
    feature_format: str | None = None
    header: bool | None = None
    feature_header: bool | None = None
    delimiter: str | None = None
    decimal: str | None = None
    comment: str | None = None
    encoding: str | None = None
    skip_rows: int = 0
    variable: str | None = None
    root: str | None = None
    binarize: int = 256
    bipartite: bool | None = None
    time: Column | None = None
    time_format: str | None = None
    sheet: str | None = None
    feature_columns: str | list[Column] | None = None
    skip_columns: str | list[Column] | None = None
    label_column: Column | None = None
    min_weight: float | None = None
    unlabelled: str | None = None


def flag(name: str, value: str = "") -> str:
    """How an error message names an option, for the command line and for Python."""
    return f"--{name.replace('_', '-')}{value and ' '}{value} ({name}= in Python)"


def negative_weight(value: float) -> str:
    """What an error says about a negative weight in a file."""
    return (
        f"the weight {value:g} is negative; drop or shift it, or pass {flag('min_weight', '0')} "
        "to count such pairs as known but not liked."
    )
