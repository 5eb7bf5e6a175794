"""Writing a sketch in the format that the file's name asks for."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from hashgnn.errors import FileError
from hashgnn.io.atomic import check_writable, replacing
from hashgnn.io.store import save

EXPORTS = (".npy", ".csv", ".parquet")
_MISLEADING = (".tsv", ".txt", ".json", ".xlsx", ".gz", ".npz", ".pt", ".mat")
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def check_output(path: Path, *inputs: Any) -> None:
    """Refuse, before any work, an output that cannot be written or would destroy an input."""
    target = check_writable(path)
    if any(source is not None and Path(source).resolve() == target for source in inputs):
        raise FileError(f"{path} is also an input; write to another file.")
    if path.suffix.lower() in _MISLEADING:
        raise FileError(f"{path.suffix} files are not written; use .sketch, {', '.join(EXPORTS)}.")


def write_sketch(path: Path, z: Tensor, ids: list[str], **extras: Any) -> None:
    """Export `z` with its ids, or for any other suffix `save` it with `extras` too."""
    suffix = path.suffix.lower()
    if suffix not in EXPORTS:
        save(path, z, ids=ids, **extras)
        return
    matrix = z.numpy(force=True)
    with replacing(path) as scratch:
        if suffix == ".csv":
            _write_csv(scratch, matrix, ids)
        elif suffix == ".parquet":
            _write_parquet(scratch, matrix, ids)
        else:
            with scratch.open("wb") as file:
                np.save(file, matrix)
            with replacing(path.with_suffix(".ids.txt")) as beside:
                beside.write_text("".join(f"{id_}\n" for id_ in ids), "utf-8", newline="\n")


def as_text_cell(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run. One that is already there counts too,
    so that removing one apostrophe from such a cell always restores it."""
    return f"'{text}" if _FORMULA.match(text) and not re.fullmatch(r"-\d+", text) else text


def _write_csv(path: Path, matrix: Any, ids: list[str]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow(["id", *_column_names(matrix)])
        # Quoting every id keeps a semicolon or a tab in one from starting a cell of its own.
        cell = "%.9g" if matrix.dtype.kind == "f" else "%d"
        line = ",".join(['"%s"', *[cell] * matrix.shape[1]]) + "\n"
        for id_, row in zip(ids, matrix, strict=True):
            file.write(line % (as_text_cell(id_).replace('"', '""'), *row.tolist()))


def _write_parquet(path: Path, matrix: Any, ids: list[str]) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    columns = [pa.array(ids, pa.string()), *map(pa.array, np.ascontiguousarray(matrix.T))]
    pyarrow.parquet.write_table(pa.table(columns, names=["id", *_column_names(matrix)]), path)


def _column_names(matrix: Any) -> list[str]:
    return [f"z{k}" for k in range(matrix.shape[1])]
