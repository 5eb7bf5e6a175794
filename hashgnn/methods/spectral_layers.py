"""The layers of `SpectralSketch`: a step of the random walk, and the sums that may follow one."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.inputs.views import Edges, Nodes
from hashgnn.lsh.family import Family
from hashgnn.methods.bases import of_eigenvalues
from hashgnn.methods.layer import SketchLayer, columnwise
from hashgnn.methods.weighting import FeatureColumns, WeightedFeatures

# Rows that all agree would be left with rounding errors alone, so a little of their mean stays.
_CENTRING = 0.97
_DIRECTIONS = 60
_FAINT = 30  # The ratio of the rows' amplitude to that of their weaker directions.
# Numbers of nodes. With more, a standardised outlier could overflow float16.
ROUNDED = range(2**17, 2**24)
_DENSE = 48  # Neighbours a node.
_ROUNDING = 3e-7  # Of the mean's squares.


class Walk(NamedTuple):
    """The state. With features, `walk` and `own` are divided by each node's `root`."""

    walk: Tensor
    x: WeightedFeatures | None
    root: Tensor | None  # The square root of the degree.
    own: Tensor | None = None  # The projected features.
    structure: Tensor | None = None  # The finished columns that come from the edges alone.
    ids: Tensor | None = None  # For layers that follow the walk.
    faint: bool = False  # Whether a few directions dwarf the rest, which rounding would drown.


Finish = Callable[[Walk], Walk]


def rounded(messages: Tensor, senders: Sets) -> Tensor:
    """Messages as float16, if they are so many that gathering them is bound by memory.

    On a dense graph they stay as they are. Its means are so alike that rounding would blur them.
    """
    pays = len(messages) in ROUNDED and len(senders.ids) <= _DENSE * len(senders)
    return ops.to_half(messages) if pays else messages


class Step(SketchLayer):
    """The neighbours' mean, plus `stay` times the node's row and `own` times its features.

    Attributes:
        rounds: Whether a call on a whole graph in memory sends `rounded` messages.
    """

    rounds = True

    def __init__(self, stay: float = 0.0, own: float = 0.0) -> None:
        super().__init__("mean")
        self.stay, self.own = stay, own

    def message(self, h: Walk) -> Tensor:
        return h.walk

    @columnwise
    def aggregate(self, messages: Tensor, graph: Edges) -> Tensor:
        senders = graph.senders
        if senders.weights is not None:
            return ops.neighbor_reduce(messages, graph.transition, "sum")
        if "shares" not in senders.cache:  # A factor a row is cheaper than a weight an edge.
            senders.cache["shares"] = 1 / senders.sizes().clamp(min=1).float()
        sums = ops.neighbor_reduce(messages, senders, "sum")
        return ops.add_rows(sums, None, 0, senders.cache["shares"])

    def update(self, h: Walk, aggregated: Tensor) -> Walk:
        for table, weight in ((h.walk, self.stay), (h.own, self.own)):
            if weight and table is not None:
                ops.add_rows(aggregated, table, weight, None)
        return h._replace(walk=aggregated)

    def readout(self, h: Walk) -> Tensor:
        if h.structure is None:
            return h.walk
        return ops.unit_rows(torch.cat([h.walk, h.structure], dim=1))

    def _propagate(self, h: Walk, graph: Edges) -> Tensor:
        exact = h.faint or not self.rounds
        return self.aggregate(h.walk if exact else rounded(h.walk, graph.senders), graph)


class FirstStep(Step):
    """A step from a Gaussian vector for each node."""

    def __init__(self, dim: int, seed: int) -> None:
        super().__init__()
        self.draws = Family(dim, seed=seed, salt="spectral")

    def initialize(self, x: Any, graph: Nodes) -> Walk:
        start = ops.draw(graph.ids, self.draws.hash_keys(graph.device, "nodes"), "gaussian")
        if not isinstance(x, WeightedFeatures):
            return Walk(start, None, None, ids=graph.ids)
        return Walk(start, x, graph.degree().clamp(min=1).float().sqrt())


class Whiten(Step):
    """A step, after which the centred columns are half whitened, and rows get length 1."""

    def sum_rows(self, h: Walk) -> tuple[Tensor, ...]:
        """About these rows' own mean, and kept in float64: the mean may dwarf the rest."""
        sums, count = _sum_and_count(h.walk)
        mean, spans = sums / count.clamp(min=1), ops.spans(len(h.walk), h.walk.size(1), sums.device)
        within, left = sums.new_zeros(sums.size(1), sums.size(1)), torch.zeros_like(sums)
        for rows in (h.walk[span] - mean for span in spans):
            within, left = within + ops.gram(rows, rows), left + rows.sum(0)
        place = ops.able(sums.device, "float64")
        within, left, mean, count = (t.to(place).double() for t in (within, left, mean, count))
        sums = count * mean + left
        return within + mean.t() * sums + left.t() * mean, sums, count

    def use_sum(self, total: tuple[Tensor, ...]) -> Finish:
        products, sums, count = total
        mean = sums / count.clamp(min=1)
        centred = products - _CENTRING * (2 - _CENTRING) * sums.t() * mean
        # The rows carry rounding errors of the mean's size, which are not to be whitened.
        centred.diagonal().add_(_ROUNDING * (sums * mean).sum())
        centred, square = centred.to("cpu"), products.diagonal().mean().to("cpu")
        matrix = of_eigenvalues(centred, lambda values: values**-0.275)
        faint = bool(matrix.diagonal().mean() > (square / _FAINT**2) ** -0.275)
        matrix = matrix.to(mean.device)
        shift = ops.matmul(mean.float(), matrix)

        def finish(h: Walk) -> Walk:
            walk, here = h.walk, matrix.to(h.walk.device)
            ops.fill_rows(walk, lambda span: ops.matmul(walk[span], here))
            return h._replace(walk=_centred_units(walk, shift.to(walk.device)), faint=faint)

        return finish


