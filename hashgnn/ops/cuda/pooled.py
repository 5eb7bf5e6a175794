"""NodeSketch's weighted sampling from the pooled sketches of a node's neighbours.

It is an exponential race: at each position of the sketch, the id with the least draw divided by
weight wins. One warp takes a node at a time. It counts the ids of the neighbours' sketches in its
own hash table, races the neighbours themselves, and then races only those other ids whose least
draw could still win. It leaves the table empty for its next node, so the scratch memory does not
grow with the number of edges.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from hashgnn.core.hashing import NOTHING, Keys
from hashgnn.core.sets import Sets
from hashgnn.ops import portable
from hashgnn.ops.cuda.draws import exponential
from hashgnn.ops.cuda.launch import kernel, launch, strip, warp_breadth
from hashgnn.ops.cuda.sample import LAST_RANK, WIDEST, race, weighted_sample
from hashgnn.ops.cuda.tables import SLOTS, by_capacity, home, insert
from hashgnn.ops.cuda.words import load_words, mix, scramble
from hashgnn.ops.portable.chunks import within_limit

# A node with more neighbours than this would keep its warp busy long after the others are done.
HUB = 8192
_BLOCK = tl.constexpr(128)


def pooled_sample(graph: Sets, names: Tensor, sketch: Tensor, rate: float, keys: Keys) -> Tensor:
    if sketch.numel() == 0:
        named = Sets(graph.ptr, names.index_select(0, graph.ids), graph.weights)
        return weighted_sample(named, keys, "race")
    vocabulary, slots, received = _renumber(names, sketch)
    lucky = names.new_empty(len(vocabulary), dtype=torch.float32)
    programs = triton.cdiv(len(lucky), _BLOCK.value)
    launch(_least_draws, programs, lucky, vocabulary, keys.forward, len(lucky), keys.dim)

    out, breadth = sketch.new_empty(len(graph), keys.dim), warp_breadth(keys.dim, WIDEST)
    depth = sketch.size(1)
    groups = by_capacity(graph.sizes() * depth, len(vocabulary), _BLOCK.value, HUB * depth)
    room = within_limit(min(SLOTS, 2 * out.numel()), 16)
    tables = sketch.new_zeros(2, max([room, *(capacity for capacity, _ in groups)]))
    for capacity, rows in groups:
        if not capacity:  # Hubs use the portable version, which sorts in bounded chunks.
            hubs = graph.select(rows)
            out[rows] = portable.pooled_sample(hubs, names, sketch, rate, keys, weighted_sample)
            continue
        items = len(rows) * triton.cdiv(keys.dim, breadth)
        edges = rows, graph.ptr, graph.ids, graph.weights, slots, received
        sizes = capacity, depth, items, keys.dim
        arguments = out, *tables, *edges, vocabulary, lucky, keys.forward, rate, *sizes
        programs = min(items, tables.size(1) // capacity)
        launch(_pooled_race, programs, *arguments, BREADTH=breadth, num_warps=1)
    return out


def _renumber(names: Tensor, sketch: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """A table of all ids, and `names` and `sketch` as indices into it. An id of -1 stays -1."""
    top = int(torch.maximum(names.max(), sketch.max()))
    if top <= max(2 * len(names), sketch.numel() // 8):
        return torch.arange(top + 1, dtype=torch.int32, device=names.device), names, sketch
    vocabulary = torch.cat([names, *(part.unique() for part in sketch.split(4096))]).unique()
    ids = names.contiguous(), sketch.contiguous()
    slots, received = (torch.searchsorted(vocabulary, t, out_int32=True) for t in ids)
    return vocabulary, slots, received.masked_fill_(sketch < 0, NOTHING)


@kernel
def _least_draws(
    out: tl.tensor, ids: tl.tensor, keys: tl.tensor, count: tl.int64, width: tl.int64
) -> None:
    """Each id's least exponential draw over all keys."""
    at = tl.program_id(0).to(tl.int64) * _BLOCK + tl.arange(0, _BLOCK)
    word = scramble(load_words(ids + at, at < count))
    least, k = tl.full((_BLOCK,), 2**32 - 1, tl.uint32), 0
    while k < width:  # A draw increases with its random word, so only the least word is needed.
        least = tl.minimum(least, mix(word * tl.load(keys + k).to(tl.uint32)))
        k += 1
    tl.store(out + at, exponential(least), at < count)


