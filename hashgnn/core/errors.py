"""The errors that hashgnn raises."""


class HashGNNError(Exception):
    """Base of every error that hashgnn raises on purpose."""


class InputError(HashGNNError, ValueError):
    """An argument or a tensor cannot be used as given."""


class FileError(HashGNNError, ValueError):
    """A file cannot be read or written as asked."""


class BackendError(HashGNNError, RuntimeError):
    """The requested back end or device cannot run."""