class Centre(Step):
    """A lazy step, after which rows are centred and get length 1."""

    def __init__(self) -> None:
        super().__init__(stay=1)

    def sum_rows(self, h: Walk) -> tuple[Tensor, ...]:
        return _sum_and_count(h.walk)

    def use_sum(self, total: tuple[Tensor, ...]) -> Finish:
        mean = total[0] / total[1].clamp(min=1)
        return lambda h: h._replace(walk=_centred_units(h.walk, mean))


class Projection(NamedTuple):
    """Multiplies the centred features, whose column `means` are `[1, columns]`, by a basis."""

    columns: FeatureColumns
    means: Tensor

    def onto(self, basis: Tensor) -> Finish:
        shift = ops.matmul(self.means.to(basis.device), basis)

        def project(h: Walk) -> Walk:
            assert h.x is not None
            assert h.root is not None
            spent = h.walk.shape[1:] == basis.shape[1:] and h.walk is not h.structure
            own = h.walk if spent else basis.new_empty(len(h.walk), basis.size(1))
            ops.add_rows(self.columns.times(h.x, basis, own), shift, -1, 1 / h.root)
            return h._replace(walk=own, own=own)

        return project


class TurnToFeatures(Centre):
    """Sets the structure's columns aside at `length`, and projects the features at random."""

    def __init__(self, length: float, projection: Projection, draws: Family) -> None:
        super().__init__()
        self.length, self.projection, self.draws = length, projection, draws

    def use_sum(self, total: tuple[Tensor, ...]) -> Finish:
        centre, device = super().use_sum(total), total[0].device
        ids, keys = self.projection.columns.ids.to(device), self.draws.hash_keys(device, "features")
        project = self.projection.onto(ops.draw(ids, keys, "gaussian"))
        return lambda h: project(h._replace(structure=centre(h).walk.mul_(self.length)))


class Refine(Step):
    """A step, after which the basis turns towards the features that vary smoothly over the graph.

    The new basis is orthonormal. In the `last` round, its weaker directions may be made shorter.
    """

    def __init__(self, own: float, projection: Projection, last: bool) -> None:
        super().__init__()
        self.share, self.projection, self.last = own, projection, last

    def update(self, h: Walk, aggregated: Tensor) -> Walk:
        assert h.own is not None
        return h._replace(walk=ops.add_rows(aggregated, h.own, self.share, h.root), own=None)

    def sum_rows(self, h: Walk) -> Tensor:
        assert h.x is not None
        return self.projection.columns.transposed_times(h.x, h.walk)

    def use_sum(self, total: Tensor) -> Finish:
        def gain(values: Tensor) -> Tensor:
            return (_shortening(values.sqrt()) if self.last else 1) / values.sqrt()

        total /= torch.linalg.vector_norm(total, torch.inf).clamp(min=1e-30)
        return self.projection.onto(ops.matmul(total, of_eigenvalues(ops.gram(total, total), gain)))


class LastStep(Step):
    """A step, after which the rows' mean square length is 1."""

    def update(self, h: Walk, aggregated: Tensor) -> Walk:
        return super().update(h, aggregated)._replace(x=None, root=None, own=None)

    def sum_rows(self, h: Walk) -> tuple[Tensor, ...]:
        return _sum_and_count(torch.linalg.vector_norm(h.walk, dim=1, keepdim=True).square_())

    def use_sum(self, total: tuple[Tensor, ...]) -> Finish:
        factor = (total[1] / total[0].clamp(min=1e-25)).sqrt()
        return lambda h: h._replace(walk=h.walk.mul_(factor))


def _shortening(variances: Tensor) -> Tensor:
    """Factors for directions of these variances, the smaller for the weaker ones.

    Where the variance is spread thinly, as in short texts, much of it is noise, which a classifier
    with few labels would follow. So the factors are raised to the least power that leaves it in
    about `_DIRECTIONS` directions, or a third of all. Where it is in fewer already, they are 1.
    """
    factors = variances / (variances + 2 * variances.mean())
    factors, wanted = factors / factors.max(), max(_DIRECTIONS, len(variances) / 3)
    low, high = 0.0, 4.0
    for _ in range(16):
        power = (low + high) / 2
        kept = variances * factors ** (2 * power)
        spread = torch.special.entr(kept / kept.sum()).sum().exp()
        low, high = (power, high) if spread > wanted else (low, power)
    return factors**low


def _sum_and_count(table: Tensor) -> tuple[Tensor, Tensor]:
    return table.sum(0, keepdim=True), table.new_full((1,), len(table))


def _centred_units(table: Tensor, mean: Tensor) -> Tensor:
    return ops.unit_rows(ops.add_rows(table, mean, -_CENTRING, None))
