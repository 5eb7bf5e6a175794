"""The pseudo-random draws of `portable.draws`.

Short series approximate log and tan, because the library functions do not vectorise.
"""

import math
from typing import Any

import numpy as np
import torch
from numba import float32, int32, uint32
from torch import Tensor

from hashgnn.core.hashing import SPARSE_TAIL, Keys
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, empty, run, words
from hashgnn.ops.cpu.words import mix, next_word, scramble, times

_SQRT_HALF_BITS = 0x3F3504F3


def draw(ids: Tensor, keys: Keys, distribution: str) -> Tensor:
    out = empty((ids.numel(), keys.dim), np.float32)
    run(_DRAWS[distribution], len(out), 8 * keys.dim, words(ids), words(keys.forward), out)
    return torch.from_numpy(out)


@helper
def _split(x: float) -> tuple[float, float]:
    """(n, f) such that x = 2**n * (1 + f), with 1 + f between sqrt(1/2) and sqrt(2)."""
    bits = np.float32(x).view(np.int32)
    power = int32(int32(bits - _SQRT_HALF_BITS) >> 23)
    return float32(power), np.int32(bits - (power << 23)).view(np.float32) - float32(1)


@helper
def _log_parts(power: float, f: float) -> float:
    """log(2**power * (1 + f)), from the series of 2 atanh(f / (2 + f))."""
    s = f / (float32(2) + f)
    q = s * s
    tail = q * (float32(2 / 3) + q * (float32(2 / 5) + q * (float32(2 / 7) + q * float32(2 / 9))))
    return power * float32(math.log(2)) + s * (float32(2) + tail)


@helper
def log(x: float) -> float:
    power, f = _split(x)
    return _log_parts(power, f)


@helper
def uniform(word: int) -> float:
    u = (float32(int32(word >> uint32(1))) + float32(0.5)) * float32(2.0**-31)
    return min(u, float32(1 - 2.0**-24))


@helper
def exponential(word: int) -> float:
    u = uniform(word)
    power, f = _split(float32(1) - u)
    # For a small u, use -u directly, as 1 - u has lost its precision.
    return -_log_parts(power, -u if power == 0 else f)


@helper
def cauchy(word: int) -> float:
    x = (float32(int32(word & uint32(0x3FFFFFFF))) + float32(0.5)) * float32(math.pi / 4 * 2.0**-30)
    q = x * x
    rise = x * (float32(945) + q * (q - float32(105)))  # The [5/4] Pade form of tan.
    base = float32(945) + q * (float32(15) * q - float32(420))
    flip = word & uint32(0x40000000) != 0
    size = (base if flip else rise) / (rise if flip else base)
    return -size if int32(word) < 0 else size


@helper
def gaussian(word: int) -> float:
    tangent = cauchy(word)
    radius = float32(2) * exponential(next_word(word))
    return tangent * np.sqrt(radius / (float32(1) + tangent * tangent))


@helper
def sparse(word: int) -> float:
    return float32(int32(word) >= SPARSE_TAIL) - float32(int32(word) < -SPARSE_TAIL)


@helper
def _fill(start: int, stop: int, ids: Array, keys: Array, out: Array, transform: Any) -> None:
    for row in range(start, stop):
        word = scramble(ids[row])
        for k in range(keys.size):
            out[row, k] = transform(mix(times(word, keys[k])))


# One kernel each, so that a first run compiles only the one it needs.
@kernel
def _uniforms(start: int, stop: int, ids: Array, keys: Array, out: Array) -> None:
    _fill(start, stop, ids, keys, out, uniform)


@kernel
def _exponentials(start: int, stop: int, ids: Array, keys: Array, out: Array) -> None:
    _fill(start, stop, ids, keys, out, exponential)


@kernel
def _cauchys(start: int, stop: int, ids: Array, keys: Array, out: Array) -> None:
    _fill(start, stop, ids, keys, out, cauchy)


@kernel
def _gaussians(start: int, stop: int, ids: Array, keys: Array, out: Array) -> None:
    _fill(start, stop, ids, keys, out, gaussian)


@kernel
def _sparse_signs(start: int, stop: int, ids: Array, keys: Array, out: Array) -> None:
    _fill(start, stop, ids, keys, out, sparse)


_DRAWS = {
    "uniform": _uniforms,
    "exponential": _exponentials,
    "cauchy": _cauchys,
    "gaussian": _gaussians,
    "sparse": _sparse_signs,
}
