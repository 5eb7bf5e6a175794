"""The layers of `HopSketch`.

Each node sends its latest block, which is its vector from the previous hop. A receiver takes one
mean for each channel and concatenates the means, and `update` projects them to the next block. The
last layer projects them together with all earlier blocks, which gives the embedding.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.hashing import scramble
from hashgnn.core.sets import MAX_ID, Sets
from hashgnn.inputs.views import Edges, Nodes
from hashgnn.methods import spectral_layers
from hashgnn.methods.bases import leading_subspace
from hashgnn.methods.hop.channels import means_of, runs_of
from hashgnn.methods.hop.fit import Fit
from hashgnn.methods.layer import SketchLayer

# These were chosen on validation nodes; experiments/quality/role_data.py has the splits.
# The length that each group of columns is scaled to, where a hop's neighbour means have length 1:
_DEGREES = 0.5, 0.7  # For a node type with features, and for one without.
_EXTREMES = 0.5  # The maxima and minima of the neighbours' numeric features.
_OWN = 1.3, 0.3  # The node's own block, likewise.
# The value of a constant last column. After rows are normalised, that column still shows how far
# the node was from the mean.
_CONSTANT = 1.2
# Added to a variance before dividing by it. Messages have variance 1, so a block far below this
# floor holds only rounding errors, which must not be amplified.
_FLOOR = 1e-3
_MOST_EXTREMES = 64  # With more numeric features than this, maxima and minima are left out.
_SAMPLE = 8192  # About so many rows of a node type are used to estimate its covariance.


class Hops(NamedTuple):
    """The state of `HopSketch`.

    Attributes:
        latest: The block of the latest hop, or at first the block that encodes the node itself.
        earlier: The blocks before it.
        extremes: Until the first hop, the numeric features v as `[v, -v]`, so that one max over
            neighbours finds both their maximum and their minimum.
        counts: With several node types, the number of rows of each. A type's rows are consecutive.
        ids: Each row's id within its type, which decides whether it is sampled for learning.
        heard: The aggregated messages, kept until a `LearningHopLayer` has learned its projection.
    """

    latest: Tensor
    earlier: tuple[Tensor, ...] = ()
    extremes: Tensor | None = None
    counts: tuple[int, ...] | None = None
    ids: Tensor | None = None
    heard: tuple[Tensor, ...] | None = None

    def types(self) -> Iterator[tuple[int, slice]]:
        """The number of each node type, and the slice of its rows."""
        ends = itertools.accumulate(self.counts or [len(self.latest)], initial=0)
        return enumerate(itertools.starmap(slice, itertools.pairwise(ends)))


def first_state(fit: Fit, features: list[Any], ids: list[Tensor], dim: int) -> Hops:
    """The state before any hop, from the features and the ids of each node type."""
    blocks, extremes, alone = [], None, fit.layout.node_types is None
    for kind, (x, own) in enumerate(zip(features, ids, strict=True)):
        encoder = fit.encoder(kind, own.device)
        if encoder is None:
            block = fit.stored_rows(kind, own)
        elif x is None:  # This graph has no nodes of the type.
            block = encoder.rarity.new_zeros(0, encoder.width)
        else:
            wanted = alone and 0 < len(encoder.measures) <= min(_MOST_EXTREMES, dim // 4)
            block, extremes = encoder(x, wanted)
        blocks.append(own.new_zeros(len(own), 1, dtype=torch.float32) if block is None else block)
    if alone:
        return Hops(blocks[0], extremes=extremes, ids=ids[0])
    width = max(block.size(1) for block in blocks)
    padded = [torch.nn.functional.pad(block, (0, width - block.size(1))) for block in blocks]
    return Hops(torch.cat(padded), counts=tuple(map(len, blocks)), ids=torch.cat(ids))


class HopLayer(SketchLayer):
    """Hop number `hop` of a fitted model. `fit` is None until a model has seen a graph."""

    _uses_edge_type = True

    def __init__(self, fit: Fit | None, hop: int, last: bool, dim: int, seed: int) -> None:
        super().__init__("mean")
        self._fit, self.hop, self.last, self.dim, self.seed = fit, hop, last, dim, seed

    @property
    def fit(self) -> Fit:
        assert self._fit is not None
        return self._fit

    def initialize(self, x: Any, graph: Nodes) -> Hops:
        return x if isinstance(x, Hops) else first_state(self.fit, [x], [graph.ids], self.dim)

    def message(self, h: Hops) -> Any:
        return (h.latest, h.extremes) if self.hop == 1 else h.latest

    def aggregate(self, messages: Any, graph: Edges) -> Any:
        """The neighbours' mean in each channel, concatenated.

        The first hop also returns each channel's log degree and, if they were sent, the maxima and
        minima of the neighbours' numeric features.
        """
        if self.hop > 1:
            return self._side_by_side(messages, means_of(graph.senders))
        (block, extremes), runs = messages, runs_of(graph.senders)
        logs = runs.sizes.log1p()[:, None]
        if self._degree_columns > 1:  # With these, a linear model can fit a curve to the degree.
            logs = torch.cat(
                [logs, logs.sin(), logs.cos() - 1, (2 * logs).sin(), (2 * logs).cos() - 1], 1
            )
        parts = [self._side_by_side(block, runs.means), self._side_by_side(logs, runs.by_row)]
        if extremes is not None:
            parts.append(ops.neighbor_reduce(extremes, graph.senders, "max").nan_to_num_(neginf=0))
        return tuple(parts)

    def update(self, h: Hops, aggregated: Any) -> Hops:
        heard, out = _as_tuple(aggregated), None
        for kind, rows in h.types():
            basis, shift = (
                self.fit.tables[f"{kind}.hop{self.hop}.{name}"].to(heard[0].device)
                for name in ("basis", "shift")
            )
            out = basis.new_empty(len(heard[0]), basis.size(1)) if out is None else out
            parts = [part[rows] for part in self._parts(h, heard, kind)]
            for span in ops.spans(len(parts[0]), len(basis), basis.device):
                torch.add(ops.matmul(_joined(parts, span), basis), shift, out=out[rows][span])
        assert out is not None
        if self.last:
            return Hops(ops.unit_rows(out))
        return Hops(out, (*h.earlier, h.latest), counts=h.counts, ids=h.ids)

    def readout(self, h: Hops) -> Tensor:
        return h.latest

    @property
    def _by_columns(self) -> bool:
        return self.hop > 1 and len(self.fit.layout.hearers) == 1

    @property
    def _room(self) -> int:
        """The most columns for all channels' means. Beyond it, channels overlap and add up."""
        return self.dim * 3 // 2

    @property
    def _degree_columns(self) -> int:
        """Columns for a channel's degree: its log, and four sinusoids of that if there is room."""
        most = max(map(self._channels, range(len(self.fit.layout.columns))))
        return 5 if 5 * most <= self._room // 2 else 1

    def _channels(self, kind: int) -> int:
        """The number of channels that a node type receives."""
        return self.fit.layout.hearers.count(kind)

    def _width(self, kind: int, each: int) -> int:
        """The columns that a node type's channels take together, if one takes `each`."""
        return max(each, min(self._channels(kind) * each, self._room))

    def _side_by_side(self, table: Tensor, rows: Sets) -> Tensor:
        """Weighted sums of the rows of `table`, with each channel's at its own column offset."""
        layout, each = self.fit.layout, table.size(1)
        if len(layout.hearers) <= 1:
            return ops.neighbor_reduce(table, rows, "sum")
        kinds = range(len(layout.columns))
        steps = [(self._width(k, each) - each) / max(1, self._channels(k) - 1) for k in kinds]
        places = [itertools.count() for _ in kinds]
        shifts = [round(next(places[kind]) * steps[kind]) for kind in layout.hearers]
        width = max(self._width(kind, each) for kind in kinds)
        return ops.shifted_sums(table, rows, rows.ids.new_tensor(shifts), width)

    def _parts(self, h: Hops, heard: tuple[Tensor, ...], kind: int) -> list[Tensor]:
        """The inputs of a node type's projection, without the columns that only other types use."""
        each = h.latest.size(1), self._degree_columns
        own = [part[:, : self._width(kind, n)] for part, n in zip(heard, each, strict=False)]
        return [*own, *heard[2:], *((*h.earlier, h.latest) if self.last else ())]


