"""Adapters that give every link prediction method the same interface for experiments."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.progress import track
from hashgnn.inputs.arguments import suggest
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.interactions import Interactions, selected
from hashgnn.inputs.times import count_before
from hashgnn.links.evidence.history import History
from hashgnn.links.graph.arguments import Given, as_problem
from hashgnn.links.predictor import LinkPredictor
from hashgnn.methods.registry import NODE_METHODS, VECTOR_METHODS, build, reads_features
from hashgnn.search.similarity import link_similarity, pairwise_similarity
from hashgnn.tasks import baselines, trained
from hashgnn.tasks.heuristics import HEURISTICS, SimpleGraph
from hashgnn.tasks.splits import Links, LinkSplit

Score = Callable[[Tensor], Tensor]  # From pairs `[2, E]` to scores `[E]`.
Edges = Graph | Interactions
_TABLE = 2**22  # About how many scores are held in memory at a time.


class NodeFeatures(NamedTuple):
    """The node features, in the form that each kind of method takes.

    Attributes:
        sets: Each node's features as a set of attributes.
        values: The features with their numeric values, for methods that give float embeddings.
        by_side: The features for `LinkPredictor`: `values`, or a (users, items) pair.
    """

    sets: Tensor | None = None
    values: Tensor | None = None
    by_side: Any = None


class Scorer:
    """The base class for a link prediction method in an experiment. Creating one checks settings.

    Most methods take only a plain `Graph`. For them, a bipartite graph's users and items are merged
    into one node set, and timed events lose their times.
    """

    def __init__(self, name: str, settings: Mapping[str, Any], seed: int) -> None:
        self.name, self.seed = name, seed
        self.model = self._build(settings)

    def _build(self, settings: Mapping[str, Any]) -> Any:
        if settings:
            raise InputError(f"{self.name} has no settings; drop {', '.join(map(repr, settings))}.")

    def fit(self, x: NodeFeatures, split: LinkSplit) -> None:
        """Train the method, if it needs training. The split has no test links."""
        self.x = x.values if self.name in VECTOR_METHODS else x.sets

    def score(self, edges: Edges, pairs: Tensor, times: Tensor | None) -> Tensor:
        """Score `pairs` `[2, P]` given `edges`.

        With `times`, a pair's score may use only the edges before its time. This default uses the
        edges before the earliest of `times`.
        """
        return self._on(_plain(edges if times is None else before(edges, times)))(
            _joined(edges, pairs)
        )

    def recommend(
        self, edges: Edges, nodes: Tensor, k: int, block: Tensor, repeats: bool
    ) -> Tensor:
        """The k best targets for each of `nodes`, `[Q, k]`, padded with -1.

        The node itself and the pairs in `block` are left out. So are existing edges, unless
        `repeats` is true.
        """
        graph, first = _plain(edges), _first_target(edges)
        table, lists = self._table(graph), []
        barred = torch.cat(
            [_joined(edges, block), nodes.expand(2, -1), *[graph.edge_index] * (not repeats)], 1
        )
        known = ops.compress(barred[0], barred[1], None, graph.num_nodes)
        for sources in track(nodes.split(_block_size(graph)), "blocks of nodes"):
            scores, rows = table(sources).clone(), known.select(sources)
            scores[rows.rows(), rows.ids.long()] = -torch.inf
            worst = sources.new_full((len(sources), k), ops.ranks.WORST)
            found, index = ops.ranks.best_first(ops.keep_best(worst, scores[:, first:], 0))
            lists.append(index.masked_fill_(~found.isfinite(), -1))
        return torch.cat(lists)

    def _on(self, graph: Graph) -> Score:
        """A function that scores pairs on `graph`."""
        raise NotImplementedError

    def _table(self, graph: Graph) -> baselines.Table:
        """A function from sources `[Q]` to their scores against all nodes, `[Q, N]`."""
        score, nodes = self._on(graph), torch.arange(graph.num_nodes, device=graph.device)
        return lambda sources: score(torch.cartesian_prod(sources, nodes).t()).view(
            len(sources), -1
        )


class HeuristicScorer(Scorer):
    """Common neighbours, Adamic-Adar or resource allocation, computed exactly."""

    def _on(self, graph: Graph) -> Score:
        overlap, column = SimpleGraph(graph).overlap, HEURISTICS.index(self.name)
        return lambda pairs: torch.from_numpy(overlap(pairs.numpy(force=True))[:, column])

    def _table(self, graph: Graph) -> baselines.Table:
        simple = SimpleGraph(graph)
        onward = (simple.adjacency * simple.worth()[:, [HEURISTICS.index(self.name)]]).tocsr()
        return lambda sources: torch.from_numpy(
            (simple.adjacency[sources.numpy(force=True)] @ onward).toarray().astype("float32")
        ).to(graph.device)


class BaselineScorer(Scorer):
    """Scores with the function in `baselines` that has the method's name."""

    def _table(self, graph: Graph) -> baselines.Table:
        return getattr(baselines, self.name)(graph)

    def _on(self, graph: Graph) -> Score:
        table = self._table(graph)

        def score(pairs: Tensor) -> Tensor:
            sources, rows = pairs[0].unique(return_inverse=True)
            out, step = (
                torch.empty_like(rows, dtype=torch.float32),
                _block_size(graph),
            )
            for start in track(range(0, len(sources), step), "blocks of nodes"):
                own = (rows >= start) & (rows < start + step)
                out[own] = table(sources[start : start + step])[rows[own] - start, pairs[1, own]]
            return out

        return score