@triton.jit
def _look_up(tags: tl.tensor, counts: tl.tensor, last: tl.tensor, slot: tl.tensor) -> tl.tensor:
    """The count of `slot` in a warp's hash table, or 0 if it is not there."""
    at = home(slot, last)
    tag = tl.load(tags + at)
    while (tag != 0) & (tag != slot + 1):
        at = (at + 1) & last
        tag = tl.load(tags + at)
    return tl.load(counts + at).to(tl.float32)


@kernel
def _pooled_race(
    out: tl.tensor,
    tags: tl.tensor,
    counts: tl.tensor,
    rows: tl.tensor,
    ptr: tl.tensor,
    senders: tl.tensor,
    weights: tl.tensor,
    slots: tl.tensor,
    received: tl.tensor,
    vocabulary: tl.tensor,
    lucky: tl.tensor,
    keys: tl.tensor,
    rate: tl.float32,
    capacity: tl.int64,
    depth: tl.int64,
    items: tl.int64,
    width: tl.int64,
    BREADTH: tl.constexpr,
) -> None:
    item, last, block = tl.program_id(0), (capacity - 1).to(tl.int32), tl.arange(0, _BLOCK)
    tags, counts = tags + item * capacity, counts + item * capacity
    while item < items:
        place, columns = strip(item, width, BREADTH)
        row = tl.load(rows + place)
        start, end = tl.load(ptr + row), tl.load(ptr + row + 1)
        edge = start
        while edge < end:
            sketch, first = received + tl.load(senders + edge).to(tl.int64) * depth, 0
            while first < depth:
                said = tl.load(sketch + first + block, first + block < depth, other=-1)
                tl.atomic_add(counts + insert(tags, last, said), 1, said >= 0, sem="relaxed")
                first += _BLOCK
            edge += 1
        tl.debug_barrier()

        multipliers = load_words(keys + columns, columns < width)
        least, edge = tl.full((BREADTH,), LAST_RANK, tl.int64), start
        while edge < end:
            slot = tl.load(slots + tl.load(senders + edge))
            weight = _look_up(tags, counts, last, slot) * rate
            weight += 1.0 if weights is None else tl.load(weights + edge)
            least = tl.minimum(least, race(tl.load(vocabulary + slot), weight, multipliers))
            edge += 1

        # A neighbour may be raced again here, without its edge's weight. That is harmless, as it
        # cannot beat its own earlier score.
        worst = tl.max(tl.where(columns < width, (least >> 32).to(tl.int32), 0))
        reach, at = worst.to(tl.float32, bitcast=True) * 1.001 * rate, tl.zeros((), tl.int64)
        while at < capacity:
            tag, count = tl.load(tags + at + block), tl.load(counts + at + block)
            best = tl.load(lucky + tag - 1, tag > 0, other=0)
            hopeful = tl.where((tag > 0) & (best <= reach * count.to(tl.float32)), block, -1)
            chosen = tl.max(hopeful)
            while chosen >= 0:
                id_ = tl.load(vocabulary + tl.load(tags + at + chosen) - 1)
                share = tl.load(counts + at + chosen).to(tl.float32) * rate
                least = tl.minimum(least, race(id_, share, multipliers))
                chosen = tl.max(tl.where(hopeful < chosen, hopeful, -1))
            tl.debug_barrier()
            tl.store(tags + at + block, 0, tag > 0)
            tl.store(counts + at + block, 0, tag > 0)
            at += _BLOCK
        tl.debug_barrier()
        tl.store(out + row * width + columns, least.to(tl.int32), columns < width)
        item += tl.num_programs(0)
