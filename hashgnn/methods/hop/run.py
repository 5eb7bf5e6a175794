"""Running the layers of `HopSketch` in memory, on one range of rows at a time.

The concatenated means of all channels are several times as wide as their projection, so on a large
graph they are never held for all nodes. They are computed first for a sample of rows, to learn the
projection, and then for one range of rows after another.
"""

import itertools

import torch
from torch import Tensor

from hashgnn.core.progress import track
from hashgnn.core.sets import Sets
from hashgnn.inputs.adjacency import Adjacency
from hashgnn.methods.hop.layers import HopLayer, Hops, LearningHopLayer
from hashgnn.methods.spectral_layers import rounded

BLOCK_ROWS = {"cpu": 2**15, "other": 2**18}


def run_hops(layers: list[HopLayer], h: Hops, edges: Sets) -> Tensor:
    """The embedding, from the initial state `h` and the `edges` that `channel_rows` gives."""
    count, step = len(edges), BLOCK_ROWS.get(edges.device.type, BLOCK_ROWS["other"])
    if count <= step:
        whole = Adjacency(edges, count)
        for layer in track(layers, "layers"):
            h = layer._next_state(h, whole)
        return h.latest
    spans = [slice(start, min(start + step // 2, count)) for start in range(0, count, step // 2)]
    blocks = [Adjacency(edges.between(span.start, span.stop), count) for span in spans]
    for layer in track(layers, "layers"):
        sent = rounded(h.latest, edges) if len(layer.fit.layout.hearers) <= 1 else h.latest
        messages, out = layer.message(h._replace(latest=sent)), None
        if isinstance(layer, LearningHopLayer):
            rows = layer.sampled(h).nonzero()[:, 0]
            heard = layer.aggregate(messages, Adjacency(_select(edges, rows), count))
            layer.use_sum(layer.sum_rows(layer.update(_part(h, rows), heard)))
        for span, block in zip(spans, blocks, strict=True):
            new = HopLayer.update(layer, _part(h, span), layer.aggregate(messages, block)).latest
            out = new.new_empty(count, new.size(1)) if out is None else out
            out[span] = new
        assert out is not None
        h = Hops(out, (*h.earlier, h.latest), counts=h.counts, ids=h.ids)
    return h.latest


def _part(h: Hops, rows: slice | Tensor) -> Hops:
    """The state of some rows, whose indices must ascend."""
    assert h.ids is not None
    counts = h.counts
    if counts is not None:
        numbers = torch.arange(len(h.ids), device=h.ids.device)[rows]
        ends = numbers.new_tensor([0, *itertools.accumulate(counts)])
        counts = tuple(torch.searchsorted(numbers, ends).diff().tolist())
    earlier = tuple(block[rows] for block in h.earlier)
    return Hops(h.latest[rows], earlier, counts=counts, ids=h.ids[rows])


def _select(edges: Sets, rows: Tensor) -> Sets:
    """`edges.select(rows)`, keeping the channel of each entry."""
    some = edges.select(rows)
    types = None if edges.types is None else Sets(edges.ptr, edges.types).select(rows).ids
    return Sets(some.ptr, some.ids, some.weights, types=types)
