"""Hashes of three bytes at a time, by table."""

from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn.ops.portable.chunks import spans


class Trigrams(NamedTuple):
    """G hashes. Hash g of the bytes (a, b, c) is `second[g, first[g, a, b], c]`.

    Attributes:
        first: uint8 `[G, 256, 256]`.
        second: Likewise.
        lags: int64 `[G, 4]`: how far back a, b and c lie, and the first place that is hashed.
    """

    first: Tensor
    second: Tensor
    lags: Tensor


def count_trigrams(letters: Tensor, ptr: Tensor, hashes: Trigrams) -> Tensor:
    """How often each string's places hash to each byte, over all hashes: int64 `[N, 256]`.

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
    """Each string's last value of hash 0, with the value before as c, from 0: uint8 `[N]`."""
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
