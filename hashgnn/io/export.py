"""Writing a sketch in the format that the file's name asks for."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from hashgnn.core.errors import FileError
from hashgnn.core.progress import log
from hashgnn.inputs.sketches import KINDS
from hashgnn.io.store import EXPORTS, StoredSketch, save
from hashgnn.search.dense import to_dense
from hashgnn.storage.atomic import check_writable, replacing
from hashgnn.storage.mapped import windows

Blocks = Iterator[tuple[list[str], Any]]  # Ids, and their rows as an array.
_MISLEADING = (".tsv", ".txt", ".json", ".xlsx", ".gz", ".npz", ".pt", ".mat")
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def check_output(path: Path, *inputs: Any) -> None:
    """Refuse, before any work, an output that cannot be written or would destroy an input."""
    beside = [path.with_suffix(".ids.txt")] * (path.suffix.lower() == ".npy")
    targets = [check_writable(each) for each in (path, *beside)]
    if any(source is not None and Path(source).resolve() in targets for source in inputs):
        raise FileError(f"{path}, or the ids beside it, is also an input; write to another file.")
    if path.suffix.lower() in _MISLEADING:
        raise FileError(f"{path.suffix} files are not written; use .sketch, {', '.join(EXPORTS)}.")


def write_sketch(path: Path, stored: StoredSketch, dense: int | None) -> None:
    """Export a sketch with its ids, or for any other suffix `save` it with all that goes with it.

    With `dense`, it is the `to_dense` vectors of that length that are written.
    """
    z, ids, suffix = stored.sketch, stored.ids or [], path.suffix.lower()
    if suffix not in EXPORTS:
        if dense is None:
            save(path, z, model=stored.model, ids=ids, names=stored.names)
        else:
            save(path, to_dense(z, dense), ids=ids)
        return

    if dense is None and not z.is_floating_point():
        log.info("The columns are %s, not coordinates; --dense N writes vectors.", KINDS[z.dtype])

    def blocks() -> Blocks:
        for rows in windows(z if dense is None else torch.empty(1).expand(len(z), dense)):
            yield ids[rows], (z[rows] if dense is None else to_dense(z[rows], dense)).numpy()

    with replacing(path) as scratch:
        if suffix == ".csv":
            _write_csv(scratch, blocks())
        elif suffix == ".parquet":
            _write_parquet(scratch, blocks())
        else:
            _write_npy(scratch, blocks(), len(z))
            with replacing(path.with_suffix(".ids.txt")) as beside:
                beside.write_text("".join(f"{id_}\n" for id_ in ids), "utf-8", newline="\n")


def as_text_cell(text: str) -> str:
    """Put an apostrophe before what a spreadsheet would run. One that is already there counts too,
    so that removing one apostrophe from such a cell always restores it."""
    return f"'{text}" if _FORMULA.match(text) and not re.fullmatch(r"-\d+", text) else text


def _write_npy(path: Path, blocks: Blocks, rows: int) -> None:
    with path.open("wb") as file:
        for _, matrix in blocks:
            if not file.tell():
                header = {
                    "descr": matrix.dtype.str,
                    "fortran_order": False,
                    "shape": (rows, matrix.shape[1]),
                }
                np.lib.format.write_array_header_1_0(file, header)
            file.write(matrix.tobytes())


def _write_csv(path: Path, blocks: Blocks) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for ids, matrix in blocks:
            if not file.tell():
                file.write(",".join(["id", *_column_names(matrix)]) + "\n")
            # Quoting every id keeps a semicolon or a tab in one from starting a cell of its own.
            cell = "%.9g" if matrix.dtype.kind == "f" else "%d"
            line = ",".join(['"%s"', *[cell] * matrix.shape[1]]) + "\n"
            for id_, row in zip(ids, matrix, strict=True):
                file.write(line % (as_text_cell(id_).replace('"', '""'), *row.tolist()))


def _write_parquet(path: Path, blocks: Blocks) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    with contextlib.ExitStack() as stack:
        writer = None
        for ids, matrix in blocks:
            columns = [pa.array(ids, pa.string()), *map(pa.array, np.ascontiguousarray(matrix.T))]
            table = pa.table(columns, names=["id", *_column_names(matrix)])
            writer = writer or stack.enter_context(parquet.ParquetWriter(path, table.schema))
            writer.write_table(table)


def _column_names(matrix: Any) -> list[str]:
    return [f"z{k}" for k in range(matrix.shape[1])]
