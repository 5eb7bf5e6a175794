"""Hashing 64-bit patterns in one launch."""

import triton
import triton.language as tl
from torch import Tensor

from hashgnn import hashing
from hashgnn.ops.cuda.launch import kernel, launch

_BLOCK = tl.constexpr(1024)
_MIX_1, _MIX_2 = tl.constexpr(hashing.MIX64_1), tl.constexpr(hashing.MIX64_2)


def hash64(words: Tensor, offset: int, plus: Tensor | None) -> Tensor:
    out, count = words.new_empty(words.shape), words.numel()
    launch(_hash64, triton.cdiv(count, _BLOCK.value), out, words, offset, plus, count)
    return out


@kernel
def _hash64(
    out: tl.tensor, words: tl.tensor, offset: tl.int64, plus: tl.tensor, count: tl.int64
) -> None:
    at = tl.program_id(0).to(tl.int64) * _BLOCK + tl.arange(0, _BLOCK)
    word = (tl.load(words + at, at < count) + offset).to(tl.uint64)
    word = (word ^ (word >> 30)) * _MIX_1
    word = (word ^ (word >> 27)) * _MIX_2
    total = (word ^ (word >> 31)).to(tl.int64)
    if plus is not None:
        total += tl.load(plus + at, at < count)
    tl.store(out + at, total, at < count)