class EdgeBankScorer(BaselineScorer):
    """EdgeBank. With times, a pair scores 1 if it occurred at any time before its own."""

    def fit(self, x: NodeFeatures, split: LinkSplit) -> None:
        self.directed = split.directed

    def score(self, edges: Edges, pairs: Tensor, times: Tensor | None) -> Tensor:
        if times is None:
            return super().score(edges, pairs, None)
        problem = as_problem(Given(None, edges), self.directed)
        assert problem.times is not None
        moments = count_before(problem.times, times).to(pairs.device)
        return History(problem).happens(_joined(edges, pairs), moments * 0, moments).float()


class SketchScorer(Scorer):
    """Scores a pair by the similarity of its two nodes' sketches."""

    def _build(self, settings: Mapping[str, Any]) -> Any:
        return build(NODE_METHODS, self.name, {"seed": self.seed, **settings})

    def _on(self, graph: Graph) -> Score:
        return partial(link_similarity, self._sketch(graph))

    def _table(self, graph: Graph) -> baselines.Table:
        z = self._sketch(graph)
        return lambda sources: pairwise_similarity(z[sources], z)

    def _sketch(self, graph: Graph) -> Tensor:
        return self.model(self.x if reads_features(self.model) else None, graph)


class PredictorScorer(Scorer):
    """Scores with a `LinkPredictor` that is fitted on the training edges."""

    def _build(self, settings: Mapping[str, Any]) -> LinkPredictor:
        self.chooses_direction = "directed" in settings
        return build({self.name: LinkPredictor}, self.name, {"seed": self.seed, **settings})

    def fit(self, x: NodeFeatures, split: LinkSplit) -> None:
        if not self.chooses_direction:
            self.model.directed = split.directed
        self.edges, self.model = split.train, self.model.fit(x.by_side, split.train)

    def score(self, edges: Edges, pairs: Tensor, times: Tensor | None) -> Tensor:
        return self._with(edges).score(pairs, time=times)

    def recommend(
        self, edges: Edges, nodes: Tensor, k: int, block: Tensor, repeats: bool
    ) -> Tensor:
        return self._with(edges).recommend(nodes, k, block=block, repeats=repeats)[1]

    def _with(self, edges: Edges) -> LinkPredictor:
        if edges is not self.edges:
            self.edges, self.model = edges, self.model.with_graph(None, edges)
        return self.model


class NeuralScorer(Scorer):
    """Scores with ELPH, BUDDY or a GCN, trained on the training edges."""

    def _build(self, settings: Mapping[str, Any]) -> trained.NeuralSettings:
        return build({self.name: trained.NeuralSettings}, self.name, settings)

    def fit(self, x: NodeFeatures, split: LinkSplit) -> None:
        self.x, edges = trained.dense_features(x.sets), split.train
        valid = Links(*(_joined(edges, pairs) for pairs in split.valid))
        directed = split.directed and not _first_target(edges)
        plain = LinkSplit(_plain(edges), valid, valid, directed)
        self.network = trained.train(self.name, self.model, self.x, plain, self.seed)

    def _on(self, graph: Graph) -> Score:
        return partial(trained.predict, self.network, self.x, graph)


def before(edges: Any, times: Tensor) -> Interactions:
    """The events that are earlier than every one of `times`."""
    return selected(edges, edges.edge_time < times.min())


def _first_target(edges: Edges) -> int:
    """The index of the first item when users and items are merged, or 0 with one node set."""
    return edges.num_nodes[0] if isinstance(edges.num_nodes, tuple) else 0


def _joined(edges: Edges, pairs: Tensor) -> Tensor:
    """`pairs` in the numbering of `_plain`, where the items come after the users."""
    return torch.stack([pairs[0], pairs[1] + _first_target(edges)])


def _plain(edges: Edges) -> Graph:
    """The edges as a `Graph` with one node set. Timed events lose their times and weights."""
    if isinstance(edges, Graph):
        return edges
    pairs, count = _joined(edges, edges.edge_index), edges.num_nodes
    weights = edges.edge_weight if edges.edge_time is None else None
    if isinstance(count, tuple):
        pairs, count = torch.cat([pairs, pairs.flip(0)], 1), sum(count)
        weights = None if weights is None else weights.repeat(2)
    return Graph(pairs, weights, num_nodes=count)


SCORERS: dict[str, type[Scorer]] = {
    **dict.fromkeys(NODE_METHODS, SketchScorer),
    "linkpredictor": PredictorScorer,
    **dict.fromkeys(("elph", "buddy", "gcn"), NeuralScorer),
    **dict.fromkeys(HEURISTICS, HeuristicScorer),
    **dict.fromkeys(("popularity", "pagerank"), BaselineScorer),
    "edgebank": EdgeBankScorer,
}


def make_scorer(name: str, settings: Mapping[str, Any], seed: int) -> Scorer:
    if name.lower() not in SCORERS:
        raise InputError(
            f"There is no link method {name!r}; choose from {', '.join(SCORERS)}."
            + suggest(name, SCORERS)
        )
    return SCORERS[name.lower()](name.lower(), settings, seed)


def _block_size(graph: Graph) -> int:
    """How many sources to score at a time. Sparse products are fastest on multiples of 64."""
    return max(64, _TABLE // graph.num_nodes // 64 * 64)
