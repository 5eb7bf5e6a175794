"""What the writers take."""

from collections.abc import Iterator
from typing import Any

Blocks = Iterator[tuple[list[str], Any]]  # Ids, and their rows as an array.


def column_names(matrix: Any) -> list[str]:
    return [f"z{k}" for k in range(matrix.shape[1])]
