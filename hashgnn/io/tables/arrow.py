"""Between NumPy and Arrow, without importing pandas."""

import itertools
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray


def to_arrow(array: NDArray[Any]) -> Any:
    """Like `pyarrow.array`, which would spend a third of a second importing pandas."""
    data = np.packbits(array, bitorder="little") if array.dtype == bool else array
    buffer = pa.py_buffer(np.ascontiguousarray(data))
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, buffer])


def to_arrow_text(texts: list[str]) -> Any:
    """Likewise for strings."""
    joined = "".join(texts)
    parts = texts if joined.isascii() else [text.encode(errors="replace") for text in texts]
    ends = np.cumsum(np.fromiter(itertools.chain([0], map(len, parts)), np.int64))
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(joined.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def to_numpy(column: Any) -> NDArray[Any]:
    """A numeric or boolean Arrow column with no nulls, likewise without pandas."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_boolean(column.type):
        return to_numpy(column.cast(pa.uint8())).view(bool)
    kind = "f" if pa.types.is_floating(column.type) else "i"
    kind = "u" if pa.types.is_unsigned_integer(column.type) else kind
    dtype = np.dtype(f"{kind}{column.type.bit_width // 8}")
    data = column.buffers()[1] or b""
    return np.frombuffer(data, dtype, len(column), column.offset * dtype.itemsize)
