"""Writing a Parquet file, with a row group for each block of rows."""

import contextlib
from pathlib import Path

import numpy as np

from hashgnn.io.writers.blocks import Blocks, column_names


def write_parquet(path: Path, blocks: Blocks) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    with contextlib.ExitStack() as stack:
        writer = None
        for ids, matrix in blocks:
            columns = [pa.array(ids, pa.string()), *map(pa.array, np.ascontiguousarray(matrix.T))]
            table = pa.table(columns, names=["id", *column_names(matrix)])
            writer = writer or stack.enter_context(parquet.ParquetWriter(path, table.schema))
            writer.write_table(table)
