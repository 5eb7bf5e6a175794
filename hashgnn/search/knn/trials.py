"""Choosing among plans, by their recall on a sample of rows."""

import bisect
import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from hashgnn.core.progress import log
from hashgnn.ops import ranks
from hashgnn.search.exact import search_all
from hashgnn.search.knn.cells import Cells, cells_cost
from hashgnn.search.knn.plans import Ladder, Plan, pair_cost, ranked, without_self
from hashgnn.search.knn.postings import Postings, postings_cost

_SAMPLE = 384, 1024  # The smallest and the largest size of the sample.
_CAUTION = 2.5  # Standard errors by which the sample's recall must exceed the target.
_TIE = 1e-6  # Scores this close count as equal.
_WORTH = 8  # A search of cells seldom costs less than this many times building them.


class Trials:
    """Measures the recall of plans on a sample of rows, to find the cheapest that is good enough.

    Attributes:
        least: The score that counts as a hit for each sampled row: its true k-th best.
        cost: The cost of the best plan so far, at first that of exact search.
        found: The recall of that plan on the sample.
    """

    def __init__(self, z: Tensor, k: int, recall: float, seed: int) -> None:
        self.z, self.k, self.recall, self.seed = z, k, recall, seed
        size = min(len(z), max(_SAMPLE[0], min(len(z) // 96, _SAMPLE[1])))
        chosen = np.random.default_rng(seed % 2**64).choice(len(z), size, replace=False)
        self.sample = torch.from_numpy(chosen).to(z.device)
        self.least: Tensor | None = None
        self.cost, self.found = len(z) * pair_cost(z), 1.0

    def cheapest(self) -> Plan | None:
        """The cheapest plan that reaches the target recall, or None if exact search costs less."""
        best = None
        for ladder in self._ladders():
            plans = [plan for plan in ladder if plan.cost < self.cost]
            lowest = bisect.bisect_left(plans, True, key=self._passes)
            best = plans[lowest] if lowest < len(plans) else best
        if best is not None and not best.exact:
            told = best.name, self.found, len(self.sample)
            log.info("Searching %s, which gave a recall of %.3f on %d rows.", *told)
        return best

    def _ladders(self) -> Iterator[Ladder]:
        """Each index is built only if it could still beat the best plan so far."""
        if postings_cost(self.z) < self.cost:
            ladder = Postings(self.z, self.k).ladder(self.sample)
            yield [plan for plan in ladder if plan.exact or self.recall < 1]
        if self.recall < 1 and _WORTH * cells_cost(self.z) < self.cost:
            yield from Cells(self.z, self.k, self.seed).ladders(self.sample)

    def _passes(self, plan: Plan) -> bool:
        """Whether a plan reaches the target recall. If so, it becomes the best so far."""
        found, error = (1.0, 0.0) if plan.exact else self.measure(plan)
        if passed := found - _CAUTION * error >= self.recall:
            self.cost, self.found = plan.cost, found
        return passed

    def measure(self, plan: Plan) -> tuple[float, float]:
        """The sample's recall, and its standard error."""
        z, rows = self.z, self.sample
        if self.least is None:
            self.least = self._scores(search_all(z, z[rows], self.k))[:, -1:] - _TIE
        hits = self._scores(ranked(z, rows, plan.search(rows), self.k)) >= self.least
        spread, mean = torch.std_mean(hits.float().mean(1), correction=0)
        return float(mean), float(spread) / math.sqrt(len(rows))

    def _scores(self, best: Tensor) -> Tensor:
        return without_self(self.sample, *ranks.best_first(best))[0]