class LearningHopLayer(HopLayer):
    """A hop that learns its projection from the rows' covariance, and stores it in the fit."""

    _remedy = "Call fit on the whole graph first, and the fitted model can."

    def _check_graph(self, graph: Edges, owner: str) -> None:
        """Any graph will do for a fit, and `HopSketch` checks the other calls."""

    def update(self, h: Hops, aggregated: Any) -> Hops:
        return h._replace(extremes=None, heard=_as_tuple(aggregated))

    def sampled(self, h: Hops) -> Tensor:
        """A mask of the rows to learn from, chosen by id so that any split of rows agrees."""
        assert h.ids is not None
        luck = scramble(h.ids).long() & MAX_ID
        counts = self.fit.layout.counts
        return torch.cat([luck[rows] * counts[kind] < _SAMPLE << 31 for kind, rows in h.types()])

    def sum_rows(self, h: Hops) -> tuple[Any, ...]:
        """The moments of the sampled rows, for each node type.

        They are the Gram matrix, the column sums, the row count, and the widths of the `_parts`
        followed by that of the latest block.
        """
        assert h.heard is not None
        moments, sampled = [], self.sampled(h)
        for kind, rows in h.types():
            parts = [part[rows] for part in self._parts(h, h.heard, kind)]
            widths, device = [part.size(1) for part in parts], h.latest.device
            chosen = sampled[rows].nonzero()[:, 0]
            products = h.latest.new_zeros(sum(widths), sum(widths))
            sums = products.new_zeros(sum(widths))
            for span in ops.spans(len(chosen), sum(widths), device):
                joined = _joined(parts, span if len(chosen) == len(parts[0]) else chosen[span])
                products += ops.gram(joined, joined)
                sums += joined.sum(0)
            count = sums.new_full((1,), len(chosen))
            moments.append((products, sums, count, (*widths, h.latest.size(1))))
        return tuple(moments)

    def use_sum(self, total: tuple[Any, ...]) -> Callable[[Hops], Hops]:
        """Store each node type's projection onto its leading directions, and return the update."""
        width = max(1, self.dim // (2 if self.hop == 1 else 4))
        width = self.dim - 1 if self.last else min(width, max(len(sums) for _, sums, *_ in total))
        for kind, (products, sums, count, (*widths, each)) in enumerate(total):
            products, sums, count = (t.to("cpu").double() for t in (products, sums, count))
            mean = sums / count.clamp(min=1)
            covariance = products / count.clamp(min=1) - mean[:, None] * mean
            scales = self._scales(kind, covariance.diagonal().clamp(min=0), widths, each)
            covariance = covariance * scales * scales[:, None]
            basis = leading_subspace(covariance, width, self.seed)
            basis /= ((basis * (covariance @ basis)).sum() + _FLOOR).sqrt()
            basis *= scales[:, None]
            shift = -mean[None] @ basis
            if self.last:
                basis = torch.nn.functional.pad(basis, (0, 1))
                shift = torch.nn.functional.pad(shift, (0, 1), value=_CONSTANT)
            for name, table in (("basis", basis), ("shift", shift)):
                self.fit.tables[f"{kind}.hop{self.hop}.{name}"] = table.float().to(
                    total[0][0].device
                )
        return lambda h: HopLayer.update(self, h, h.heard)

    def _scales(self, kind: int, variances: Tensor, widths: list[int], each: int) -> Tensor:
        """A factor for each column, which scales each group of columns to the length set for it."""
        featureless = f"{kind}.encoder.words" not in self.fit.tables
        earlier = self.hop if self.last else 0
        lengths = [1.0, _DEGREES[featureless], _EXTREMES][: len(widths) - earlier]
        if self.last:
            lengths += [_OWN[featureless], *[1.0] * (self.hop - 1)]
        scales = []
        for i, (part, length) in enumerate(zip(variances.split(widths), lengths, strict=True)):
            # Each channel's mean gets the same weight, unless channels share columns.
            apart = i == 0 and len(part) == each * self._channels(kind)
            groups = part.view(-1, each if apart else len(part))
            factors = ((groups.sum(1, keepdim=True) + _FLOOR) * len(groups)).rsqrt()
            scales.append((length * factors).expand_as(groups).flatten())
        return torch.cat(scales)


class StructureAsBlock(spectral_layers.Centre):
    """The last structural layer of `SpectralSketch`. Its rows become the first block."""

    def use_sum(self, total: tuple[Tensor, ...]) -> Callable[[Any], Any]:
        centre = super().use_sum(total)
        return lambda h: Hops(centre(h).walk, ids=h.ids)

    def readout(self, h: Any) -> Tensor:
        return h.latest


def _joined(parts: list[Tensor], rows: slice | Tensor) -> Tensor:
    return torch.cat([part[rows] for part in parts], 1) if parts[1:] else parts[0][rows]


def _as_tuple(aggregated: Any) -> tuple[Tensor, ...]:
    return aggregated if isinstance(aggregated, tuple) else (aggregated,)
