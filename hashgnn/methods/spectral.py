"""SpectralSketch: node embeddings by randomised subspace iteration on the random-walk matrix."""

from typing import Any

from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_float
from hashgnn.inputs.graph import Graph
from hashgnn.lsh.family import Family
from hashgnn.methods import spectral_layers as layers
from hashgnn.methods.embedding import Embedding
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.stack import SketchStack, depths
from hashgnn.methods.weighting import FeatureColumns, WeightedFeatures, hash_words, weigh

# These were chosen on validation nodes; experiments/quality/node_embeddings.py has the splits.
_STEPS = 3  # Random-walk steps from one whitening to the next.
_REFINEMENTS = 3  # Rounds of subspace iteration that find the basis for the features.
_UNSMOOTHED = 0.1  # The weight of the unsmoothed features in each of those rounds.
# The features' share of a row's squared length, if they fill all the columns they are allowed.
_FEATURE_SHARE = 0.92

_FEWEST_BUCKETS = 2**14  # Sparse features are never hashed into fewer columns than this.


class SpectralSketch(Embedding):
    """Node embeddings for classification, clustering and search, by randomised subspace iteration
    (after Halko, Martinsson and Tropp, 2011).

    Each node starts as a random vector, which is repeatedly averaged over its neighbours. That
    alone would collapse all columns onto a few directions (over-smoothing), so the columns are
    partly whitened after every three steps.

    With features, these structural columns are at least a quarter of the vector. The other columns
    project the features onto the directions that vary most smoothly over the graph, and average the
    result over random walks. Sparse counts and categories are weighted by TF-IDF, and numeric
    features are standardised.

    Every row depends on the whole graph. So only rows from one call can be compared, and `batch`,
    `n_id` and `IncrementalSketch` are refused. Use `extend_embedding` to add new nodes.

    Args:
        dim: The length of the vectors.
        num_layers: Rounds of whitening. Features are averaged over up to twice as many steps.
        self_weight: The share of a node's own features beside that average. Raise it where
            neighbours are unlike each other.
        seed: Chooses the projections.

    Shapes:
        Output: float32 `[N, dim]`, rows of length 1.

    Examples:
        >>> triangles = torch.tensor([[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3]])
        >>> z = hashgnn.SpectralSketch(dim=16)(None, triangles)
        >>> z.shape
        torch.Size([6, 16])
        >>> (z[0] @ z[1] > z[0] @ z[3]).item()  # Nodes of the same triangle are more similar.
        True
    """

    def __init__(
        self, dim: int = 256, num_layers: int = 5, self_weight: float = 0.4, *, seed: int = 0
    ) -> None:
        rounds = len(depths(num_layers))
        super().__init__([*structure_layers(dim, rounds, seed), layers.Centre()], dim, seed)
        vars(self)["num_layers"] = rounds
        self.self_weight = check_float("self_weight", self_weight, 0, 1)

    def _sketch(self, x: Any, graph: Graph, every_layer: bool) -> list[Tensor]:
        fewer = range(1, self.num_layers) if every_layer else ()
        models = [SpectralSketch(self.dim, n, self.self_weight, seed=self.seed) for n in fewer]
        graph = graph.two_way()
        plans = (model._settle(x, graph.degree()) for model in (*models, self))
        return [SketchStack._sketch(*plan, graph, every_layer=False)[-1] for plan in plans]

    def _settle(self, x: Any, degree: Tensor) -> tuple[SketchStack, Any]:
        if x is None:
            return self, None
        if isinstance(x, Sets):  # The rows of several node types, each weighted on its own.
            ids, words = x.renumbered()
            weighted = WeightedFeatures(words, None), FeatureColumns(ids, len(ids))
        else:
            weighted = weigh(x)
        # The basis has a row for each column, and must not outgrow the result.
        features, columns = hash_words(*weighted, max(_FEWEST_BUCKETS, len(x) // 4))
        width = min(columns.count_varied(), self.dim * 3 // 4)
        if width == 0:
            return self, None
        shares = columns.ids.new_ones(len(x), 1).float() / len(x)
        means = columns.transposed_times(features, shares).t()
        return _WithFeatures(self, layers.Projection(columns, means), width), features

    def _describe(self, x: Tensor | None, nodes: Graph) -> Sets:
        if x is None:
            return Sets(nodes.senders.ptr, nodes.senders.ids)  # No entries.
        features, columns = weigh(x)
        return columns.as_rows(features)

    def _embed_described(self, rows: Sets, graph: Graph) -> Tensor:
        return self._sketch(rows, graph, every_layer=False)[-1]


class _WithFeatures(SketchStack):
    """The layers of a `SpectralSketch` for one matrix of features, which get `width` columns."""

    def __init__(self, model: SpectralSketch, projection: layers.Projection, width: int) -> None:
        # The fewer columns the features can fill, the more the structure counts.
        share = _FEATURE_SHARE * (width / (model.dim * 3 // 4)) ** 0.25
        length = (1 / share - 1) ** 0.5
        draws = Family(width, seed=model.seed, salt="spectral")
        stack = structure_layers(model.dim - width, model.num_layers, model.seed)
        stack.append(layers.TurnToFeatures(length, projection, draws))
        for left in reversed(range(_REFINEMENTS)):
            stack += [layers.Step(own=1), layers.Refine(_UNSMOOTHED, projection, last=not left)]
        steps = 2 * model.num_layers
        stack += [layers.Step(own=1) for _ in range(steps - 1)]
        odds = model.self_weight / max(1 - model.self_weight, 1e-6)
        super().__init__([*stack, layers.LastStep(own=steps * odds)])
        self.dim = model.dim


def structure_layers(dim: int, rounds: int, seed: int) -> list[SketchLayer]:
    """The layers that compute the structural columns, from the edges alone, except the last one.

    The caller appends that one, a `Centre`, which takes a lazy random-walk step. The lazy step
    removes the component that flips its sign at every step, and which would keep the two sides of a
    bipartite graph apart.
    """
    kinds = [*[layers.Step] * (_STEPS - 1), layers.Whiten] * rounds
    return [layers.FirstStep(dim, seed), *(kind() for kind in kinds[1:])]
