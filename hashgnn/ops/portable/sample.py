"""Consistent weighted sampling."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

from hashgnn.core.hashing import (
    GOLDEN,
    NOTHING,
    Keys,
    mix,
    next_words,
    random_words,
    scramble,
    signed,
)
from hashgnn.core.sets import Sets, offsets_of_sorted
from hashgnn.ops.portable import ranks
from hashgnn.ops.portable.chunks import reduce_entries, spans
from hashgnn.ops.portable.draws import exponential, uniform


def weighted_sample(sets: Sets, keys: Keys, scheme: str) -> Tensor:
    """One weighted sample of each row for each key: int32 `[rows, dim]`, -1 for an empty row.

    With "race" (an exponential race), each id draws an exponential number and divides it by its
    weight. The sample is the id with the least result. With "icws" (Ioffe's improved consistent
    weighted sampling), it is the pair of an id and its quantised log weight, hashed to 31 bits.
    Ties go to the smaller sample.
    """
    weights = sets.weights_or_ones()
    rank = _race if scheme == "race" else _icws
    least = reduce_entries(
        sets, lambda s: rank(sets.ids[s], weights[s, None], keys), keys.dim, torch.int64, "min"
    )
    return ranks.winners(least)


def pooled_sample(
    graph: Sets,
    names: Tensor,
    sketch: Tensor,
    rate: float,
    keys: Keys,
    sample: Callable[[Sets, Keys, str], Tensor] = weighted_sample,
) -> Tensor:
    """One step of NodeSketch: sample from each node's neighbours and the ids in their sketches.

    Those ids are the node's pool, and the sample is `weighted_sample`'s exponential race over it.
    In the pool of node v, an id has weight `rate` for each time it occurs in the sketch of a
    neighbour of v. If it is itself the id of a neighbour, the weight of that edge is added.

    Args:
        graph: Each node's neighbours, sorted by their `names`.
        names: int32 `[N]`, the id of each node.
        sketch: int32 `[N, width]`, the sketches from the previous step.
        rate: The weight of one occurrence, positive.
        keys: The hash keys, one for each column of the result.
        sample: The implementation of `weighted_sample` to use.
    """
    out = sketch.new_full((len(graph), keys.dim), NOTHING)
    for first, pool in _pools(graph, names, sketch, rate):
        out[first : first + len(pool)] = sample(pool, keys, "race")
    return out


def _pools(graph: Sets, names: Tensor, sketch: Tensor, rate: float) -> Iterator[tuple[int, Sets]]:
    """Yield the weighted pools of `pooled_sample` for one block of rows, with its first row number.

    Edges are taken in chunks. If a chunk ends inside a row, that row's counts so far are carried
    into the next chunk.
    """
    rows, edge_weights = graph.rows(), graph.weights_or_ones()
    pairs, counts, weights = rows[:0], rows[:0], edge_weights[:0]
    for span in spans(rows.numel(), sketch.size(1) + 1, graph.device):
        senders, targets = graph.ids[span].long(), rows[span] << 32
        received = sketch[senders]
        received = (targets[:, None] | received)[received >= 0]
        carried, direct = pairs.numel(), senders.numel()
        pairs, slots = torch.cat([pairs, targets | names[senders], received]).unique(
            return_inverse=True
        )
        counts = torch.bincount(slots[carried + direct :], minlength=pairs.numel()).index_add_(
            0, slots[:carried], counts
        )
        weights = weights.new_zeros(pairs.numel()).index_add_(
            0, slots[: carried + direct], torch.cat([weights, edge_weights[span]])
        )
        first = int(rows[span.start])
        stop = int(rows[span.stop]) if span.stop < rows.numel() else len(graph)
        ptr = offsets_of_sorted((pairs >> 32) - first, stop - first)
        done = int(ptr[-1])
        ids = (pairs[:done] & 0x7FFFFFFF).int()
        yield first, Sets(ptr, ids, weights[:done] + counts[:done].float() * rate)
        pairs, counts, weights = pairs[done:], counts[done:], weights[done:]


def _race(ids: Tensor, weights: Tensor, keys: Keys) -> Tensor:
    """The rank (see `ranks`) of each id under each key, in the exponential race."""
    return ranks.pack(exponential(random_words(ids, keys)) * (1 / weights), ids[:, None])


def _icws(ids: Tensor, weights: Tensor, keys: Keys) -> Tensor:
    """The rank (see `ranks`) of each id under each key, in Ioffe's scheme."""
    words = [random_words(ids, keys)]
    for _ in range(4):
        words.append(next_words(words[-1]))
    step = exponential(words[0]) + exponential(words[1])
    scale = exponential(words[2]) + exponential(words[3])
    shift = uniform(words[4])
    level = torch.floor(weights.log() / step + shift).clamp_(-(2.0**30), 2.0**30)
    codes = mix(scramble(ids)[:, None] + level.int() * signed(GOLDEN)) & 0x7FFFFFFF
    return ranks.pack(scale.log() - step * (level - shift + 1), codes)
