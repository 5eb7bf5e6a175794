"""The functions of `hashgnn.core.hashing` on single 32-bit words, for use inside kernels.

Numba widens all integer arithmetic to 64 bits. Casting each result back lets LLVM keep 32-bit SIMD
lanes. It also avoids mixing signed and unsigned values, which would give a float.
"""

from typing import Any

from numba import uint32
from numba.extending import intrinsic

from hashgnn.core.hashing import EMPTY, GOLDEN, MIX_1, MIX_2, ORIGIN, UNMIX_1, UNMIX_2
from hashgnn.ops.cpu.jit import helper


@helper
def times(a: int, b: int) -> int:
    return uint32(uint32(a) * uint32(b))


@helper
def _fold(word: int, bits: int) -> int:
    return uint32(word ^ (word >> uint32(bits)))


@helper
def mix(word: int) -> int:
    return _fold(times(_fold(times(_fold(uint32(word), 16), MIX_1), 15), MIX_2), 16)


@helper
def scramble(id_: int) -> int:
    return uint32(mix(uint32(id_) + uint32(GOLDEN)) ^ uint32(ORIGIN))


@helper
def unscramble(word: int) -> int:
    word = times(_fold(uint32(word ^ uint32(ORIGIN)), 16), UNMIX_2)
    word = times(_fold(_fold(word, 15), 30), UNMIX_1)
    return uint32(_fold(word, 16) - uint32(GOLDEN))


@helper
def next_word(word: int) -> int:
    return mix(word + uint32(GOLDEN))


@helper
def reflect(word: int) -> int:
    """Convert the product of a key and a scrambled id to its hash value, or the reverse."""
    return uint32(uint32(EMPTY) - word)


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, args: builder.ctpop(args[0])
