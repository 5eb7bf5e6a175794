"""Carrying a fit's edge weights over to newer edges that come without any."""

import warnings
from dataclasses import replace

import torch
from torch import Tensor

from hashgnn.links.graph.problem import Problem


def with_former_weights(new: Problem, old: Problem) -> Problem:
    """Give weights to a newer graph that has none, if the fitted graph had them.

    A fitted link keeps its weight, even a weight of 0, and any other link gets the median. With
    times, two links are the same only if both their pair and their time are.
    """
    if old.weights is None or new.weights is not None or not len(old.weights):
        return new
    times = None
    if old.times is not None and new.times is not None:
        times = torch.cat([old.times, new.times]).unique(return_inverse=True)[1].to(new.device)
    pairs = _pair_keys(new, new.links)
    keys = torch.cat([_pair_keys(old, old.links), pairs]).unique(return_inverse=True)[1]
    if times is not None:
        keys = (times << 32 | keys).unique(return_inverse=True)[1]
    had, has = keys.tensor_split([len(old.weights)])
    weights = old.weights.new_full((len(keys),), -1).index_put_((had,), old.weights)[has]
    zero = (weights < 0) & torch.isin(pairs, _pair_keys(old, old.refused()))
    weights = weights[~zero]
    if unknown := int((weights < 0).sum()):
        median = old.weights.sort().values[len(old.weights) // 2]
        weights = torch.where(weights < 0, median, weights)
        warnings.warn(
            f"The predictor was fitted with weights, and {unknown:,} of these edges are new and "
            f"have none, so they get the median, {float(median):g}. Pass edge_weight to choose.",
            stacklevel=2,
        )
    return replace(
        new,
        links=new.links[:, ~zero],
        weights=weights,
        times=None if new.times is None else new.times[~zero.to("cpu")],
        zero_pairs=new.links[:, zero] if zero.any() else new.zero_pairs,
    )


def _pair_keys(problem: Problem, pairs: Tensor) -> Tensor:
    """An integer key for each pair, which does not change when nodes are added."""
    u, v = pairs.sort(0).values if problem.symmetric else pairs
    return u << 32 | v - problem.targets.start
