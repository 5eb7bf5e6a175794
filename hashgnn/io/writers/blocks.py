"""The input that all sketch writers take: the rows of a sketch, one block at a time."""

from collections.abc import Iterator
from typing import Any

Blocks = Iterator[tuple[list[str], Any]]  # Each block's node ids, and its rows as an array.


def column_names(matrix: Any) -> list[str]:
    return [f"z{k}" for k in range(matrix.shape[1])]
