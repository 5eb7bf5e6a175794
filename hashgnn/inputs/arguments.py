"""Checks on plain arguments. The command line uses them before torch is imported."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any, TypeVar

from hashgnn.core.errors import InputError

T = TypeVar("T")


def check_int(name: str, value: Any, low: int = 1, high: int = 2**31 - 1) -> int:
    """Return `value` as an int, if it is a whole number in [low, high]."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        number = int(value)
        if low <= number <= high:
            return number
    raise InputError(f"{name} is {value!r}; pass a whole number from {low} to {high}.")


def check_float(name: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """Return `value` as a float, if it is a finite number in [low, high]."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and low <= number <= high:
            return number
    span = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
    raise InputError(f"{name} is {value!r}; pass a finite number {span}.")


def check_choice(name: str, value: T, choices: Collection[T]) -> T:
    """Return the member of `choices` that equals `value`."""
    for choice in choices:
        if value == choice:
            return choice
    raise InputError(f"{name} is {value!r}; choose from {', '.join(map(repr, choices))}.")


def check_seed(seed: Any) -> int:
    """Return `seed` as an int, if it fits 64 signed bits."""
    return check_int("seed", seed, -(2**63), 2**63 - 1)


def suggest(word: object, known: Iterable[str]) -> str:
    """A "Did you mean ...?" to append to an error about an unknown name, or "" if none is close."""
    folded = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(str(word).casefold(), folded, n=3)
    return f" Did you mean {' or '.join(repr(folded[name]) for name in close)}?" if close else ""


def check_bits(dim: Any, name: str = "dim") -> int:
    """Return `dim` if it is a multiple of 8. Padding bits would always match, biasing scores."""
    bits = check_int(name, dim)
    if bits % 8:
        raise InputError(f"{name} is {bits}; bits are packed in bytes, so use {bits + -bits % 8}.")
    return bits
