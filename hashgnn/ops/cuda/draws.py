"""The pseudo-random draws of `portable.draws`.

Log and tan use the same series as on the CPU, because a GPU's fast versions are too inaccurate.
"""

import math

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core.hashing import SPARSE_TAIL, Keys
from hashgnn.ops.cuda.launch import kernel, launch_tiles, tile
from hashgnn.ops.cuda.words import GOLDEN, load_words, mix, scramble

_SPARSE_TAIL = tl.constexpr(SPARSE_TAIL)
_LN_2 = tl.constexpr(math.log(2))
_ANGLE_STEP = tl.constexpr(math.pi / 4 * 2.0**-30)


def draw(ids: Tensor, keys: Keys, distribution: str) -> Tensor:
    out = ids.new_empty((len(ids), keys.dim), dtype=torch.float32)
    return launch_tiles(_draw, len(ids), out, ids, keys.forward, DISTRIBUTION=distribution)


@triton.jit
def _log(x: tl.tensor, excess: tl.tensor) -> tl.tensor:
    """log(x), given `excess`, which is x - 1 before any rounding."""
    bits = x.to(tl.int32, bitcast=True)
    power = (bits - 0x3F3504F3) >> 23  # Leaves a factor between sqrt(1/2) and sqrt(2).
    f = tl.where(power == 0, excess, (bits - (power << 23)).to(tl.float32, bitcast=True) - 1)
    s = f / (2 + f)
    q = s * s
    tail = q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9))))
    return power.to(tl.float32) * _LN_2 + s * (2 + tail)


@triton.jit
def log(x: tl.tensor) -> tl.tensor:
    return _log(x, x - 1)


@triton.jit
def uniform(word: tl.tensor) -> tl.tensor:
    return tl.minimum(((word >> 1).to(tl.float32) + 0.5) * 2.0**-31, 1 - 2.0**-24)


@triton.jit
def exponential(word: tl.tensor) -> tl.tensor:
    u = uniform(word)
    return -_log(1 - u, -u)


@triton.jit
def _cauchy(word: tl.tensor) -> tl.tensor:
    x = ((word & 0x3FFFFFFF).to(tl.float32) + 0.5) * _ANGLE_STEP
    q = x * x
    rise, base = x * (945 + q * (q - 105)), 945 + q * (15 * q - 420)
    flip = (word & 0x40000000) != 0
    size = tl.where(flip, base, rise) / tl.where(flip, rise, base)
    return tl.where(word.to(tl.int32) < 0, -size, size)


@kernel
def _draw(
    out: tl.tensor,
    ids: tl.tensor,
    keys: tl.tensor,
    count: tl.int64,
    width: tl.int64,
    ALIGN: tl.constexpr,
    DISTRIBUTION: tl.constexpr,
) -> None:
    rows, columns, width = tile(width, ALIGN)
    word = scramble(load_words(ids + rows, rows < count))
    word = mix(word * load_words(keys + columns, columns < width))
    if DISTRIBUTION == "uniform":
        value = uniform(word)
    elif DISTRIBUTION == "exponential":
        value = exponential(word)
    elif DISTRIBUTION == "sparse":
        signed = word.to(tl.int32)
        value = (signed >= _SPARSE_TAIL).to(tl.float32) - (signed < -_SPARSE_TAIL).to(tl.float32)
    else:
        value = _cauchy(word)
        if DISTRIBUTION == "gaussian":
            value *= tl.sqrt(2 * exponential(mix(word + GOLDEN)) / (1 + value * value))
    tl.store(out + rows * width + columns, value, (rows < count) & (columns < width))
