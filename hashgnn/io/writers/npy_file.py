"""Writing a NumPy .npy file, one block of rows at a time."""

from pathlib import Path

import numpy as np

from hashgnn.io.writers.blocks import Blocks


def write_npy(path: Path, blocks: Blocks, rows: int) -> None:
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
