"""Holding edges out, and drawing the non-edges to rank them against."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import derive_seed
from hashgnn.inputs.arguments import check_float, check_seed
from hashgnn.inputs.graph import Graph, as_graph


class Links(NamedTuple):
    """Pairs to rank.

    Attributes:
        positive: True links, int64 `[2, P]`.
        negative: Non-links, int64 `[2, M]`; or `[2, P, M]` if each true link has its own.
    """

    positive: Tensor
    negative: Tensor


@dataclass(frozen=True)
class LinkSplit:
    """A link-prediction problem.

    Attributes:
        train: The edges that a method may see.
        valid: Pairs for choosing settings. It may be empty.
        test: Pairs `[2, P]` for the reported score.
        directed: If false, `train` holds each edge both ways and the pairs hold it once.
    """

    train: Graph
    valid: Links
    test: Links
    directed: bool = False


def generator(seed: int, *salt: int | str) -> np.random.Generator:
    """A random stream of its own for each purpose."""
    return np.random.default_rng(derive_seed(check_seed(seed), salt))


def split_links(
    edge_index: Tensor | Graph,
    edge_weight: Tensor | None = None,
    *,
    num_nodes: int | None = None,
    valid: float = 0.1,
    test: float = 0.2,
    directed: bool = False,
    seed: int = 0,
) -> LinkSplit:
    """Hold out random edges, and draw as many non-edges.

    No negative is an edge, in either direction, and none repeats within or across the parts.
    Self loops stay in the training graph. The order of the edges does not matter.

    Args:
        edge_index: `[2, E]`. Unless `directed`, an edge may be listed one way or both.
        edge_weight: `[E]`; the training graph keeps it.
        num_nodes: N.
        valid: The share of edges to hold out for validation.
        test: The share to hold out for testing.
        directed: Whether (u, v) and (v, u) are different edges.
        seed: Chooses the split.
    """
    graph = as_graph(None, edge_index, edge_weight, num_nodes=num_nodes)
    pairs, weights = distinct_links(graph, directed)
    rng = generator(seed, "split")
    order = rng.permutation(np.flatnonzero(pairs[0] != pairs[1]))
    shares = check_float("test", test, 0, 1), check_float("valid", valid, 0, 1)
    tested, validated = (max(round(share * len(order)), int(share > 0)) for share in shares)
    held = tested + validated
    if held >= len(order):
        raise InputError(
            f"Holding out {held} of {len(order)} edges leaves none to learn from; "
            "hold out a smaller share, or use a larger graph."
        )
    negatives = sample_non_edges(pairs, graph.num_nodes, held, rng)
    cut = negatives.shape[1] * tested // max(1, held)
    if tested and not cut:
        raise InputError("The graph is complete or nearly so; there are no non-edges to rank.")
    kept = np.delete(np.arange(pairs.shape[1]), order[:held])

    def links(positive: NDArray[Any], negative: NDArray[Any]) -> Links:
        return Links(
            *(torch.from_numpy(p).to(graph.device) for p in (pairs[:, positive], negative))
        )

    return LinkSplit(
        graph_of(pairs[:, kept], None if weights is None else weights[kept], graph, directed),
        links(order[tested:held], negatives[:, cut:]),
        links(order[:tested], negatives[:, :cut]),
        directed,
    )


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


def make_folds(count: int, folds: int, rng: np.random.Generator) -> list[NDArray[Any]]:
    """The numbers below `count` in at most `folds` random parts of near-equal size."""
    return np.array_split(rng.permutation(count), max(1, min(folds, count)))


def sample_non_edges(
    edges: NDArray[Any], num_nodes: int, count: int, rng: np.random.Generator
) -> NDArray[Any]:
    """`[2, count]` distinct pairs that are no edge either way and no loop; all, if there are fewer.

    Unordered pairs are numbered, and numbers are drawn from the gaps between the edges' numbers. So
    there is no rejection, and a nearly complete graph is no slower.
    """
    low, high = edges.min(0), edges.max(0)
    taken = np.unique((high * (high - 1) // 2 + low)[low != high])
    free = num_nodes * (num_nodes - 1) // 2 - len(taken)
    drawn = rng.choice(free, min(count, free), replace=False)
    drawn = drawn + np.searchsorted(taken - np.arange(len(taken)), drawn, side="right")
    high = ((1 + np.sqrt(1 + 8.0 * drawn)) // 2).astype(np.int64)
    high -= high * (high - 1) // 2 > drawn  # The square root may have rounded up.
    pairs = np.stack([drawn - high * (high - 1) // 2, high])
    return np.where(rng.random(len(drawn)) < 0.5, pairs, pairs[::-1])
