"""Similarity sketches of histograms that are updated from a stream of elements."""

import math
from collections.abc import Callable, Sequence
from typing import Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import NOTHING, random_words, shift_right
from hashgnn.core.sets import MAX_ID, Sets, offsets_of_sorted
from hashgnn.inputs.arguments import check_float, check_int
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.tensors import MIN_WEIGHT, check_ids, check_same_device, check_vector
from hashgnn.lsh.family import Family
from hashgnn.structured.text import token_ids

_CHUNK = 2**16  # Arrivals handled at once.
_DEPTH = 4  # Rows of a count-min table.


class HistoSketch(Family):
    """Weighted MinHash sketches of many streaming histograms, with gradual forgetting.

    This is HistoSketch (Yang et al., 2017). An arrival is one element that is added to one
    histogram. On each arrival, that histogram's weights decay by `exp(-decay)`, and the element's
    weight, which is kept in a count-min table, rises by 1. The element then competes for each
    position of the sketch, as in the "race" scheme of `WeightedMinHash`.

    With `num_labels` it is D2HistoSketch (2018), which favours elements that predict the label. It
    multiplies an element's weight by `1 - entropy(label | element) / log(num_labels)`, estimated
    from the labelled arrivals so far. With `decay=0` as well, it follows the idea of POISketch
    (2016), as known from a summary of that paper.

    The state is in the module's buffers, so `state_dict` stores it. Do not cast them to another
    dtype.

    Args:
        num_histograms: The number of histograms, H.
        dim: The number of positions.
        decay: The rate at which a histogram forgets, per arrival at that histogram.
        num_labels: The number of classes, to favour the elements that tell them apart.
        table_width: The number of counters in each of the four rows of a count-min table.
        seed: Chooses the hashes.

    Shapes:
        `update` takes A arrivals as vectors `[A]`, and `sketch` is int32 `[H, dim]`.

    Examples:
        >>> visits = hashgnn.structured.HistoSketch(num_histograms=3)
        >>> visits.update(torch.tensor([0, 0, 1, 1, 2]), ["cafe", "gym", "gym", "cafe", "zoo"])
        >>> hashgnn.similarity(visits.sketch[0], visits.sketch).tolist()
        [1.0, 1.0, 0.0]
    """

    winners: Tensor
    weights: Tensor
    counts: Tensor
    label_counts: Tensor
    _away: torch.device | None = None  # The module's device, if the state has to stay on the CPU.

    def __init__(
        self,
        num_histograms: int,
        dim: int = 128,
        decay: float = 0.0,
        num_labels: int | None = None,
        *,
        table_width: int = 512,
        seed: int = 0,
    ) -> None:
        super().__init__(dim, seed=seed, salt="histograms")
        self.num_histograms, self.dim = check_int("num_histograms", num_histograms), self._dim
        self.decay = check_float("decay", decay)
        self.table_width = check_int("table_width", table_width)
        self.num_labels = None if num_labels is None else check_int("num_labels", num_labels, 2)
        size = num_histograms * (12 * self.dim + 8 * _DEPTH * table_width)
        check_memory(
            size, torch.get_default_device(), f"{num_histograms} histograms", "lower table_width"
        )
        # Each position keeps its sampled element (the winner) and that element's weight. The
        # minimum hash value is not stored, as it is the element's draw divided by that weight.
        self.register_buffer(
            "winners", torch.full((num_histograms, self.dim), NOTHING, dtype=torch.int32)
        )
        self.register_buffer("weights", torch.zeros(num_histograms, self.dim, dtype=torch.float64))
        self.register_buffer("counts", self.weights.new_zeros(num_histograms, _DEPTH, table_width))
        self.register_buffer(
            "label_counts", self.weights.new_zeros(_DEPTH, 16 * table_width, num_labels or 0)
        )

    @property
    def sketch(self) -> Tensor:
        """A copy of the current sketch, int32 `[H, dim]` element ids, -1 before any arrival."""
        return self.winners.to(self._device, copy=True)

    @eager
    def update(
        self,
        histograms: Tensor,
        elements: Tensor | Sequence[str | int],
        labels: Tensor | None = None,
    ) -> None:
        """Add a batch of arrivals to the histograms, in the order given.

        Args:
            histograms: The histogram of each arrival, integer `[A]`.
            elements: The element of each arrival, as integer `[A]` or a list of strings.
            labels: The class of each arrival, integer `[A]`, with -1 for unknown. It needs
                `num_labels`.
        """
        histograms = check_vector("histograms", histograms, None, "arrival")
        ids = elements if isinstance(elements, Tensor) else token_ids(elements, self._device)
        ids = check_vector("elements", ids, len(histograms), "arrival")
        if labels is not None and self.num_labels is None:
            raise InputError("labels were given; build the HistoSketch with num_labels.")
        labels = (
            torch.full_like(ids, -1)
            if labels is None
            else check_vector("labels", labels, len(ids), "arrival")
        )
        check_same_device(
            sketch=self.winners.new_empty(0, device=self._device),
            histograms=histograms,
            elements=ids,
            labels=labels,
        )
        check_ids("histograms", histograms, self.num_histograms, "raise num_histograms")
        check_ids("elements", ids, MAX_ID + 1, "renumber them, or pass a list")
        check_ids("labels", labels[labels != -1], self.num_labels or 0, "raise num_labels")
        arrivals = (part.to(self.winners.device) for part in (histograms, ids, labels))
        for chunk in zip(*(part.split(_CHUNK) for part in arrivals), strict=True):
            self._absorb(*chunk)

    @property
    def _device(self) -> torch.device:
        return self._away or self.winners.device

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """The hook behind `to`. The state stays on the CPU if the new device lacks float64."""
        target = fn(self.winners.new_empty(0, device=self._device)).device
        place = ops.able(target, "float64")
        self._away = None if place == target else target
        return super()._apply(fn if place == target else lambda t: t.to(place), recurse)

    def _absorb(self, histograms: Tensor, ids: Tensor, labels: Tensor) -> None:
        """Apply a chunk of arrivals at once.

        Decay scales all weights of a histogram equally, which does not change the winners. So every
        weight is expressed as its decayed value at the end of the chunk.
        """
        touched, rows, arrivals = histograms.unique(return_inverse=True, return_counts=True)
        later = arrivals[rows] - _running_sums(rows, torch.ones_like(rows))
        gains, fade = (later.double() * -self.decay).exp(), (arrivals.double() * -self.decay).exp()
        self.counts[touched] *= fade[:, None, None]
        words = shift_right(
            random_words(ids.int(), self.hash_keys(ids.device, "table", count=_DEPTH)), 1
        ).long()
        levels = torch.arange(_DEPTH, device=ids.device)
        cells = (
            histograms[:, None] * _DEPTH + levels
        ) * self.table_width + words % self.table_width
        weights = _count_min(self.counts.view(-1), cells, gains)
        if self.num_labels is not None:
            cells = levels * self.label_counts.size(1) + words % self.label_counts.size(1)
            votes = (labels[:, None] == torch.arange(self.num_labels, device=ids.device)).double()
            seen = _count_min(self.label_counts.flatten(0, 1), cells, votes)
            entropy = torch.special.entr(seen / seen.sum(1, keepdim=True).clamp(min=1)).sum(1)
            worth = 1 - entropy / math.log(self.num_labels)
            weights *= torch.where(worth < 1e-9, 0, worth)

        # Sample again from the old winners and the arrivals, each element at its greatest weight.
        places = torch.arange(len(touched), device=ids.device)[:, None] << 32
        pairs = torch.cat(
            [rows << 32 | ids, (places | self.winners[touched].clamp(min=0)).flatten()]
        )
        weights = torch.cat([weights, (self.weights[touched] * fade[:, None]).flatten()])
        pairs, slots = pairs[weights > 0].unique(return_inverse=True)
        best = weights.new_zeros(len(pairs) + 1).scatter_reduce_(
            0, slots, weights[weights > 0], "amax"
        )
        ptr = offsets_of_sorted(pairs >> 32, len(touched))
        entrants = Sets(ptr, (pairs & MAX_ID).int(), best[:-1].float().clamp_(min=MIN_WEIGHT))
        winners = ops.weighted_sample(entrants, self.hash_keys(ids.device), "race")
        self.winners[touched] = winners
        self.weights[touched] = best[torch.searchsorted(pairs, places | winners)] * (
            winners != NOTHING
        )


def _running_sums(groups: Tensor, values: Tensor) -> Tensor:
    """For each value, the sum of it and the earlier ones of its group."""
    ordered, order = groups.sort(stable=True)
    totals = values[order].cumsum(0)
    first = torch.searchsorted(ordered, ordered)
    return torch.empty_like(totals).index_put_(
        (order,), totals - totals[first] + values[order][first]
    )


def _count_min(table: Tensor, cells: Tensor, gains: Tensor) -> Tensor:
    """Update a count-min table in place, and return each arrival's estimate just after its update.

    Each arrival, in order, adds its gain to its counters, whose indices are in `cells`,
    `[A, depth]`.
    """
    readings = []
    for column in cells.t():
        readings.append(table[column] + _running_sums(column, gains))
        table.index_add_(0, column, gains)
    return torch.stack(readings).amin(0)
