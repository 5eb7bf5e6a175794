"""The errors that hashgnn raises."""

import re


class HashGNNError(Exception):
    """Base of every error that hashgnn raises on purpose."""


class InputError(HashGNNError, ValueError):
    """An argument or a tensor cannot be used as given."""


class FileError(HashGNNError, ValueError):
    """A file cannot be read or written as asked."""


class BackendError(HashGNNError, RuntimeError):
    """The requested back end or device cannot run."""


class KernelError(BackendError):
    """A GPU kernel could not be compiled or loaded. It has not run. Internal."""


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an allocation failed. Torch's allocators raise a RuntimeError that says so."""
    said = re.search(r"out of memory|can't allocate memory|not enough memory", str(error))
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and bool(said))
