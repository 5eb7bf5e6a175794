"""NodeSketch's weighted sampling from the pooled sketches of a node's neighbours.

It is an exponential race: at each position of the sketch, the id with the least draw divided by
weight wins. The draws of all ids are computed beforehand. For each node, the kernel counts the ids
in its neighbours' sketches, races the neighbours themselves, and then races only those other ids
whose least draw could still win.

The vocabulary is a table of all ids, and a slot is an index into it. A tally is one integer that
packs a slot and a count.
"""

import numpy as np
import torch
from numba import float32, int32, int64, uint32, uint64
from torch import Tensor

from hashgnn.core.hashing import NOTHING, Keys
from hashgnn.core.sets import Sets
from hashgnn.ops.cpu import lanes
from hashgnn.ops.cpu.draws import draw
from hashgnn.ops.cpu.jit import helper, kernel
from hashgnn.ops.cpu.launch import Array, array, empty, run, words
from hashgnn.ops.portable.chunks import within_limit

# The state of a race: each position's least score and winning id, all draws, and the vocabulary.
Race = tuple[Array, Array, Array, Array]

_LINE = 16  # Floats in a cache line. Positions are padded to whole lines.
_COUNT_BITS = 8  # A tally holds its count in this many low bits, and its slot above them.
_MOST = 2**_COUNT_BITS - 1
_SORTED_ROWS = 1024
_SCAN_BLOCK = 64
_SCAN_GAIN = 8  # How much faster a vectorised scan of all counters is than a visit to some.


def pooled_sample(graph: Sets, names: Tensor, sketch: Tensor, rate: float, keys: Keys) -> Tensor:
    vocabulary, slots, received = _renumber(array(names), array(sketch))
    pools = _tallies(received, len(vocabulary) + -len(vocabulary) % _SCAN_BLOCK)
    # There is a draw for each id and position, so under a memory limit the positions are processed
    # in blocks.
    step = within_limit(keys.dim + _LINE, 4 * len(vocabulary)) // _LINE * _LINE or _LINE
    parts = [
        _race(graph, vocabulary, slots, pools, rate, keys.columns(first, first + step))
        for first in range(0, keys.dim, step)
    ]
    return parts[0] if len(parts) == 1 else torch.cat(parts, dim=1)


