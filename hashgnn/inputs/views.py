"""The protocols through which a layer sees a whole `Graph`, or a block of one."""

from typing import Protocol, Self

import torch
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.inputs.adjacency import Relation


class Nodes(Protocol):
    """The view of a graph that a layer's `initialize` gets: node ids and degrees, but no edges.

    Attributes:
        is_part: Whether these are only some nodes of the graph that is being sketched.
    """

    num_nodes: int
    is_part: bool
    batch: Tensor | None
    n_id: Tensor | None

    @property
    def device(self) -> torch.device: ...

    @property
    def ids(self) -> Tensor: ...

    def degree(self) -> Tensor: ...


class Edges(Nodes, Protocol):
    """The view of a graph that a layer's `aggregate` gets: the nodes and their incoming edges.

    Attributes:
        senders: Row i lists the source nodes of the edges into node i, with the edges' weights. In
            a block, only the first nodes receive messages, and only they have a row.
        relations: The same edges grouped by type, if they have types.
        transition: `senders`, with each row's weights scaled to sum to 1.
    """

    senders: Sets
    relations: list[Relation] | None

    @property
    def transition(self) -> Sets: ...

    def with_self_loops(self) -> Self: ...
