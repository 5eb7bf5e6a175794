"""Conversion of edges from NumPy, SciPy, networkx and PyG's `TemporalData` to tensors."""

import numbers
from typing import Any

import numpy as np
import torch

from hashgnn.inputs.features import from_numpy, from_scipy


def as_edges(edges: Any, beside: Any = None) -> Any:
    """Convert edges from another library to a tensor. Any other value passes unchanged.

    The result is on the device of `beside`, if that is a tensor. Entry (i, j) of a NumPy or SciPy
    adjacency matrix is an edge from i to j, so it is transposed to the `adj_t` layout. A networkx
    graph's weights are not used.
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
    """Whether `value` is a PyG `TemporalData`. The test does not import PyG."""
    return hasattr(type(value), "num_events")


def as_values(values: Any, beside: Any) -> Any:
    """Convert a NumPy vector of per-node or per-edge values to a tensor, as `as_edges` does."""
    return as_edges(values, beside) if getattr(values, "ndim", 0) == 1 else values


def _from_networkx(graph: Any) -> torch.Tensor:
    """The sparse adjacency of a networkx graph, with a row per target node.

    Nodes that are exactly 0 to N - 1 keep their numbers. Otherwise all are numbered in the graph's
    order.
    """
    numbered = all(
        isinstance(node, numbers.Integral) and 0 <= int(node) < len(graph) for node in graph
    )
    place = {node: int(node) if numbered else i for i, node in enumerate(graph)}
    received = [(place[v], place[u]) for u, others in graph.adjacency() for v in others]
    pairs = torch.tensor(received, dtype=torch.int64, device="cpu").view(-1, 2).t()
    ones, shape = torch.ones_like(pairs[0], dtype=torch.float32), (len(graph),) * 2
    return torch.sparse_coo_tensor(pairs, ones, shape, device="cpu", check_invariants=False)
