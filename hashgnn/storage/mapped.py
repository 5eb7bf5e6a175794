"""Tensors that are memory-mapped from temporary files, and ways to keep resident memory low."""

import math
import mmap
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import FileError
from hashgnn.storage.atomic import PathLike

WINDOW = 2**26  # The bytes to process between two calls of `release`.
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


class Scratch:
    """A tensor that is memory-mapped from an unnamed temporary file.

    The file disappears with the tensor or the process. `read` and `write` move ranges of rows by
    ordinary file I/O, which is several times faster than page faults on `tensor`.
    """

    def __init__(self, shape: tuple[int, ...], dtype: torch.dtype, folder: PathLike | None) -> None:
        self.row_bytes = math.prod(shape[1:]) * dtype.itemsize
        size, folder = shape[0] * self.row_bytes, folder or tempfile.gettempdir()
        try:
            if shutil.disk_usage(folder).free < size:
                raise OSError("not enough free space")
            self.file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            weakref.finalize(self, self.file.close)
            self.file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # Else a full disk would stop the work half done.
                os.posix_fallocate(self.file.fileno(), 0, size)
            _maps.add(memory := mmap.mmap(self.file.fileno(), size))
        except OSError as error:
            raise FileError(
                f"{folder} cannot hold a scratch file of {size / 2**30:.1f} GiB ({error}); "
                "choose another folder."
            ) from error
        self.tensor = torch.frombuffer(memory, dtype=dtype).view(shape)

    def read(self, start: int, out: Tensor) -> Tensor:
        self.file.seek(start * self.row_bytes)
        self.file.readinto(as_bytes(out))
        return out

    def write(self, start: int, rows: Tensor) -> None:
        self.file.seek(start * self.row_bytes)
        self.file.write(as_bytes(rows.contiguous()))
        self.file.flush()


def as_bytes(tensor: Tensor) -> Any:
    """A view of a contiguous CPU tensor's bytes, without a copy."""
    return tensor.view(-1).view(torch.uint8).numpy().data if tensor.numel() else bytearray()


def release() -> None:
    """Drop the pages of every `Scratch` from this process's resident memory. No data is lost."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for memory in list(_maps):
            memory.madvise(mmap.MADV_DONTNEED)


def windows(tensor: Tensor) -> Iterator[slice]:
    """Yield at least one slice of rows, each of about `WINDOW` bytes, and `release` after each."""
    step = max(1, WINDOW // max(1, math.prod(tensor.shape[1:]) * tensor.element_size()))
    for start in range(0, max(1, len(tensor)), step):
        yield slice(start, start + step)
        release()
