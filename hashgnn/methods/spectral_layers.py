"""The layers of `SpectralSketch`.

Each takes one step of the random walk. Some then centre, whiten or project the rows, using a sum
over all nodes.
"""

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

# The share of the mean that centring subtracts. Subtracting all of it would leave only rounding
# errors where all rows are equal.
_CENTRING = 0.97
_DIRECTIONS = 60  # The effective rank that `_shortening` aims for.
_FAINT = 30  # `Walk.faint` is set if the rows are this many times their weaker directions in size.
# The node counts for which messages are sent as float16. With more nodes, a standardised outlier
# could overflow it.
ROUNDED = range(2**17, 2**24)
_DENSE = 48  # A graph with a higher mean degree is dense, and its messages stay float32.
_ROUNDING = 3e-7  # The ridge added before whitening, as a share of the mean's sum of squares.


class Walk(NamedTuple):
    """The state of `SpectralSketch`.

    Attributes:
        walk: The rows that are being averaged over neighbours: first the structural columns, and
            then the projected features divided by `root`.
        x: The weighted features, if there are any.
        root: The square root of each node's degree, if there are features.
        own: The projected features before any averaging, divided by `root`.
        structure: The finished structural columns, which come from the edges alone.
        ids: The node ids, for the `HopSketch` layers that may follow.
        faint: Whether a few directions dwarf the rest, which rounding to float16 would then lose.
    """

    walk: Tensor
    x: WeightedFeatures | None
    root: Tensor | None
    own: Tensor | None = None
    structure: Tensor | None = None
    ids: Tensor | None = None
    faint: bool = False


Finish = Callable[[Walk], Walk]


def rounded(messages: Tensor, senders: Sets) -> Tensor:
    """The messages as float16, if the graph is so large that memory bandwidth limits the speed.

    On a dense graph they stay float32, as its neighbour means are so similar that rounding would
    blur them.
    """
    pays = len(messages) in ROUNDED and len(senders.ids) <= _DENSE * len(senders)
    return ops.to_half(messages) if pays else messages


class Step(SketchLayer):
    """A random-walk step: the neighbours' mean, plus the node's own row and projected features.

    Attributes:
        stay: The weight of the node's own row.
        own: The weight of its projected features.
        rounds: Whether messages may be `rounded` to float16, in a call on a whole graph in memory.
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
        if "shares" not in senders.cache:  # Scaling each row is cheaper than weighting each edge.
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
    """The first step, which starts each node as a random Gaussian vector."""

    def __init__(self, dim: int, seed: int) -> None:
        super().__init__()
        self.draws = Family(dim, seed=seed, salt="spectral")

    def initialize(self, x: Any, graph: Nodes) -> Walk:
        start = ops.draw(graph.ids, self.draws.hash_keys(graph.device, "nodes"), "gaussian")
        if not isinstance(x, WeightedFeatures):
            return Walk(start, None, None, ids=graph.ids)
        return Walk(start, x, graph.degree().clamp(min=1).float().sqrt())


class Whiten(Step):
    """A step, after which the columns are centred and partly whitened, and the rows normalised.

    Full whitening would scale each direction by its variance to the power -0.5. This uses about
    half that power.
    """

    def sum_rows(self, h: Walk) -> tuple[Tensor, ...]:
        """The Gram matrix, the column sums and the row count, in float64.

        Products are taken about these rows' own mean and then shifted back, because the mean may
        dwarf the variation around it.
        """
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
        # Rounding errors grow with the mean. This ridge keeps whitening from amplifying them.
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
    """A lazy step, which adds the node's own row. The rows are then centred and normalised."""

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
        """A function that projects a state's features onto `basis`, and restarts the walk there."""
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
    """The switch from the structural columns to the features.

    It finishes the structural columns and stores them with rows of length `length`. The walk then
    restarts from a random projection of the features.
    """

    def __init__(self, length: float, projection: Projection, draws: Family) -> None:
        super().__init__()
        self.length, self.projection, self.draws = length, projection, draws

    def use_sum(self, total: tuple[Tensor, ...]) -> Finish:
        centre, device = super().use_sum(total), total[0].device
        ids, keys = self.projection.columns.ids.to(device), self.draws.hash_keys(device, "features")
        project = self.projection.onto(ops.draw(ids, keys, "gaussian"))
        return lambda h: project(h._replace(structure=centre(h).walk.mul_(self.length)))


class Refine(Step):
    """A step that ends one round of subspace iteration on the basis for the features.

    Each round turns the basis towards the directions that vary smoothly over the graph. The new
    basis is orthonormal, except that the `last` round may shrink its weaker directions.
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
    """The last step, after which the rows are scaled so that their mean squared length is 1."""

    def update(self, h: Walk, aggregated: Tensor) -> Walk:
        return super().update(h, aggregated)._replace(x=None, root=None, own=None)

    def sum_rows(self, h: Walk) -> tuple[Tensor, ...]:
        return _sum_and_count(torch.linalg.vector_norm(h.walk, dim=1, keepdim=True).square_())

    def use_sum(self, total: tuple[Tensor, ...]) -> Finish:
        factor = (total[1] / total[0].clamp(min=1e-25)).sqrt()
        return lambda h: h._replace(walk=h.walk.mul_(factor))


def _shortening(variances: Tensor) -> Tensor:
    """Shrinkage factors for directions with these variances. Weaker directions shrink more.

    Where the variance is spread over many directions, as with short texts, much of it is noise,
    which a classifier with few labels would overfit. So the factors are raised to the least power
    that brings the effective rank (the exponential of the entropy of the variances) down to
    `_DIRECTIONS`, or to a third of all directions if that is more. If the effective rank is already
    lower, the factors are 1.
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
