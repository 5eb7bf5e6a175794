"""`Interactions`: the edges that a `Graph` cannot hold."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Interactions:
    """Edges between two node sets, or with times. `LinkPredictor` takes them as `edge_index`.

    Attributes:
        edge_index: int64 `[2, M]`. A pair may repeat.
        num_nodes: N; or (users, items), each numbered from 0.
        edge_weight: `[M]`, or None.
        edge_time: `[M]`, on the CPU; or None.
    """

    edge_index: Tensor
    num_nodes: int | tuple[int, int]
    edge_weight: Tensor | None = None
    edge_time: Tensor | None = None
    # Pairs of weight 0 that a split has taken out of `edge_index`. They are never recommended.
    _zero_pairs: Tensor | None = field(default=None, repr=False, kw_only=True)

    @property
    def device(self) -> torch.device:
        """Where the edges are."""
        return self.edge_index.device

    def to(self, device: torch.device | str) -> "Interactions":
        """These edges on another device."""
        edges, weights, zeros = (
            None if part is None else part.to(device)
            for part in (self.edge_index, self.edge_weight, self._zero_pairs)
        )
        assert edges is not None
        return replace(self, edge_index=edges, edge_weight=weights, _zero_pairs=zeros)


def selected(edges: Interactions, mask: Tensor) -> Interactions:
    here = mask.to(edges.device)
    return Interactions(
        edges.edge_index[:, here],
        edges.num_nodes,
        None if edges.edge_weight is None else edges.edge_weight[here],
        None if edges.edge_time is None else edges.edge_time[mask.to("cpu")],
        _zero_pairs=edges._zero_pairs,
    )
