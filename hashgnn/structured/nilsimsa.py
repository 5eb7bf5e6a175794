"""The Nilsimsa similarity digest of byte strings."""

import functools

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.bits import unpack_bits
from hashgnn.structured.digest import Digest, tabulated

# For each of the eight trigrams, the offsets of its three bytes back from the current byte.
_LAGS = (0, 1, 2), (0, 1, 3), (0, 2, 3), (0, 1, 4), (0, 2, 4), (0, 3, 4), (4, 1, 0), (4, 3, 0)


class Nilsimsa(Digest):
    """The Nilsimsa digest (Damiani et al. 2004), a 256-bit fuzzy hash of a byte string.

    Trigrams from a sliding window of five bytes are hashed into 256 buckets, and each bucket with a
    count above the mean sets a bit.

    Digests are ordinary bit sketches, so `topk`, `knn_graph` and `LSHIndex` search them. `distance`
    is the number of bits that differ, as int32; the usual Nilsimsa score is 128 minus that.

    Shapes:
        Input: N byte strings of any lengths. Output: uint8 `[N, 32]`, with the bytes in the same
        order as in the hexadecimal form.

    Examples:
        >>> nilsimsa = hashgnn.structured.Nilsimsa()
        >>> text = "The quick brown fox jumps over the lazy dog."
        >>> z = nilsimsa([text, text.replace("dog", "cat"), "Nothing here is like that sentence."])
        >>> nilsimsa.distance(z[0], z).tolist()
        [0, 24, 132]
    """

    _width, _distances = 32, torch.int32

    def _digests(self, letters: Tensor, ptr: Tensor) -> Tensor:
        counts = ops.count_trigrams(letters, ptr, _hashes(letters.device))
        return ops.pack_bits((256 * counts > counts.sum(1, keepdim=True)).flip(1).float())

    def _distance(self, a: Tensor, b: Tensor) -> Tensor:
        return unpack_bits((a ^ b).reshape(-1, 32)).sum(1).view(a.shape[:-1])


def _permutation() -> np.ndarray:
    """Nilsimsa's byte permutation: a congruential sequence that skips values already taken."""
    table: list[int] = []
    value = 0
    for _ in range(256):
        value = 2 * ((53 * value + 1) % 256)
        value -= 255 * (value > 255)
        place = 0
        while place < len(table):
            if table[place] == value:
                value, place = (value + 1) % 256, 0
            place += 1
        table.append(value)
    return np.array(table)


@functools.cache
def _hashes(device: torch.device) -> ops.Trigrams:
    """Nilsimsa's eight trigram hash functions, as lookup tables."""
    table, (left, right) = _permutation(), np.ogrid[:256, :256]
    first = [table[(left + n) % 256] ^ table[right] * (2 * n + 1) for n in range(8)]
    second = [left + table[right ^ table[n]] for n in range(8)]
    return tabulated(first, second, [(*lags, max(lags)) for lags in _LAGS], device)
