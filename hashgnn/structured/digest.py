"""The base class of the similarity digests (fuzzy hashes) of byte strings."""

import itertools
import math
import re
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import cuts_by_load, offsets
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.tensors import check_same_device, describe

_BYTES = 2**24  # About this many bytes are hashed at a time.
_COUNTS = 2**11  # The bytes that one string's bucket counts take.


class Digest(torch.nn.Module):
    """A similarity digest of `_width` bytes, whose distances have the dtype `_distances`.

    It has no seed, so that its digests match those of other implementations.
    """

    _width: ClassVar[int]
    _distances: ClassVar[torch.dtype]

    @eager
    def forward(self, strings: Iterable[bytes | str], device: torch.device | str = "cpu") -> Tensor:
        """Return the digest of each string on `device`, uint8 `[N, width]`.

        A `str` is encoded as UTF-8.
        """
        parts = [_as_bytes(number, part) for number, part in enumerate(_listed("strings", strings))]
        sizes = torch.tensor([len(part) for part in parts], dtype=torch.int64, device="cpu")
        out = torch.empty(len(parts), self._width, dtype=torch.uint8, device=device)
        for start, stop in itertools.pairwise(dict.fromkeys(cuts_by_load(sizes + _COUNTS, _BYTES))):
            joined = np.frombuffer(bytearray().join(parts[start:stop]), np.uint8)
            letters, ptr = torch.from_numpy(joined), offsets(sizes[start:stop])
            out[start:stop] = self._digests(letters.to(device), ptr.to(device))
        return out

    @eager
    def distance(self, a: Tensor, b: Tensor) -> Tensor:
        """Return the distances between the digests in `a` and `b`, row by row.

        Shapes broadcast, so `distance(a[:, None], b)` gives all pairs.
        """
        a, b = self._checked("a", a), self._checked("b", b)
        check_same_device(a=a, b=b)
        try:
            shape = torch.broadcast_shapes(a.shape, b.shape)[:-1]
        except RuntimeError:
            raise InputError(
                f"a is {list(a.shape)} but b is {list(b.shape)}; pass equally many digests, "
                "or a[:, None] for all pairs."
            ) from None
        check_memory(4 * math.prod(shape), a.device, f"{list(shape)} distances", "compare fewer")
        left, right = (z.expand(*shape or (1,), self._width) for z in (a, b))
        out = a.new_empty(left.shape[:-1], dtype=self._distances)
        ops.fill_rows(out, lambda s: self._distance(left[s], right[s]), math.prod(left.shape[1:]))
        return out.view(shape)

    def to_text(self, z: Tensor) -> list[str]:
        """Return each digest in the standard hexadecimal form that other programs use."""
        rows = self._checked("z", z).reshape(-1, self._width).numpy(force=True)
        return [self._text(row.tobytes()) for row in rows]

    def from_text(self, texts: Iterable[str], device: torch.device | str = "cpu") -> Tensor:
        """Parse digests from their text form, in upper or lower case. It inverts `to_text`."""
        joined = bytearray()
        for number, text in enumerate(_listed("texts", texts)):
            digits = self._digits(text.strip().upper()) if isinstance(text, str) else ""
            if not re.fullmatch(f"[0-9A-F]{{{2 * self._width}}}", digits):
                raise InputError(
                    f"Text {number} is {text!r:.80}; pass a {type(self).__name__} digest, a str "
                    f"of {2 * self._width} hexadecimal digits."
                )
            joined += bytes.fromhex(digits)
        return torch.from_numpy(np.frombuffer(joined, np.uint8).reshape(-1, self._width)).to(device)

    def _checked(self, name: str, z: Any) -> Tensor:
        if not isinstance(z, Tensor) or z.dtype != torch.uint8 or z.shape[-1:] != (self._width,):
            raise InputError(
                f"{name} is {describe(z)}; pass uint8 rows of {self._width} bytes, as "
                f"{type(self).__name__}() or its from_text returns them."
            )
        return z

    def _digests(self, letters: Tensor, ptr: Tensor) -> Tensor:
        """The digests of concatenated strings. String i is `letters[ptr[i]:ptr[i + 1]]`."""
        raise NotImplementedError

    def _distance(self, a: Tensor, b: Tensor) -> Tensor:
        raise NotImplementedError

    def _text(self, digest: bytes) -> str:
        return digest.hex()

    def _digits(self, text: str) -> str:
        """The hexadecimal digits of a digest's text form, without any prefix."""
        return text


def tabulated(first: Any, second: Any, lags: Any, device: torch.device) -> ops.Trigrams:
    """Build `ops.Trigrams` on `device` from NumPy lookup tables, taken modulo 256."""
    tables = (torch.from_numpy(np.asarray(table).astype(np.uint8)) for table in (first, second))
    return ops.Trigrams(
        *(part.to(device) for part in (*tables, torch.from_numpy(np.array(lags, np.int64))))
    )


def _listed(name: str, items: Any) -> Iterable[Any]:
    if isinstance(items, str | bytes | bytearray | memoryview) or not isinstance(items, Iterable):
        raise InputError(f"{name} is one {type(items).__name__}; pass a list of strings.")
    return items


def _as_bytes(number: int, part: Any) -> bytes:
    if isinstance(part, bytes | bytearray | memoryview):
        return bytes(part)
    if not isinstance(part, str):
        raise InputError(
            f"String {number} is a {type(part).__name__}; pass bytes or str, and for a file its "
            "read_bytes()."
        )
    try:
        return part.encode()
    except UnicodeEncodeError as error:
        raise InputError(f"String {number} has no UTF-8 form ({error}); pass its bytes.") from None
