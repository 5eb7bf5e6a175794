"""Holding edges out, and drawing the non-edges to rank them against."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import generator
from hashgnn.inputs.arguments import check_float, check_seed
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.links.folds import distinct_links, graph_of, sample_non_edges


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
    rng = generator(check_seed(seed), "split")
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
