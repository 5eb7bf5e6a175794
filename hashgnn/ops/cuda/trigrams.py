"""Kernels that hash byte trigrams. Counting is parallel over bytes, and chaining over strings."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.ops.cuda.launch import kernel, launch
from hashgnn.ops.portable.trigrams import Trigrams

_BYTES = tl.constexpr(512)
_STRINGS = tl.constexpr(32)


def count_trigrams(letters: Tensor, ptr: Tensor, hashes: Trigrams) -> Tensor:
    out, count = ptr.new_zeros(len(ptr) - 1, 256), len(letters)
    arguments = letters, ptr, torch.repeat_interleave(ptr.diff(), output_size=count), *hashes
    launch(
        _count_trigrams, triton.cdiv(count, _BYTES.value), out, *arguments, count, len(hashes.lags)
    )
    return out


def chain_trigrams(letters: Tensor, ptr: Tensor, hashes: Trigrams) -> Tensor:
    out = letters.new_empty(len(ptr) - 1)
    programs = triton.cdiv(len(out), _STRINGS.value)
    launch(_chain_trigrams, programs, out, letters, ptr, *hashes, len(out), num_warps=1)
    return out


@triton.jit
def _lookup(table: tl.tensor, a: tl.tensor, b: tl.tensor) -> tl.tensor:
    return tl.load(table + a.to(tl.int32) * 256 + b.to(tl.int32))


@kernel
def _count_trigrams(
    out: tl.tensor,
    letters: tl.tensor,
    ptr: tl.tensor,
    owners: tl.tensor,
    first: tl.tensor,
    second: tl.tensor,
    lags: tl.tensor,
    count: tl.int64,
    left: tl.int64,
) -> None:
    at = tl.program_id(0).to(tl.int64) * _BYTES + tl.arange(0, _BYTES)
    owner = tl.load(owners + at, at < count, other=0)
    place = at - tl.load(ptr + owner)
    while left > 0:
        live = (at < count) & (place >= tl.load(lags + 3))
        a = tl.load(letters + at - tl.load(lags), live, other=0)
        b = tl.load(letters + at - tl.load(lags + 1), live, other=0)
        c = tl.load(letters + at - tl.load(lags + 2), live, other=0)
        bucket = _lookup(second, _lookup(first, a, b), c)
        tl.atomic_add(out + owner * 256 + bucket.to(tl.int64), 1, live, sem="relaxed")
        first, second, lags, left = first + 65536, second + 65536, lags + 4, left - 1


@kernel
def _chain_trigrams(
    out: tl.tensor,
    letters: tl.tensor,
    ptr: tl.tensor,
    first: tl.tensor,
    second: tl.tensor,
    lags: tl.tensor,
    count: tl.int64,
) -> None:
    rows = tl.program_id(0).to(tl.int64) * _STRINGS + tl.arange(0, _STRINGS)
    at = tl.load(ptr + rows, rows < count, other=0) + tl.load(lags + 3)
    end = tl.load(ptr + rows + 1, rows < count, other=0)
    lag_a, lag_b = tl.load(lags), tl.load(lags + 1)
    state, left = tl.zeros((_STRINGS,), tl.uint8), tl.max(end - at)
    while left > 0:
        a = tl.load(letters + at - lag_a, at < end, other=0)
        b = tl.load(letters + at - lag_b, at < end, other=0)
        state = tl.where(at < end, _lookup(second, _lookup(first, a, b), state), state)
        at, left = at + 1, left - 1
    tl.store(out + rows, state, rows < count)
