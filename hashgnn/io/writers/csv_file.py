"""CSV and TSV, in which no id can become a formula."""

import re
from pathlib import Path

from hashgnn.io.writers.blocks import Blocks, column_names

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def as_text_cell(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run. One that is already there counts too,
    so that removing one apostrophe from such a cell always restores it."""
    return f"'{text}" if _FORMULA.match(text) and not re.fullmatch(r"-\d+", text) else text


def write_csv(path: Path, blocks: Blocks, delimiter: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for ids, matrix in blocks:
            if not file.tell():
                file.write(delimiter.join(["id", *column_names(matrix)]) + "\n")
            # Quoting every id keeps a semicolon or a tab in one from starting a cell of its own.
            cell = "%.9g" if matrix.dtype.kind == "f" else "%d"
            line = delimiter.join(['"%s"', *[cell] * matrix.shape[1]]) + "\n"
            for id_, row in zip(ids, matrix, strict=True):
                file.write(line % (as_text_cell(id_).replace('"', '""'), *row.tolist()))