def _race(
    graph: Sets,
    vocabulary: Array,
    slots: Array,
    pools: tuple[Array, Array, int],
    rate: float,
    keys: Keys,
) -> Tensor:
    """Run the race for all nodes, at the positions that `keys` covers."""
    out, ptr = empty((len(graph), keys.dim), np.int32), array(graph.ptr)
    padded = Keys(*(torch.from_numpy(np.resize(k, keys.dim + -keys.dim % _LINE)) for k in keys))
    draws = array(draw(torch.from_numpy(vocabulary), padded, "exponential"))
    lucky = np.ones(len(draws) + -len(draws) % _SCAN_BLOCK, np.float32)  # Each id's least draw.
    run(_row_minima, len(draws), keys.dim, draws, lucky)

    luckiest = lucky.reshape(-1, _SCAN_BLOCK // _LINE, _LINE).min(1)
    starts, tallies, most = pools
    # 16-bit counters, where they are enough, fit the cache better.
    counts = len(lucky), np.uint16 if most < 2**16 else np.uint32
    edges = ptr, words(graph.ids), None if graph.weights is None else array(graph.weights), slots
    race = np.float32(rate), vocabulary, draws, lucky, luckiest
    scratch = counts, (padded.dim, np.float32), (padded.dim, np.int32)
    run(_pooled_race, ptr, 8 * keys.dim, *edges, starts, tallies, *race, out, scratch=scratch)
    return torch.from_numpy(out)


def _tallies(sketch: Array, size: int) -> tuple[Array, Array, int]:
    """Turn each row of a sketch of slots, which are below `size`, into tallies.

    Returns the CSR pointer, the tallies, and how often the commonest id occurs in the whole sketch.
    """
    dtype = np.uint32 if size <= 2 ** (32 - _COUNT_BITS) else np.uint64
    tallies, starts = empty(sketch.shape, dtype), np.zeros(len(sketch) + 1, np.int64)
    run(
        _tally,
        len(sketch),
        8 * sketch.shape[1],
        sketch,
        tallies,
        starts[1:],
        scratch=[(size, np.uint32)],
    )
    totals = np.zeros(size, np.int64)
    _close_up(tallies.reshape(-1), sketch.shape[1], starts, totals)
    return starts, tallies.reshape(-1), totals.max()


def _renumber(names: Array, sketch: Array) -> tuple[Array, Array, Array]:
    """The vocabulary, and `names` and `sketch` as indices into it. An id of -1 stays -1."""
    top = max(names.max(initial=0), sketch.max(initial=0))
    if top <= 2 * len(names):
        return np.arange(top + 1, dtype=np.int32), names, sketch
    rows = range(0, len(sketch), _SORTED_ROWS)
    vocabulary = np.unique(
        np.hstack([names, *(np.unique(sketch[i : i + _SORTED_ROWS]) for i in rows)])
    )
    vocabulary, received = vocabulary[vocabulary >= 0], np.empty_like(sketch)
    for i in rows:
        part = sketch[i : i + _SORTED_ROWS]
        received[i : i + _SORTED_ROWS] = np.where(
            part < 0, NOTHING, np.searchsorted(vocabulary, part)
        )
    return vocabulary, np.searchsorted(vocabulary, names).astype(np.int32), received


@kernel
def _row_minima(start: int, stop: int, x: Array, out: Array) -> None:
    bits, least = x.view(np.int32), out.view(np.int32)  # Positive floats order as their bits do.
    for row in range(start, stop):
        low = bits[row, 0]
        for k in range(bits.shape[1]):
            low = min(low, bits[row, k])
        least[row] = low


@kernel
def _tally(
    start: int, stop: int, sketch: Array, tallies: Array, sizes: Array, counts: Array
) -> None:
    """Write each row's distinct ids as tallies. A count above `_MOST` is split over several."""
    for row in range(start, stop):
        found, own = uint64(0), tallies[row]
        for id_ in sketch[row]:
            if id_ >= 0:
                own[found] = id_
                found += uint64(counts[uint32(id_)] % uint32(_MOST) == 0)
                counts[uint32(id_)] += 1
        for i in range(found):
            count = min(counts[own[i]], uint32(_MOST))
            counts[own[i]] -= count
            own[i] = uint64(own[i]) << uint64(_COUNT_BITS) | count
        sizes[row] = found


@kernel
def _close_up(tallies: Array, width: int, starts: Array, totals: Array) -> None:
    """Compact the rows of tallies, so that more fit in cache, and add up each id's total count.

    `starts[1:]` holds the rows' sizes on entry, and `starts` is their CSR pointer on return.
    """
    for row in range(starts.size - 1):
        for i in range(starts[row + 1]):
            tally = tallies[uint64(starts[row] + i)] = tallies[uint64(row * width + i)]
            totals[tally >> uint32(_COUNT_BITS)] += int64(tally & uint32(_MOST))
        starts[row + 1] += starts[row]


@kernel
def _pooled_race(
    start: int,
    stop: int,
    ptr: Array,
    senders: Array,
    weights: Array | None,
    slots: Array,
    starts: Array,
    tallies: Array,
    rate: float,
    vocabulary: Array,
    draws: Array,
    lucky: Array,
    luckiest: Array,
    out: Array,
    counts: Array,
    best: Array,
    winners: Array,
) -> None:
    race, last = (best, winners, draws, vocabulary), senders.size - 1
    for row in range(start, stop):
        entries = 0
        for i in range(ptr[row], ptr[row + 1]):
            soon = starts[senders[uint64(min(i + 6, last))]]
            for j in range(0, 6 * _LINE, _LINE):
                lanes.prefetch(tallies, soon + j)
            first, end = starts[senders[uint64(i)]], starts[senders[uint64(i)] + 1]
            entries += end - first
            for j in range(uint64(first), uint64(end)):
                counts[tallies[j] >> uint32(_COUNT_BITS)] += tallies[j] & uint32(_MOST)

        for k in range(best.size):
            best[k], winners[k] = np.inf, NOTHING
        for i in range(ptr[row], ptr[row + 1], 2):
            # With an odd number of neighbours, the last is raced twice, which does no harm.
            other = min(i + 1, ptr[row + 1] - 1)
            a = _entrant(i, senders, weights, slots, counts, rate, draws)
            b = _entrant(other, senders, weights, slots, counts, rate, draws)
            _enter_two(race, a, b)
            counts[a[0]] = counts[b[0]] = 0

        # The other ids have small weights. Most cannot win anywhere, because even their least draw
        # (`lucky`) gives a score above the largest current minimum.
        worst = int32(0)
        for bits in best.view(np.int32):
            worst = max(worst, bits)
        reach = np.int32(worst).view(np.float32) * float32(1.001) * rate
        if entries * _SCAN_GAIN < counts.size:
            for sender in senders[ptr[row] : ptr[row + 1]]:
                for tally in tallies[starts[sender] : starts[sender + 1]]:
                    slot = uint32(tally >> uint32(_COUNT_BITS))
                    if lucky[slot] <= reach * float32(counts[slot]):
                        _enter(race, slot, float32(counts[slot]) * rate)
                    counts[slot] = 0
        else:
            for first in range(0, counts.size, _SCAN_BLOCK):
                hopeful = _hope(counts, luckiest, first, reach)
                for place in range(first, first + _SCAN_BLOCK * hopeful):
                    if lucky[place] <= reach * float32(counts[place]):
                        _enter(race, uint32(place), float32(counts[place]) * rate)
                lanes.store(counts, first, lanes.splat(counts.dtype.type(0), _SCAN_BLOCK))
        for k in range(out.shape[1]):
            out[row, k] = winners[k]


@helper
def _hope(counts: Array, luckiest: Array, first: int, reach: float) -> bool:
    """Whether any id in the block of slots from `first` might still win a position.

    The test is conservative: each SIMD lane pairs its highest count with its least draw
    (`luckiest`).
    """
    most = lanes.splat(counts.dtype.type(0), _LINE)
    for k in range(0, _SCAN_BLOCK, _LINE):
        most = lanes.maximum(most, lanes.load(counts, first + k, most))
    weight = lanes.mul(lanes.to_float(most), lanes.splat(reach, _LINE))
    return lanes.any_below(lanes.load(luckiest, first // _SCAN_BLOCK * _LINE, weight), weight)


@helper
def _entrant(
    i: int,
    senders: Array,
    weights: Array | None,
    slots: Array,
    counts: Array,
    rate: float,
    draws: Array,
) -> tuple[int, float]:
    """The slot of edge i's source node, and its total weight: the edge's plus `rate` per count."""
    soon = slots[senders[uint64(min(i + 10, senders.size - 1))]]
    for k in range(0, 8 * _LINE, _LINE):  # The hardware prefetches the rest of a longer row.
        lanes.prefetch(draws, soon * draws.shape[1] + k)
    slot = uint32(slots[senders[uint64(i)]])
    direct = float32(1) if weights is None else weights[uint64(i)]
    return slot, direct + float32(counts[slot]) * rate


@helper
def _enter_two(race: Race, a: tuple[int, float], b: tuple[int, float]) -> None:
    """`_enter` for two ids that are larger than all before them, and so lose all ties."""
    best, winners, draws, vocabulary = race
    nobody = lanes.splat(int32(NOTHING), _LINE)
    slow_a, id_a = lanes.splat(float32(1) / a[1], _LINE), lanes.splat(vocabulary[a[0]], _LINE)
    slow_b, id_b = lanes.splat(float32(1) / b[1], _LINE), lanes.splat(vocabulary[b[0]], _LINE)
    for k in range(0, best.size, _LINE):
        x = lanes.mul(lanes.load(draws, a[0] * best.size + k, slow_a), slow_a)
        y = lanes.mul(lanes.load(draws, b[0] * best.size + k, slow_b), slow_b)
        score, held = lanes.if_below(y, x, y, x), lanes.load(best, k, x)
        # A maximum, because LLVM would make a plain choice a masked store, which is slow on AMD.
        offer = lanes.if_below(score, held, lanes.if_below(y, x, id_b, id_a), nobody)
        lanes.store(winners, k, lanes.maximum(lanes.load(winners, k, offer), offer))
        lanes.store(best, k, lanes.if_below(score, held, score, held))


@helper
def _enter(race: Race, slot: int, weight: float) -> None:
    """Enter one id in the race: at each position it wins if its (score, id) is the least so far."""
    best, winners, draws, vocabulary = race
    slowness, id_ = lanes.splat(float32(1) / weight, _LINE), lanes.splat(vocabulary[slot], _LINE)
    for k in range(0, best.size, _LINE):
        score = lanes.mul(lanes.load(draws, slot * best.size + k, slowness), slowness)
        held, holder = lanes.load(best, k, score), lanes.load(winners, k, id_)
        holder = lanes.if_below(held, score, holder, lanes.minimum(holder, id_))
        lanes.store(winners, k, lanes.if_below(score, held, id_, holder))
        lanes.store(best, k, lanes.if_below(score, held, score, held))
