"""Tensors that live in a scratch file, and keeping their pages out of the process's memory."""

import math
import mmap
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator

import torch
from torch import Tensor

from hashgnn.core.errors import FileError
from hashgnn.storage.atomic import PathLike

WINDOW = 2**26  # Bytes of a file touched between two releases.
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()


def mapped_empty(shape: tuple[int, ...], dtype: torch.dtype, folder: PathLike | None) -> Tensor:
    """A CPU tensor in a file with no name, which disappears with the tensor or the process."""
    size = math.prod(shape) * dtype.itemsize
    if size == 0:
        return torch.empty(shape, dtype=dtype, device="cpu")
    folder = folder or tempfile.gettempdir()
    try:
        if shutil.disk_usage(folder).free < size:
            raise OSError("not enough free space")
        with tempfile.TemporaryFile(dir=folder) as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # Else a full disk would kill the process later.
                os.posix_fallocate(file.fileno(), 0, size)
            _maps.add(memory := mmap.mmap(file.fileno(), size))
    except OSError as error:
        raise FileError(
            f"{folder} cannot hold a scratch file of {size / 2**30:.1f} GiB ({error}); "
            "choose another folder."
        ) from error
    return torch.frombuffer(memory, dtype=dtype).view(shape)


def release() -> None:
    """Hand all mapped pages back to the operating system's cache. Their contents stay."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for memory in list(_maps):
            memory.madvise(mmap.MADV_DONTNEED)


def windows(tensor: Tensor) -> Iterator[slice]:
    """Ranges of rows, with mapped pages released after each. There is always at least one."""
    step = max(1, WINDOW // max(1, math.prod(tensor.shape[1:]) * tensor.element_size()))
    for start in range(0, max(1, len(tensor)), step):
        yield slice(start, start + step)
        release()
