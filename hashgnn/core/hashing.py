"""Seeded hash functions, and the constants that every back end shares.

An id is scrambled once, to `t`, by a bijection of 32-bit words that takes -1 to 0.
Hash k of the id is the int32 `EMPTY - a_k * t (mod 2**32)`, with `a_k` odd. Two things follow:

* A hash can be inverted. Kernels keep only the least hash value, never the id that gave it.
* The id -1, "nothing", has t = 0. It hashes to `EMPTY`, the largest int32, under every key, and
  no other id does. So it loses every minimum and inverts back to -1, with no mask or branch.

Stored sketches depend on every constant in this file.
"""

import functools
import hashlib
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

NOTHING = -1
EMPTY = 2**31 - 1

# The multipliers of Wellons' "lowbias32" mixer, and their inverses modulo 2**32.
MIX_1, MIX_2 = 0x7FEB352D, 0x846CA68B
UNMIX_1, UNMIX_2 = pow(MIX_1, -1, 2**32), pow(MIX_2, -1, 2**32)
GOLDEN = 0x9E3779B9
ORIGIN = 0xA4F7896C  # mix(GOLDEN - 1)
MIX64_1, MIX64_2 = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB  # SplitMix64's.
SPARSE_TAIL = 2**32 // 3  # A sixth of all int32 words lie above this, and a sixth below minus it.

Salt = tuple[int | str, ...]


class Keys(NamedTuple):
    """The odd multipliers of `dim` hash functions and their inverses, as int32 `[dim]`."""

    forward: Tensor
    inverse: Tensor

    @property
    def dim(self) -> int:
        return self.forward.numel()

    def columns(self, start: int, stop: int) -> "Keys":
        return Keys(self.forward[start:stop], self.inverse[start:stop])


def derive_seed(seed: int, salt: Salt) -> int:
    """An unsigned 64-bit number that is unrelated between any two (seed, salt) pairs."""
    digest = hashlib.blake2b(ascii((seed, *salt)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def generator(seed: int, *salt: int | str) -> np.random.Generator:
    """A random stream of its own for each purpose."""
    return np.random.default_rng(derive_seed(int(seed), salt))


@functools.lru_cache(maxsize=1024)
def make_keys(seed: int, salt: Salt, dim: int, device: torch.device) -> Keys:
    """Key k is output k of SplitMix64, so fewer keys are a prefix of more."""
    z = np.arange(1, dim + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z += np.uint64(derive_seed(seed, salt))
    z = (z ^ (z >> np.uint64(30))) * np.uint64(MIX64_1)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(MIX64_2)
    forward = (z >> np.uint64(32)).astype(np.uint32) | np.uint32(1)
    inverse = forward.copy()
    for _ in range(4):  # Newton's iteration doubles the correct low bits: 3, 6, 12, 24, 48.
        inverse *= np.uint32(2) - forward * inverse
    return Keys(*(torch.from_numpy(a.view(np.int32)).to(device) for a in (forward, inverse)))


def signed(word: int) -> int:
    """The int32 with the bits of an unsigned 32-bit word."""
    return word - 2**32 if word >= 2**31 else word


def shift_right(words: Tensor, bits: int) -> Tensor:
    """Logical shift of int32 words; torch has too few uint32 operations to use that type."""
    return (words >> bits).bitwise_and_(2 ** (32 - bits) - 1)


def mix(words: Tensor) -> Tensor:
    """The bijective mixer, on int32 words."""
    words = (words ^ shift_right(words, 16)).mul_(signed(MIX_1))
    words.bitwise_xor_(shift_right(words, 15)).mul_(signed(MIX_2))
    return words.bitwise_xor_(shift_right(words, 16))


def unmix(words: Tensor) -> Tensor:
    """The inverse of `mix`."""
    words = (words ^ shift_right(words, 16)).mul_(signed(UNMIX_2))
    words = (words ^ shift_right(words, 15) ^ shift_right(words, 30)).mul_(signed(UNMIX_1))
    return words.bitwise_xor_(shift_right(words, 16))


def scramble(ids: Tensor) -> Tensor:
    """The word `t` of each int32 id.

    The offset matters: near 0, mix(2 * x) is often 2 * mix(x), and hashes of a word and its double
    are far from independent.
    """
    return mix(ids + signed(GOLDEN)).bitwise_xor_(signed(ORIGIN))


def unscramble(words: Tensor) -> Tensor:
    """The inverse of `scramble`."""
    return unmix(words ^ signed(ORIGIN)).sub_(signed(GOLDEN))


def random_words(ids: Tensor, keys: Keys) -> Tensor:
    """32 random bits for each id and key: `[T]` gives `[T, dim]`."""
    return mix(scramble(ids)[:, None] * keys.forward)


def next_words(words: Tensor) -> Tensor:
    """Further random bits, for a draw that needs more than 32."""
    return mix(words + signed(GOLDEN))


def mix64(words: Tensor) -> Tensor:
    """The bijective finaliser of SplitMix64, on int64 words."""
    words = (words ^ (words >> 30).bitwise_and_(2**34 - 1)).mul_(MIX64_1 - 2**64)
    words.bitwise_xor_((words >> 27).bitwise_and_(2**37 - 1)).mul_(MIX64_2 - 2**64)
    return words.bitwise_xor_((words >> 31).bitwise_and_(2**33 - 1))


def bucket_of(words: Tensor, size: int) -> Tensor:
    """A number below `size` from the low half of each random int64 word."""
    return (words & 0xFFFFFFFF) * size >> 32


def add_signs(out: Tensor, first: Tensor, words: Tensor, size: int) -> None:
    """Add each word's sign to its bucket, of the `size` from flat position `first` of `out`.

    Sums of signs are exact, so their order does not matter.
    """
    places = first + bucket_of(words, size)
    out.view(-1).index_add_(0, places.flatten(), (words >> 63 | 1).float().flatten())


def stable_id(name: str) -> int:
    """The id of a name, the same everywhere: its own number if it is one, else a 31-bit hash."""
    if re.fullmatch(r"0|[1-9][0-9]{0,9}", name) and int(name) < 2**31:
        return int(name)
    name = unicodedata.normalize("NFC", name)
    digest = hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=4).digest()
    return int.from_bytes(digest, "little") >> 1
