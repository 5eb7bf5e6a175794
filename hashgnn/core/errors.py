"""The errors that hashgnn raises."""

import re


class HashGNNError(Exception):
    """The base class of every error that hashgnn raises on purpose.

    Examples:
        >>> try:
        ...     hashgnn.lsh.MinHash(dim=0)
        ... except hashgnn.HashGNNError as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(HashGNNError, ValueError):
    """An argument or a tensor cannot be used as given. It is also a `ValueError`.

    Examples:
        >>> try:
        ...     hashgnn.lsh.SimHash(dim=100)
        ... except hashgnn.InputError as error:
        ...     print(error)
        dim is 100; bits are packed in bytes, so use 104.
    """


class FileError(HashGNNError, ValueError):
    """A file cannot be read or written as asked. It is also a `ValueError`.

    Examples:
        >>> try:
        ...     hashgnn.load("missing.sketch")
        ... except hashgnn.FileError as error:
        ...     print(error)
        There is no file missing.sketch; check the path.
    """


class BackendError(HashGNNError, RuntimeError):
    """The requested back end or device cannot run. It is also a `RuntimeError`."""


class KernelError(BackendError):
    """A GPU kernel could not be compiled or loaded. It has not run. Internal."""


def is_out_of_memory(error: BaseException) -> bool:
    """Whether an allocation failed. Torch's allocators raise a RuntimeError that says so."""
    said = re.search(r"out of memory|can't allocate memory|not enough memory", str(error))
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and bool(said))
