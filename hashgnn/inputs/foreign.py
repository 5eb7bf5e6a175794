"""Edges as NumPy, SciPy, networkx and PyG's `TemporalData` hold them."""

import numbers
from typing import Any

import numpy as np
import torch

from hashgnn.inputs.features import from_numpy, from_scipy


def as_edges(edges: Any, beside: Any = None) -> Any:
    """A tensor, on the device of `beside` if that has one. Any other form passes unchanged.

    Entry (i, j) of a matrix is an edge from i to j. A networkx graph's weights are not used.
    """
    if hasattr(edges, "is_multigraph"):
        found = _from_networkx(edges)
    elif is_temporal(edges):
        found = edges.edge_index
    elif hasattr(edges, "tocoo") and edges.ndim == 2:
        found = from_scipy(edges.T).to_sparse_coo()
    elif isinstance(edges, np.ndarray) and edges.dtype.kind in "biuf":
        square = edges.ndim == 2 and len(edges) == edges.shape[1] > 2
        found = from_numpy(edges.T).to_sparse() if square else from_numpy(edges)
    else:
        return edges
    return found.to(beside.device) if isinstance(beside, torch.Tensor) else found


def is_temporal(value: Any) -> bool:
    """Whether it is a PyG `TemporalData`, which is told without importing PyG."""
    return hasattr(type(value), "num_events")


def as_values(values: Any, beside: Any) -> Any:
    """Likewise for a NumPy vector with an entry for each node or edge."""
    return as_edges(values, beside) if getattr(values, "ndim", 0) == 1 else values


def _from_networkx(graph: Any) -> torch.Tensor:
    """Nodes 0 to N - 1 keep their numbers. Any others are numbered in the graph's order."""
    numbered = all(
        isinstance(node, numbers.Integral) and 0 <= int(node) < len(graph) for node in graph
    )
    place = {node: int(node) if numbered else i for i, node in enumerate(graph)}
    heard = [(place[v], place[u]) for u, others in graph.adjacency() for v in others]
    pairs = torch.tensor(heard, dtype=torch.int64, device="cpu").view(-1, 2).t()
    ones, shape = torch.ones_like(pairs[0], dtype=torch.float32), (len(graph),) * 2
    return torch.sparse_coo_tensor(pairs, ones, shape, device="cpu", check_invariants=False)
