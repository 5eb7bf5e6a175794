"""The TLSH similarity digest of byte strings."""

import functools
import math
import warnings
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.structured.digest import Digest, tabulated

# The permutation of Pearson's hash (1990), which the format prescribes.
_PEARSON = bytes.fromhex(
    "0157310cb0b266a679c10654f9e62ca30ec5d5b5a155da5040ef18e2ec8e26c8"
    "6eb168678dfdff324d6551122d601fde196bbe4656edf02248f214d6f4e395eb"
    "61ea39163cfa52afd0057fc76f3e87f8aea9d33a429a6ac3f5ab11bbb6b300f3"
    "8438944b80859e64827e5b0d99f6d8db7744df4e5358c9637a0b5c208872340a"
    "8a1e30b79c233d1a8f4afb5e81a23f98aa0773a7f1ce0396373b97dc5a351783"
    "7dad0fee4f5f59106989e1e0d9a0257b7649029d2e74099186e4cfd4cad745e5"
    "1bbc437ca8fc2a041d6c15f713cd27cbe928ba93c6c09b21a4bf62cca5b4754c"
    "8c24d2ac29369f08b9e871c4e72f927833411c90fedd5dbdc28b702b476db8d1"
)
# For each trigram, its salt and then the offsets of its three bytes back from the current byte.
_TRIGRAMS = (2, 0, 1, 2), (3, 0, 1, 3), (5, 0, 2, 3), (7, 0, 2, 4), (11, 0, 1, 4), (13, 0, 3, 4)
_CHECKSUM = ((0, 0, 1, 0),)
_SHORTEST = 50
_NULL = "TNULL"


class TLSH(Digest):
    """The TLSH digest (Oliver, Cheng, Chen 2013), a fuzzy hash for finding similar files.

    Hashed trigrams are counted in 128 buckets. The digest is a header (a checksum, the coded length
    and two quartile ratios), followed by two bits per bucket that give the quartile of its count.

    A string of under 50 bytes, or one so repetitive that half the buckets stay empty, has no
    digest. It gets a row of zeros, with a warning. For such a row `valid` is False, the text form
    is "TNULL", and the distance to anything is infinite.

    Compare digests with `distance`, not as bit sketches. The distance is float32. It is 0 for equal
    digests, and in the hundreds for unrelated strings.

    Shapes:
        Input: N byte strings of any lengths. Output: uint8 `[N, 35]`, with the bytes in the same
        order as in the hexadecimal form.

    Examples:
        >>> tlsh = hashgnn.structured.TLSH()
        >>> text = " ".join(f"Line {i} has the value {i * i}." for i in range(40))
        >>> z = tlsh([text, text.replace("Line 7", "Row 7"), bytes(range(256))])
        >>> tlsh.distance(z[0], z).tolist()
        [0.0, 4.0, 371.0]
    """

    _width, _distances = 35, torch.float32

    def forward(self, strings: Iterable[bytes | str], device: torch.device | str = "cpu") -> Tensor:
        """Return the digest of each string on `device`, uint8 `[N, 35]`.

        A `str` is encoded as UTF-8. It warns if any string has no digest.
        """
        z = super().forward(strings, device)
        if missing := (~self.valid(z)).nonzero()[:, 0].tolist():
            warnings.warn(
                f"{len(missing):,} of {len(z):,} strings, first number {missing[0]}, are under "
                f"{_SHORTEST} bytes or too uniform for TLSH, and have no digest; keep the rows "
                "where valid(z) is True, or use Nilsimsa.",
                stacklevel=4,
            )
        return z

    def valid(self, z: Tensor) -> Tensor:
        """Return a boolean mask of the rows of `z` that hold a digest, and so are not all zeros."""
        return (self._checked("z", z) != 0).any(-1)

    def _digests(self, letters: Tensor, ptr: Tensor) -> Tensor:
        counts = ops.count_trigrams(letters, ptr, _hashes(_TRIGRAMS, ptr.device))[:, :128]
        checksum = ops.chain_trigrams(letters, ptr, _hashes(_CHECKSUM, ptr.device))
        sizes, quartiles = ptr.diff(), counts.sort().values[:, 31:96:32]
        codes = (counts[:, :, None] > quartiles[:, None]).sum(2, dtype=torch.uint8)
        body = (codes.view(-1, 32, 4) << _shifts(ptr.device)).sum(2).flip(1)
        ratios = 100 * quartiles // quartiles[:, 2:].clamp(min=1) % 16
        length = ptr.new_tensor([_length_code(size) for size in sizes.tolist()])
        header = _swapped(checksum.long()), _swapped(length), 16 * ratios[:, 0] + ratios[:, 1]
        usable = (sizes >= _SHORTEST) & ((counts > 0).sum(1) > 64)
        return (torch.cat([torch.stack(header, 1), body], 1) * usable[:, None]).byte()

    def _distance(self, a: Tensor, b: Tensor) -> Tensor:
        def apart(x: Tensor, y: Tensor, period: int) -> Tensor:
            steps = (x.int() - y.int()).abs()
            return torch.minimum(steps, period - steps)

        length = apart(_swapped(a[..., 1]), _swapped(b[..., 1]), 256)
        total = (a[..., 0] != b[..., 0]) + torch.where(length > 1, 12 * length, length)
        for shift in (0, 4):
            ratio = apart(a[..., 2] >> shift & 15, b[..., 2] >> shift & 15, 16)
            total += torch.where(ratio > 1, 12 * (ratio - 1), ratio)
        for shift in (0, 2, 4, 6):
            x, y = ((z[..., 3:] >> shift & 3).char() for z in (a, b))
            steps = (x - y).abs_()
            total += (steps + 3 * (steps == 3).char()).sum(-1, dtype=torch.int32)
        return torch.where(self.valid(a) & self.valid(b), total.float(), torch.inf)

    def _text(self, digest: bytes) -> str:
        return f"T1{digest.hex().upper()}" if any(digest) else _NULL

    def _digits(self, text: str) -> str:
        return "00" * self._width if text == _NULL else text.removeprefix("T1")


def _shifts(device: torch.device) -> Tensor:
    return torch.arange(0, 8, 2, dtype=torch.uint8, device=device)


def _swapped(byte: Tensor) -> Tensor:
    """Swap the two 4-bit halves of each byte, as the format does in its header."""
    return (byte & 15) << 4 | byte >> 4


def _length_code(size: int) -> int:
    """TLSH's code for a string's length: a logarithm whose base falls from 1.5 to 1.1.

    The format computes the logarithm in single precision.
    """
    log = float(np.float32(math.log(np.float32(max(1, size)))))
    if size <= 656:
        return math.floor(log / 0.4054651)
    return math.floor(log / 0.26236426 - 8.72777 if size <= 3199 else log / 0.09531018 - 62.5472)


@functools.cache
def _hashes(trigrams: tuple[tuple[int, ...], ...], device: torch.device) -> ops.Trigrams:
    """The Pearson hash of each trigram, as lookup tables."""
    table, (left, right) = np.frombuffer(_PEARSON, np.uint8), np.ogrid[:256, :256]
    first = [table[table[table[salt] ^ left] ^ right] for salt, *_ in trigrams]
    second = [table[left ^ right]] * len(trigrams)
    return tabulated(first, second, [(*lags, 4) for _, *lags in trigrams], device)
