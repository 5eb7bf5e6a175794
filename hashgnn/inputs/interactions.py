"""A container for bipartite or timestamped edges, which a `Graph` cannot hold."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Interactions:
    """A list of edges that may be bipartite (users and items), or have timestamps, or both.

    `LinkPredictor` takes it in the place of `edge_index`.

    Attributes:
        edge_index: int64 `[2, M]`, the source and target of each edge. A pair may repeat.
        num_nodes: The number of nodes. For a bipartite graph it is the pair (users, items), and
            each side is numbered from 0.
        edge_weight: The weight of each edge, `[M]`, or None.
        edge_time: The timestamp of each edge, `[M]` on the CPU, or None.

    Examples:
        >>> pairs = torch.tensor([[0, 0, 1], [2, 0, 2]])  # Two users and three items.
        >>> days = torch.tensor([1, 2, 5])
        >>> log = hashgnn.tasks.Interactions(pairs, (2, 3), edge_time=days)
        >>> log.edge_index[:, log.edge_time < 5].tolist()
        [[0, 0], [2, 0]]
    """

    edge_index: Tensor
    num_nodes: int | tuple[int, int]
    edge_weight: Tensor | None = None
    edge_time: Tensor | None = None
    # Pairs of weight 0 that a split has taken out of `edge_index`. They are never recommended.
    _zero_pairs: Tensor | None = field(default=None, repr=False, kw_only=True)

    @property
    def device(self) -> torch.device:
        """The device that holds `edge_index`."""
        return self.edge_index.device

    def to(self, device: torch.device | str) -> "Interactions":
        """Return these edges on `device`. `edge_time` stays on the CPU."""
        edges, weights, zeros = (
            None if part is None else part.to(device)
            for part in (self.edge_index, self.edge_weight, self._zero_pairs)
        )
        assert edges is not None
        return replace(self, edge_index=edges, edge_weight=weights, _zero_pairs=zeros)


def selected(edges: Interactions, mask: Tensor) -> Interactions:
    """The edges for which `mask` is True."""
    here = mask.to(edges.device)
    return Interactions(
        edges.edge_index[:, here],
        edges.num_nodes,
        None if edges.edge_weight is None else edges.edge_weight[here],
        None if edges.edge_time is None else edges.edge_time[mask.to("cpu")],
        _zero_pairs=edges._zero_pairs,
    )
