"""Limits on the resources that reading a file may use.

Each default is far above normal use. The environment variable `HASHGNN_MAX_<name>` overrides it.
"""

import os

from hashgnn.core.errors import FileError, InputError

LIMITS = {
    "UNPACKED_BYTES": 2**30,
    "LINE_BYTES": 2**22,
    "COLUMNS": 100_000,
    "DEPTH": 200,
    "CONFIG_VALUES": 100_000,
    "RUNS": 100_000,
}


def limit(name: str, at_least: int = 0) -> int:
    """The value of `HASHGNN_MAX_<name>` if set, else the larger of the default and `at_least`."""
    given = os.environ.get(f"HASHGNN_MAX_{name}", "").strip()
    if given and not (given.isdecimal() and 0 < int(given) < 2**63):
        raise InputError(f"HASHGNN_MAX_{name} is {given!r}; set it to a positive whole number.")
    return int(given) if given else max(LIMITS[name], at_least)


def over_limit(name: str, subject: str, unit: str, at_least: int = 0) -> FileError:
    """The error to raise when a limit is exceeded. Its message starts with `subject`."""
    return FileError(
        f"{subject} more than the limit of {limit(name, at_least):,} {unit}; if that is meant, "
        f"set the environment variable HASHGNN_MAX_{name} higher."
    )
