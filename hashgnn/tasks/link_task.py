"""Link prediction as an experiment's task."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import generator
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.interactions import Interactions
from hashgnn.io.datasets.ogb_sets import package
from hashgnn.tasks.metrics import HITS, link_metrics, ranking_metrics
from hashgnn.tasks.scorers import NodeFeatures, Scorer, before, make_scorer
from hashgnn.tasks.splits import Links, LinkSplit
from hashgnn.tasks.task import Metrics, Trial

BASELINES = ("common-neighbors", "adamic-adar")
BY_TIME = "a random target for each link"
BY_SOURCE = "each source's events of its last"
_STREAM = "linkpredictor and edgebank score a link from all earlier events"


class _Part(NamedTuple):
    """The validation or the test part of a split, ready to be scored.

    Attributes:
        edges: The edges that the method may see.
        links: The positives and negatives to rank.
        times: The time of each positive, or None.
        settled: Known links that are not in `edges`. They are kept out of recommendation lists.
    """

    edges: Any
    links: Links
    times: Tensor | None
    settled: Tensor


class LinkTask:
    """Evaluates link prediction by ranking held-out links against negatives.

    Args:
        x: The node features, or None.
        splits: A function from a seed to a split.
        origin: A description of where the splits come from, for `protocol`.
        metric: The validation metric by which grid search chooses settings.
        hits: The values of K for Hits@K.
        valid_edges_in_test_graph: Let a method see the validation links when it scores the test
            links. It is never trained on them.
        ogb: The name of the OGB data set whose Evaluator computes `metric`.
        values: The features for methods that give float embeddings, if they differ from `x`.
        by_side: The features for `LinkPredictor`, if they differ from `values`. In a bipartite
            graph they are a pair, for the users and the items.
        recall: The values of K for Recall@K and NDCG@K, which rank all targets.
        sources: If given, those two are measured on a random sample of at most this many sources.
    """

    def __init__(
        self,
        x: Tensor | None,
        splits: Callable[[int], LinkSplit],
        origin: str,
        metric: str = "auc",
        hits: Iterable[int] = HITS,
        valid_edges_in_test_graph: bool = False,
        ogb: str | None = None,
        values: Tensor | None = None,
        by_side: Any = None,
        recall: Iterable[int] = (),
        sources: int | None = None,
    ) -> None:
        if not re.fullmatch(r"auc|ap|mrr|(hits|recall|ndcg)@[1-9]\d*", metric):
            raise InputError(
                f"metric is {metric!r}; choose auc, ap, mrr, hits@K, recall@K or ndcg@K."
            )
        self.splits, self.origin, self.metric = splits, origin, metric
        values = x if values is None else values
        self.x = NodeFeatures(x, values, values if by_side is None else by_side)
        kind, *cutoff = metric.split("@")
        self.hits = sorted({*hits, *map(int, cutoff * (kind == "hits"))})
        ranked = {*recall, *map(int, cutoff * (kind != "hits"))}
        self.recall = sorted(check_int("recall", k) for k in ranked)
        self.sources = None if sources is None else check_int("sources", sources)
        self.valid_edges_in_test_graph, self.ogb = valid_edges_in_test_graph, ogb

    @property
    def protocol(self) -> str:
        seen = (
            "validation edges join the test graph"
            if self.valid_edges_in_test_graph or self.origin.startswith(BY_SOURCE)
            else "training edges only"
        )
        ranked = (
            f"; lists of up to {self.sources:,} sources" if self.recall and self.sources else ""
        )
        return f"{self.origin}; {_STREAM if self.origin.endswith(BY_TIME) else seen}{ranked}"

    def check(self, name: str, settings: Mapping[str, Any]) -> None:
        make_scorer(name, settings, 0)

    def trials(self, name: str, settings: Mapping[str, Any], seed: int) -> list[Trial]:
        split, scorer = self.splits(seed), make_scorer(name, settings, seed)
        unseen = Links(split.test.positive[:, :0], split.test.positive[:, :0])
        scorer.fit(self.x, LinkSplit(split.train, split.valid, unseen, split.directed))

        def valid() -> float:
            if split.valid.positive.size(1) == 0:
                raise InputError(
                    "A grid is chosen on validation links; set protocol.valid above 0."
                )
            times = split.valid_time if split.events else None
            part = _Part(split.events or split.train, split.valid, times, unseen.positive)
            return self._measure(scorer, split, part, seed)[self.metric]

        def test() -> Metrics:
            later = self.valid_edges_in_test_graph or split.test_time is not None
            edges = (split.events or _with_links(split)) if later else split.train
            times = split.test_time if split.events else None
            settled = unseen.positive if later else split.valid.positive
            return self._measure(
                scorer,
                split,
                _Part(edges, split.test, times, settled),
                seed,
            )

        return [Trial(valid, test)]

    def _ranked(self, scorer: Scorer, split: LinkSplit, part: _Part, seed: int) -> Metrics:
        """Recall@K and NDCG@K of the scorer's recommendation lists.

        A known link may be recommended again only in a temporal graph where some pair has already
        occurred more than once.
        """
        edges = part.edges if part.times is None else before(part.edges, part.times)
        truth, block = (
            pairs if split.directed else torch.cat([pairs, pairs.flip(0)], 1)
            for pairs in (part.links.positive, part.settled)
        )
        known = edges.edge_index[0] << 32 | edges.edge_index[1]
        repeats = split.test_time is not None and len(known.unique()) < len(known)
        nodes = truth[0].unique()
        drawn = generator(seed, "sources").permutation(len(nodes))[: self.sources]
        nodes = nodes[torch.from_numpy(drawn).sort().values.to(nodes.device)]
        index = scorer.recommend(edges, nodes, self.recall[-1], block, repeats)
        return ranking_metrics(index, truth, nodes, self.recall)

    def _measure(self, scorer: Scorer, split: LinkSplit, part: _Part, seed: int) -> Metrics:
        good, bad = part.links
        times = None if part.times is None else part.times.repeat(2)
        scores = scorer.score(part.edges, torch.cat([good, bad.flatten(1)], 1), times).to("cpu")
        positive, negative = scores[: good.size(1)], scores[good.size(1) :].view(bad.shape[1:])
        metrics = link_metrics(positive, negative, self.hits)
        if self.recall:
            metrics |= self._ranked(scorer, split, part, seed)
        if self.ogb is not None:
            named = {"y_pred_pos": positive, "y_pred_neg": negative}
            official = package(self.ogb).Evaluator(self.ogb).eval(named)
            value = official["mrr_list"].mean() if "mrr_list" in official else official[self.metric]
            metrics[self.metric] = float(value)
        if self.metric not in metrics:
            raise InputError(
                f"{negative.size(-1)} non-links are too few for {self.metric}; lower K."
            )
        return metrics


def _with_links(split: LinkSplit) -> Graph | Interactions:
    """The training graph and the validation links. In a weighted graph they get the mean weight."""
    graph, added = split.train, split.valid.positive
    if not added.numel():
        return graph
    added = added if split.directed else torch.cat([added, added.flip(0)], dim=1)
    weights = graph.edge_weight
    if weights is not None:
        weights = torch.cat([weights, weights.mean().expand(added.size(1))])
    pairs = torch.cat([graph.edge_index, added], dim=1)
    if isinstance(graph, Interactions):
        times = None
        if graph.edge_time is not None and split.valid_time is not None:
            times = torch.cat([graph.edge_time, split.valid_time])
        return Interactions(pairs, graph.num_nodes, weights, times, _zero_pairs=graph._zero_pairs)
    joined = Graph(pairs, weights, num_nodes=graph.num_nodes)
    joined._zero_pairs = graph._zero_pairs
    return joined
