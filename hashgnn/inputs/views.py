"""All that a layer may know about a graph. A `Graph` offers it, and so does a part of one."""

from typing import Protocol, Self

import torch
from torch import Tensor

from hashgnn.core.sets import Sets
from hashgnn.inputs.adjacency import Relation


class Nodes(Protocol):
    """What `initialize` reads.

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
    """What `aggregate` reads.

    Attributes:
        senders: Row i lists the nodes that send to node i, with the edges' weights. In a block,
            only the first nodes are receivers and have a row.
        relations: The same edges by type, if they have types.
    """

    senders: Sets
    relations: list[Relation] | None

    @property
    def transition(self) -> Sets: ...

    def with_self_loops(self) -> Self: ...
