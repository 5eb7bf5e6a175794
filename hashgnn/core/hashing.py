"""Seeded hash functions, and the constants that every back end shares.

A "word" here is a 32-bit or 64-bit integer used as a bit pattern. An id is first scrambled to a
word `t`, by a bijection of 32-bit words that maps -1 to 0. Hash k of the id is then the int32
`EMPTY - a_k * t (mod 2**32)`, where the key `a_k` is odd. Two things follow:

* A hash can be inverted, so kernels keep only the minimum hash value, and recover its id at the
  end.
* The id -1 (`NOTHING`, which marks an empty position) has t = 0. It hashes to `EMPTY`, the largest
  int32, under every key, and no other id does. So it is never the minimum of a non-empty set, and
  it inverts back to -1, with no mask or branch.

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
        """The keys of hash functions `start` to `stop - 1`."""
        return Keys(self.forward[start:stop], self.inverse[start:stop])


def derive_seed(seed: int, salt: Salt) -> int:
    """Hash a seed and a salt to an unsigned 64-bit seed, independent of any other pair's."""
    digest = hashlib.blake2b(ascii((seed, *salt)).encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def generator(seed: int, *salt: int | str) -> np.random.Generator:
    """A NumPy generator for this seed. Each salt gives an independent stream."""
    return np.random.default_rng(derive_seed(int(seed), salt))


@functools.lru_cache(maxsize=1024)
def make_keys(seed: int, salt: Salt, dim: int, device: torch.device) -> Keys:
    """The keys of `dim` hash functions.

    Key k comes from output k of SplitMix64, so the keys of a smaller `dim` are a prefix of those of
    a larger one.
    """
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
    """The "lowbias32" mixer: a bijection of int32 words that makes their bits look random."""
    words = (words ^ shift_right(words, 16)).mul_(signed(MIX_1))
    words.bitwise_xor_(shift_right(words, 15)).mul_(signed(MIX_2))
    return words.bitwise_xor_(shift_right(words, 16))


def unmix(words: Tensor) -> Tensor:
    """The inverse of `mix`."""
    words = (words ^ shift_right(words, 16)).mul_(signed(UNMIX_2))
    words = (words ^ shift_right(words, 15) ^ shift_right(words, 30)).mul_(signed(UNMIX_1))
    return words.bitwise_xor_(shift_right(words, 16))


def scramble(ids: Tensor) -> Tensor:
    """Map each int32 id to its word `t`, as the module's docstring describes.

    Adding `GOLDEN` first matters. Near 0, `mix(2 * x)` is often `2 * mix(x)`, and the hashes of a
    word and of its double are far from independent.
    """
    return mix(ids + signed(GOLDEN)).bitwise_xor_(signed(ORIGIN))


def unscramble(words: Tensor) -> Tensor:
    """The inverse of `scramble`."""
    return unmix(words ^ signed(ORIGIN)).sub_(signed(GOLDEN))


def random_words(ids: Tensor, keys: Keys) -> Tensor:
    """32 random bits for each id and key: `[T]` gives `[T, dim]`."""
    return mix(scramble(ids)[:, None] * keys.forward)


def next_words(words: Tensor) -> Tensor:
    """Derive another random word from each word, for a draw that needs more than 32 bits."""
    return mix(words + signed(GOLDEN))


def mix64(words: Tensor) -> Tensor:
    """The bijective finaliser of SplitMix64, on int64 words."""
    words = (words ^ (words >> 30).bitwise_and_(2**34 - 1)).mul_(MIX64_1 - 2**64)
    words.bitwise_xor_((words >> 27).bitwise_and_(2**37 - 1)).mul_(MIX64_2 - 2**64)
    return words.bitwise_xor_((words >> 31).bitwise_and_(2**33 - 1))


def bucket_of(words: Tensor, size: int) -> Tensor:
    """Map each random int64 word to a bucket in [0, size), using its low 32 bits."""
    return (words & 0xFFFFFFFF) * size >> 32


def add_signs(out: Tensor, first: Tensor, words: Tensor, size: int) -> None:
    """Feature hashing, in place: add each int64 word's sign (+1 or -1) to its bucket in `out`.

    A word's `size` buckets start at index `first` of the flattened `out`. Sums of signs are exact,
    so the order of the additions does not matter.
    """
    places = first + bucket_of(words, size)
    out.view(-1).index_add_(0, places.flatten(), (words >> 63 | 1).float().flatten())


def stable_id(name: str) -> int:
    """A 31-bit id for a name, which is the same in every process and on every machine.

    A name that spells an integer from 0 to 2**31 - 1 gets that integer. Any other name is hashed.
    """
    if re.fullmatch(r"0|[1-9][0-9]{0,9}", name) and int(name) < 2**31:
        return int(name)
    name = unicodedata.normalize("NFC", name)
    digest = hashlib.blake2b(name.encode(errors="surrogatepass"), digest_size=4).digest()
    return int.from_bytes(digest, "little") >> 1
