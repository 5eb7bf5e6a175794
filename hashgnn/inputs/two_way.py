"""The graph that the float embeddings walk on, in which every edge is heard at both ends."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets, offsets

# An edge both ways keeps its weight. A one-way edge counts triple at its receiver, so that a node's
# senders and its receivers both leave a mark, and not the same one.
_SHARES = 3 / 4, 1 / 4


def two_way_rows(senders: Sets, receivers: Sets, nodes: Tensor) -> Sets:
    """Whom each of `nodes` hears, given who sends to it and whom it sends to, in ascending order.

    A node with no edges hears itself.
    """
    heard = senders if senders.equals(receivers) else ops.add_sets(senders, receivers, *_SHARES)
    alone = heard.sizes() == 0
    if not alone.any():
        return heard
    return ops.add_sets(heard, Sets(offsets(alone.long()), nodes[alone].to(torch.int32)), 1, 1)
