"""Conversions between NumPy and Arrow arrays that avoid importing pandas."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
from numpy.typing import NDArray

_WORTH_A_THREAD = 2**20


def to_arrow(array: NDArray[Any]) -> Any:
    """Like `pyarrow.array`, which would spend a third of a second importing pandas."""
    data = np.packbits(array, bitorder="little") if array.dtype == bool else array
    buffer = pa.py_buffer(np.ascontiguousarray(data))
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, buffer])


def to_arrow_text(texts: list[str]) -> Any:
    """A list of strings as an Arrow `large_string` array, without importing pandas."""
    joined = "".join(texts)
    parts = texts if joined.isascii() else [text.encode(errors="replace") for text in texts]
    ends = np.cumsum(np.fromiter(itertools.chain([0], map(len, parts)), np.int64))
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(joined.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def to_numpy(column: Any) -> NDArray[Any]:
    """A numeric or boolean Arrow column with no nulls as a NumPy array, without pandas."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_boolean(column.type):
        return to_numpy(column.cast(pa.uint8())).view(bool)
    kind = "f" if pa.types.is_floating(column.type) else "i"
    kind = "u" if pa.types.is_unsigned_integer(column.type) else kind
    dtype = np.dtype(f"{kind}{column.type.bit_width // 8}")
    data = column.buffers()[1] or b""
    return np.frombuffer(data, dtype, len(column), column.offset * dtype.itemsize)


def dictionary_encode(chunks: list[Any]) -> tuple[Any, NDArray[np.int32]]:
    """The distinct strings in order of first appearance, and each string's index among them.

    Arrow hashes on one thread, so a few threads each encode some of the chunks, and their
    dictionaries are then merged.
    """

    def encode(arrays: list[Any]) -> tuple[Any, NDArray[np.int32]]:
        encoded = pa.chunked_array(arrays, pa.string()).dictionary_encode().combine_chunks()
        return encoded.dictionary, to_numpy(encoded.indices)

    count = min(pa.cpu_count(), 4, len(chunks), sum(map(len, chunks)) // _WORTH_A_THREAD)
    if count < 2:
        return encode(chunks)
    runs = [chunks[i * len(chunks) // count : (i + 1) * len(chunks) // count] for i in range(count)]
    with ThreadPoolExecutor(count) as pool:
        dictionaries, codes = zip(*pool.map(encode, runs), strict=True)
        names, places = encode([*dictionaries])
        out = np.empty(sum(map(len, codes)), np.int32)
        tables = np.split(places, np.cumsum([*map(len, dictionaries)]))
        targets = np.split(out, np.cumsum([*map(len, codes)]))
        list(pool.map(renumber, tables, codes, targets))
    return names, out


def renumber(table: NDArray[Any], codes: NDArray[Any], out: NDArray[Any]) -> None:
    """`out[:] = table[codes]`, in blocks, so that NumPy's int64 copy of the codes fits in cache."""
    for start in range(0, len(codes), 2**16):
        out[start : start + 2**16] = table.take(codes[start : start + 2**16])
