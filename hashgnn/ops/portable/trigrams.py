"""Hashing byte trigrams with lookup tables, for the TLSH and Nilsimsa digests."""

from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn.ops.portable.chunks import spans


class Trigrams(NamedTuple):
    """G hash functions of three bytes. Hash g of (a, b, c) is `second[g, first[g, a, b], c]`.

    Attributes:
        first: uint8 `[G, 256, 256]`, the table that combines a and b.
        second: uint8 `[G, 256, 256]`, the table that combines that result and c.
        lags: int64 `[G, 4]`. The first three columns say how far a, b and c lie before the current
            position. The last is the first position of a string that is hashed.
    """

    first: Tensor
    second: Tensor
    lags: Tensor


def count_trigrams(letters: Tensor, ptr: Tensor, hashes: Trigrams) -> Tensor:
    """A histogram of each string's trigram hashes, over all G functions: int64 `[N, 256]`.

    String i is `letters[ptr[i]:ptr[i + 1]]`, and `letters` is uint8.
    """
    out = ptr.new_zeros((len(ptr) - 1) * 256)
    tables = torch.arange(len(hashes.lags), device=ptr.device)[:, None]
    for span in spans(len(letters), hashes.lags.numel(), ptr.device):
        at = torch.arange(span.start, span.stop, device=ptr.device)
        owner = torch.searchsorted(ptr, at, right=True) - 1
        a, b, c = letters[(at - hashes.lags.t()[:3, :, None]).clamp_(min=0)].long()
        buckets = owner * 256 + hashes.second[tables, hashes.first[tables, a, b].long(), c]
        counted = at - ptr[owner] >= hashes.lags[:, 3:]
        out.index_add_(0, buckets.flatten(), counted.flatten().long())
    return out.view(-1, 256)


def chain_trigrams(letters: Tensor, ptr: Tensor, hashes: Trigrams) -> Tensor:
    """A running checksum of each string, as in TLSH: uint8 `[N]`.

    It starts at 0. At each position it becomes hash 0 of (a, b, the checksum so far).
    """
    sizes, order = ptr.diff().sort(descending=True)
    starts, lengths, state = ptr[order], sizes.tolist(), torch.zeros_like(sizes)
    lag_a, lag_b, _, begin = hashes.lags[0].tolist()
    for step in range(begin, max(lengths, default=0)):
        while lengths[-1] <= step:
            lengths.pop()
        at, live = starts[: len(lengths)] + step, state[: len(lengths)]
        pair = hashes.first[0, letters[at - lag_a].long(), letters[at - lag_b].long()]
        live.copy_(hashes.second[0, pair.long(), live])
    return state[order.argsort()].byte()
