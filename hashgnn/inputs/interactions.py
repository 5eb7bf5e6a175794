"""`Interactions`: the edges that a `Graph` cannot hold."""

from dataclasses import dataclass, replace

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

    @property
    def device(self) -> torch.device:
        """Where the edges are."""
        return self.edge_index.device

    def to(self, device: torch.device | str) -> "Interactions":
        """These edges on another device."""
        weights = None if self.edge_weight is None else self.edge_weight.to(device)
        return replace(self, edge_index=self.edge_index.to(device), edge_weight=weights)


def selected(edges: Interactions, mask: Tensor) -> Interactions:
    here = mask.to(edges.device)
    return Interactions(
        edges.edge_index[:, here],
        edges.num_nodes,
        None if edges.edge_weight is None else edges.edge_weight[here],
        None if edges.edge_time is None else edges.edge_time[mask.to("cpu")],
    )
