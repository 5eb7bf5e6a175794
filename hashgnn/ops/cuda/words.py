"""The functions of `hashgnn.core.hashing` on blocks of uint32 words, for use inside kernels."""

import triton
import triton.language as tl

from hashgnn.core import hashing

EMPTY = tl.constexpr(hashing.EMPTY)
GOLDEN = tl.constexpr(hashing.GOLDEN)
_ORIGIN = tl.constexpr(hashing.ORIGIN)
_MIX_1, _MIX_2 = tl.constexpr(hashing.MIX_1), tl.constexpr(hashing.MIX_2)
_UNMIX_1, _UNMIX_2 = tl.constexpr(hashing.UNMIX_1), tl.constexpr(hashing.UNMIX_2)


@triton.jit
def load_words(pointers: tl.tensor, mask: tl.tensor) -> tl.tensor:
    return tl.load(pointers, mask, other=0).to(tl.uint32)


@triton.jit
def mix(word: tl.tensor) -> tl.tensor:
    word = (word ^ (word >> 16)) * _MIX_1
    word = (word ^ (word >> 15)) * _MIX_2
    return word ^ (word >> 16)


@triton.jit
def scramble(word: tl.tensor) -> tl.tensor:
    return mix(word + GOLDEN) ^ _ORIGIN


@triton.jit
def unscramble(word: tl.tensor) -> tl.tensor:
    word ^= _ORIGIN
    word = (word ^ (word >> 16)) * _UNMIX_2
    word = (word ^ (word >> 15) ^ (word >> 30)) * _UNMIX_1
    return ((word ^ (word >> 16)) - GOLDEN).to(tl.int32)


@triton.jit
def popcount(word: tl.tensor) -> tl.tensor:
    """The number of set bits. LLVM recognises this idiom, and emits one GPU instruction for it."""
    word = word - ((word >> 1) & 0x55555555)
    word = (word & 0x33333333) + ((word >> 2) & 0x33333333)
    return ((((word + (word >> 4)) & 0x0F0F0F0F) * 0x01010101) >> 24).to(tl.int32)
