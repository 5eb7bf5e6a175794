"""Making every edge carry messages in both directions, as the float embeddings need."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, offsets

# The factors on a node's incoming and outgoing edges. They sum to 1, so an undirected edge keeps
# its weight. They differ so that an embedding can tell in-neighbours from out-neighbours.
_SHARES = 3 / 4, 1 / 4


def two_way_rows(senders: Sets, receivers: Sets, nodes: Tensor) -> Sets:
    """For each of `nodes`, the weighted neighbours whose messages it aggregates.

    `senders` holds each node's in-neighbours and `receivers` its out-neighbours, in ascending
    order. An isolated node gets a self loop.
    """
    received = senders if senders.equals(receivers) else ops.add_sets(senders, receivers, *_SHARES)
    alone = received.sizes() == 0
    if not alone.any():
        return received
    return ops.add_sets(received, Sets(offsets(alone.long()), nodes[alone].to(torch.int32)), 1, 1)
