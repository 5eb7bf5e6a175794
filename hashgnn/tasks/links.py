"""Running link scorers on a split."""

import time
from collections.abc import Iterable

from torch import Tensor

from hashgnn.tasks.metrics import HITS, link_metrics
from hashgnn.tasks.scorers import Score, Scorer, make_scorer
from hashgnn.tasks.splits import Links, LinkSplit

BASELINES = ("common-neighbors", "adamic-adar")


def score_links(score: Score, links: Links) -> tuple[Tensor, Tensor]:
    """The scores of the true links and of the non-links, on the host."""
    negative = score(links.negative.flatten(1)).view(links.negative.shape[1:])
    return score(links.positive).to("cpu"), negative.to("cpu")


def compare(
    scorer: Scorer, x: Tensor | None, split: LinkSplit, hits: Iterable[int] = HITS
) -> dict[str, dict[str, float]]:
    """The test metrics and seconds of `scorer` and of the baselines, by name."""
    results = {}
    for each in [scorer, *(make_scorer(name, {}, 0) for name in BASELINES if name != scorer.name)]:
        start = time.perf_counter()
        each.fit(x, split)
        scores = score_links(each.on(x, split.train), split.test)
        seconds = time.perf_counter() - start
        results[each.name] = {**link_metrics(*scores, hits), "seconds": seconds}
    return results
