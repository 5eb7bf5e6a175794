"""`SGSketch`: node sketches of a stream of edges, in which older edges fade."""

from typing import Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import MAX_ID, Sets, offsets_of_sorted, places_in_rows
from hashgnn.inputs.arguments import check_float
from hashgnn.inputs.edges import check_pairs
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.tensors import MIN_WEIGHT, check_ids, check_same_device
from hashgnn.methods.nodesketch import NodeSketch
from hashgnn.scale.incremental import IncrementalSketch
from hashgnn.scale.rows import RaggedRows
from hashgnn.storage import container
from hashgnn.storage.atomic import PathLike


class SGSketch:
    """`NodeSketch` over a stream of undirected edges, in which older edges are gradually forgotten.

    From "Streaming Graph Embeddings via Incremental Neighborhood Sketching" (Yang et al., 2022).

    When (u, v) arrives, rows u and v of the weighted adjacency matrix are multiplied by
    `exp(-decay)`, and the weights of the edge and of both self loops are set to 1. The sketch
    always equals NodeSketch run afresh on `graph`, however the stream is cut into batches.

    Args:
        dim: As for `NodeSketch`.
        num_layers: As for `NodeSketch`.
        alpha: As for `NodeSketch`.
        decay: The rate at which a node's older edges fade with each new edge of its own.
        seed: Chooses the hashes.
        device: Where the state is kept. New edges must be on this device.

    Shapes:
        `update` takes edges `[2, E]`, and `sketch` is int32 `[N, dim]`.

    Examples:
        >>> stream = hashgnn.SGSketch(dim=32)
        >>> stream.update(torch.tensor([[0, 1], [1, 2]])).tolist()  # The recomputed nodes.
        [0, 1, 2]
        >>> stream.update(torch.tensor([[3], [4]])).tolist()
        [3, 4]
        >>> stream.sketch.shape
        torch.Size([5, 32])
    """

    def __init__(
        self,
        dim: int = 128,
        num_layers: int = 3,
        alpha: float = 0.01,
        decay: float = 0.01,
        *,
        seed: int = 0,
        device: torch.device | str = "cpu",
    ) -> None:
        self.decay = check_float("decay", decay)
        model = NodeSketch(dim, num_layers, alpha, seed=seed)
        self._settings = model.settings
        nothing = torch.empty(2, 0, dtype=torch.int64, device=device)
        self._live = IncrementalSketch(model, None, nothing, nothing[0].float())
        # Each edge's age: how often its weight has decayed. Unlike a running product of the
        # weights, a count accumulates no rounding error.
        self._ages = RaggedRows(self._live.graph.senders)

    @property
    def sketch(self) -> Tensor:
        """A copy of the current sketch, int32 `[N, dim]`, for nodes 0 to the largest seen."""
        return self._live.sketch

    @property
    def graph(self) -> Graph:
        """A copy of the current weighted graph."""
        return self._live.graph

    def rows(self, nodes: Tensor) -> Tensor:
        """The current sketch of some nodes, `[len(nodes), dim]`."""
        return self._live.rows(nodes)

    def update(self, edge_index: Tensor) -> Tensor:
        """Add edges `[2, E]` in their order of arrival, and return the recomputed nodes.

        List each undirected edge in one direction only. New nodes may appear in the edges.
        """
        pairs = check_pairs("edge_index", edge_index)
        check_same_device(sketch=self._ages.sizes, edge_index=pairs)
        self._grow(check_ids("edge_index", pairs, MAX_ID, "number the nodes from 0"))
        # One event for each distinct endpoint of an edge, sorted by node and then newest first.
        once = torch.stack([pairs[0] == pairs[0], pairs[0] != pairs[1]], dim=1).flatten()
        rows, others = (ends.t().flatten()[once].flip(0) for ends in (pairs, pairs.flip(0)))
        rows, order = rows.sort(stable=True)
        nodes, places, events = rows.unique_consecutive(return_inverse=True, return_counts=True)
        later = places_in_rows(rows).float()

        old = self._ages.take(nodes)
        entries = [old.rows() << 32 | old.ids, places << 32 | others[order], places << 32 | rows]
        ages = torch.cat([old.weights_or_ones() + events[old.rows()], later, later])
        entries, slots = torch.cat(entries).unique(return_inverse=True)
        ages = ages.new_full(entries.shape, torch.inf).scatter_reduce_(0, slots, ages, "amin")
        return self._set(
            nodes,
            Sets(offsets_of_sorted(entries >> 32, len(nodes)), (entries & MAX_ID).int(), ages),
        )

    def save(self, path: PathLike) -> None:
        """Store the settings and the graph, atomically. Loading recomputes the sketch."""
        ages, settings = self._ages.take(slice(self._live.num_nodes)), self._settings
        container.write(
            path,
            "stream sketch",
            container.sets_tensors("ages", ages),
            settings | {"decay": self.decay},
        )

    @classmethod
    def load(cls, path: PathLike, device: torch.device | str = "cpu") -> Self:
        """Resume from a file that `save` wrote."""
        tensors, settings = container.read(path, "stream sketch", device)
        stream, ages = cls(**settings, device=device), container.checked_sets(path, tensors, "ages")
        check_ids("The stored graph", ages.ids, len(ages), "the file is damaged")
        stream._grow(len(ages))
        stream._set(torch.arange(len(ages), device=device), ages)
        return stream

    def _grow(self, count: int) -> None:
        if count > self._live.num_nodes:
            self._live.add_nodes(count - self._live.num_nodes)
            self._ages.reserve(count)

    def _set(self, nodes: Tensor, ages: Sets) -> Tensor:
        """Store these nodes' edges and their ages, and recompute with the decayed weights."""
        exact = ages.weights_or_ones().to(ops.able(ages.device, "float64")).double()
        weights = (exact * -self.decay).exp().float().clamp_(min=MIN_WEIGHT).to(ages.device)
        self._ages.put(nodes, ages)
        return self._live._replace_rows(nodes, Sets(ages.ptr, ages.ids, weights))
