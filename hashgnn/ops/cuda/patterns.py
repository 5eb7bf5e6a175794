"""Hashing and counting 64-bit patterns."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core import hashing
from hashgnn.ops.cuda.launch import kernel, launch
from hashgnn.ops.portable.patterns import Bags

_BLOCK = tl.constexpr(1024)
_MIX_1, _MIX_2 = tl.constexpr(hashing.MIX64_1), tl.constexpr(hashing.MIX64_2)


def hash64(words: Tensor, offset: int, plus: Tensor | None) -> Tensor:
    out, count = words.new_empty(words.shape), words.numel()
    launch(_hash64, triton.cdiv(count, _BLOCK.value), out, words, offset, plus, count)
    return out


def count_words(*parts: Bags) -> Tensor:
    width, first = sum(part.size for part in parts), 0
    out = parts[0].words.new_zeros((len(parts[0].members), width), dtype=torch.float32)
    for words, members, size in parts:
        count, bags = members.ids.numel() * words.size(1), (members.rows(), members.ids)
        sizes = count, words.size(1), width, first, size
        launch(_count_words, triton.cdiv(count, _BLOCK.value), out, words, *bags, *sizes)
        first += size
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


@kernel
def _count_words(
    out: tl.tensor,
    words: tl.tensor,
    rows: tl.tensor,
    members: tl.tensor,
    count: tl.int64,
    each: tl.int64,
    width: tl.int64,
    first: tl.int64,
    size: tl.int64,
) -> None:
    at = tl.program_id(0).to(tl.int64) * _BLOCK + tl.arange(0, _BLOCK)
    live, entry = at < count, at // each
    member = tl.load(members + entry, live, other=0).to(tl.int64)
    word = tl.load(words + member * each + at % each, live, other=0)
    bucket = word.to(tl.uint32).to(tl.int64) * size >> 32
    place = tl.load(rows + entry, live, other=0) * width + first + bucket
    # Sums of signs are exact, so the order of these additions does not matter.
    tl.atomic_add(out + place, tl.where(word < 0, -1.0, 1.0), live, sem="relaxed")
