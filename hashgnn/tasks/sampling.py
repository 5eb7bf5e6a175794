"""Listing a graph's links as NumPy arrays, and sampling negatives to rank them against."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from hashgnn.inputs.graph import Graph


def distinct_links(graph: Graph, directed: bool) -> tuple[NDArray[Any], NDArray[Any] | None]:
    """Each edge once, in a canonical order and on the host, with its weight."""
    pairs = graph.edge_index.numpy(force=True)
    if not directed:
        pairs = np.stack([pairs.min(0), pairs.max(0)])
    _, first = np.unique(pairs[0] << 32 | pairs[1], return_index=True)
    weights = graph.edge_weight
    return pairs[:, first], None if weights is None else weights.numpy(force=True)[first]


def graph_of(
    pairs: NDArray[Any], weights: NDArray[Any] | None, like: Graph, directed: bool
) -> Graph:
    """The inverse of `distinct_links`, with the nodes and device of `like`."""
    if not directed:
        mirrored = pairs[0] != pairs[1]
        pairs = np.concatenate([pairs, pairs[::-1, mirrored]], axis=1)
        weights = None if weights is None else np.concatenate([weights, weights[mirrored]])
    values = None if weights is None else torch.from_numpy(weights).to(like.device)
    return Graph(torch.from_numpy(pairs).to(like.device), values, num_nodes=like.num_nodes)


def sample_non_edges(
    edges: NDArray[Any], num_nodes: int, count: int, rng: np.random.Generator
) -> NDArray[Any]:
    """Sample `[2, count]` distinct pairs that are neither self loops nor edges in either direction.

    If there are fewer such pairs than `count`, all of them are returned.
    """
    low, high = edges.min(0), edges.max(0)
    taken = np.unique((high * (high - 1) // 2 + low)[low != high])
    drawn = sample_free(taken, num_nodes * (num_nodes - 1) // 2, count, rng)
    high = ((1 + np.sqrt(1 + 8.0 * drawn)) // 2).astype(np.int64)
    high -= high * (high - 1) // 2 > drawn  # The square root may have rounded up.
    pairs = np.stack([drawn - high * (high - 1) // 2, high])
    return np.where(rng.random(len(drawn)) < 0.5, pairs, pairs[::-1])


def sample_free(taken: NDArray[Any], total: int, count: int, rng: np.random.Generator) -> Any:
    """Sample up to `count` distinct integers below `total` that are not in the sorted `taken`.

    They are drawn from the gaps, with no rejection, so a nearly complete graph is no slower.
    """
    free = total - len(taken)
    drawn = rng.choice(free, min(count, free), replace=False)
    return drawn + np.searchsorted(taken - np.arange(len(taken)), drawn, side="right")
