"""Link prediction as an experiment's task."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.graph import Graph
from hashgnn.io.datasets.ogb_sets import package
from hashgnn.methods.registry import VECTOR_METHODS
from hashgnn.tasks.metrics import HITS, link_metrics
from hashgnn.tasks.scorers import Score, make_scorer
from hashgnn.tasks.splits import Links, LinkSplit
from hashgnn.tasks.task import Metrics, Trial

BASELINES = ("common-neighbors", "adamic-adar")


class LinkTask:
    """Rank held-out links against non-links.

    Args:
        x: The node features, or None.
        splits: Gives the split for a seed.
        origin: Says where the splits come from.
        metric: What grids are chosen by.
        hits: The values of K to report.
        valid_edges_in_test_graph: Let a method see the validation links when it scores the test
            links. It is never trained on them.
        ogb: The OGB data set whose Evaluator gives `metric`.
        values: The features for the float embeddings, if they are not `x`.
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
    ) -> None:
        if not re.fullmatch(r"auc|ap|mrr|hits@[1-9]\d*", metric):
            raise InputError(f"metric is {metric!r}; choose auc, ap, mrr or hits@K.")
        self.x, self.splits, self.origin, self.metric = x, splits, origin, metric
        self.values = x if values is None else values
        self.hits = sorted({*hits, *map(int, metric.split("@")[1:])})
        self.valid_edges_in_test_graph, self.ogb = valid_edges_in_test_graph, ogb

    @property
    def protocol(self) -> str:
        seen = "validation edges join the test graph"
        return f"{self.origin}; {seen if self.valid_edges_in_test_graph else 'training edges only'}"

    def check(self, name: str, settings: Mapping[str, Any]) -> None:
        make_scorer(name, settings, 0)

    def trials(self, name: str, settings: Mapping[str, Any], seed: int) -> list[Trial]:
        split, scorer = self.splits(seed), make_scorer(name, settings, seed)
        unseen = Links(split.test.positive[:, :0], split.test.positive[:, :0])
        x = self.values if name.lower() in VECTOR_METHODS else self.x
        scorer.fit(x, LinkSplit(split.train, split.valid, unseen, split.directed))

        def valid() -> float:
            if split.valid.positive.size(1) == 0:
                raise InputError(
                    "A grid is chosen on validation links; set protocol.valid above 0."
                )
            return self._measure(scorer.on(split.train), split.valid)[self.metric]

        graph = _with_links(split) if self.valid_edges_in_test_graph else split.train
        return [Trial(valid, lambda: self._measure(scorer.on(graph), split.test))]

    def _measure(self, score: Score, links: Links) -> Metrics:
        negative = score(links.negative.flatten(1)).view(links.negative.shape[1:]).to("cpu")
        positive = score(links.positive).to("cpu")
        metrics = link_metrics(positive, negative, self.hits)
        if self.ogb is not None:
            scores = {"y_pred_pos": positive, "y_pred_neg": negative}
            official = package(self.ogb).Evaluator(self.ogb).eval(scores)
            value = official["mrr_list"].mean() if "mrr_list" in official else official[self.metric]
            metrics[self.metric] = float(value)
        if self.metric not in metrics:
            raise InputError(
                f"{negative.size(-1)} non-links are too few for {self.metric}; lower K."
            )
        return metrics


def _with_links(split: LinkSplit) -> Graph:
    """The training graph and the validation links. In a weighted graph they get the mean weight."""
    graph, added = split.train, split.valid.positive
    added = added if split.directed else torch.cat([added, added.flip(0)], dim=1)
    weights = graph.edge_weight
    if weights is not None:
        weights = torch.cat([weights, weights.mean().expand(added.size(1))])
    return Graph(torch.cat([graph.edge_index, added], dim=1), weights, num_nodes=graph.num_nodes)
