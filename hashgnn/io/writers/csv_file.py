"""Writing CSV and TSV, with ids escaped against spreadsheet formula injection."""

import re
from pathlib import Path

from hashgnn.io.writers.blocks import Blocks, column_names

_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def as_text_cell(text: str) -> str:
    """Prefix an apostrophe to text that a spreadsheet would evaluate as a formula.

    Such text gets one even if it already starts with apostrophes, so removing one apostrophe from
    an escaped cell always restores the original.
    """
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
