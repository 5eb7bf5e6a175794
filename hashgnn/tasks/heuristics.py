"""Exact neighbourhood heuristics. They ignore direction, weights and self loops, and use SciPy."""

import itertools
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from hashgnn.inputs.graph import Graph

HEURISTICS = ("common-neighbors", "adamic-adar", "resource-allocation")
_CHUNK = 2**24  # Neighbours gathered at a time.


class SimpleGraph:
    """`graph` as an undirected SciPy adjacency matrix, without weights or self loops."""

    def __init__(self, graph: Graph) -> None:
        u, v = graph.edge_index.numpy(force=True)
        shape, proper = (graph.num_nodes,) * 2, u != v
        half = scipy.sparse.csr_array((proper[proper], (u[proper], v[proper])), shape=shape)
        self.adjacency = (half + half.T).tocsr()
        self.degree = np.diff(self.adjacency.indptr).astype(np.int64)

    def worth(self) -> NDArray[np.float64]:
        """What each node adds to each of the `HEURISTICS` as a common neighbour, `[N, 3]`."""
        degree = np.maximum(self.degree, 2)  # Degree 1 matters only to a pair (u, u).
        return np.stack([np.ones(len(degree)), 1 / np.log(degree), 1 / degree], axis=1)

    def overlap(self, pairs: NDArray[Any]) -> NDArray[np.float32]:
        """The `HEURISTICS` of each pair, `[E, 3]`."""
        worth = self.worth()
        load = np.cumsum(self.degree[pairs].sum(0))
        cuts = np.searchsorted(load, np.arange(_CHUNK, load.max(initial=0), _CHUNK))
        out = np.empty((pairs.shape[1], 3), np.float32)
        for start, stop in itertools.pairwise([0, *cuts, len(out)]):
            u, v = pairs[:, start:stop]
            out[start:stop] = self.adjacency[u].multiply(self.adjacency[v]) @ worth
        return out
