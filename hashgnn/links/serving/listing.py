"""Suggestions as rows of a table, for the command line."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn.links.predictor import LinkPredictor
from hashgnn.links.serving.explain import reasons


class Suggestions(NamedTuple):
    """E recommended links, as the columns of a table.

    Attributes:
        ranks: Each link's position in its list, counted from 1.
        via: If requested, the neighbours that explain each link, `[E, k]`, from `explain.reasons`.
    """

    sources: Tensor
    targets: Tensor
    ranks: Tensor
    scores: Tensor
    via: Tensor | None = None


def for_each(
    predictor: LinkPredictor, nodes: list[int] | None, k: int, repeats: bool
) -> Iterator[Suggestions]:
    """The k best links of each of `nodes`, or of every source, a block at a time."""
    k = min(k, len(predictor._fitted().problem.targets))
    for block, scores, index in predictor._lists(predictor._asked(nodes), k, None, None, repeats):
        rows, places = (index >= 0).nonzero().t()
        yield Suggestions(block[rows], index[rows, places], places + 1, scores[rows, places])


def overall(predictor: LinkPredictor, k: int, repeats: bool) -> Suggestions:
    """The k best links of the whole graph. An undirected one is listed once."""
    keys, scores, problem = [], [], predictor._fitted().problem
    for found in for_each(predictor, None, k, repeats):
        ends = torch.stack(found[:2])
        ends = ends.sort(0).values if problem.symmetric else ends
        best = found.scores.argsort(descending=True, stable=True)[: 2 * k]
        keys += (ends[0] << 32 | ends[1])[best].tolist()
        scores += found.scores[best].tolist()
    distinct = dict(zip(keys, scores, strict=True))
    chosen = sorted(distinct, key=distinct.__getitem__, reverse=True)[:k]
    pairs = problem.links.new_tensor(chosen)
    ranks = torch.arange(1, len(chosen) + 1, device=problem.device)
    values = pairs.new_tensor([distinct[key] for key in chosen], dtype=torch.float32)
    return Suggestions(pairs >> 32, pairs & 0xFFFFFFFF, ranks, values)


def explained(predictor: LinkPredictor, found: Suggestions, k: int) -> Suggestions:
    """Fill in `via` with up to k neighbours that explain each link."""
    return found._replace(via=reasons(predictor._fitted(), found.sources, found.targets, k))
