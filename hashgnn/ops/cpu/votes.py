"""Counting the items in a query's posting lists. Each thread has a small counter for every item."""

import numpy as np
import torch
from numba import float32, uint64
from torch import Tensor

from hashgnn.ops.cpu.jit import kernel
from hashgnn.ops.cpu.lanes import prefetch
from hashgnn.ops.cpu.launch import Array, array, run, words
from hashgnn.ops.cpu.match import offer_rank, worst_score
from hashgnn.ops.portable import ranks

_RUN = 256
_SWEEP = 24  # A sequential scan reads this many counters in the time of one random access.


def most_listed(items: Tensor, starts: Tensor, sizes: Tensor, count: int, k: int) -> Tensor:
    best, lengths = np.full((len(starts), k), ranks.WORST), array(sizes)
    loads = np.concatenate([[0], lengths.sum(1).cumsum()])
    scratch = [(count, np.uint8 if sizes.size(1) < 256 else np.uint16)]
    run(_most_listed, loads, 8, words(items), array(starts), lengths, loads, best, scratch=scratch)
    best.sort()
    return torch.from_numpy(best)


@kernel
def _most_listed(
    start: int,
    stop: int,
    items: Array,
    starts: Array,
    sizes: Array,
    loads: Array,
    best: Array,
    times: Array,
) -> None:
    runs, k = starts.shape[1], best.shape[1]
    for row in range(start, stop):
        heap = best[row]
        for r in range(runs):
            prefetch(items, starts[row, min(r + 2, runs - 1)])
            listed = items[starts[row, r] : starts[row, r] + sizes[row, r]]
            for group in range(listed.size // 8):
                for j in range(8):  # Unrolled.
                    times[listed[uint64(8 * group + j)]] += 1
            for item in listed[listed.size // 8 * 8 :]:
                times[item] += 1
        # Start with items 0 to k - 1, which pad the result if too few are listed.
        for j in range(k):
            offer_rank(heap, float32(times[j]), j)
            times[j] = 0
        least = worst_score(heap[0])
        if (loads[row + 1] - loads[row]) * _SWEEP < times.size:
            for r in range(runs):
                for i in range(uint64(starts[row, r]), uint64(starts[row, r] + sizes[row, r])):
                    if times[items[i]] >= max(least, 1):
                        offer_rank(heap, float32(times[items[i]]), items[i])
                        least = worst_score(heap[0])
                    times[items[i]] = 0
            continue
        for begin in range(0, times.size, _RUN):
            part = times[begin : begin + _RUN]
            top = part[0]
            for j in range(part.size):
                top = max(top, part[j])
            for j in range(part.size if top > least else 0):
                if part[j] > least:
                    offer_rank(heap, float32(part[j]), begin + j)
                    least = worst_score(heap[0])
        for j in range(times.size):
            times[j] = 0
