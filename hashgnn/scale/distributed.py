"""Sketching on many processes, through torch.distributed."""

from dataclasses import dataclass
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch.distributed import ProcessGroup

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import BackendError, InputError
from hashgnn.core.hashing import derive_seed
from hashgnn.core.sets import Sets, offsets
from hashgnn.inputs.graph import Graph
from hashgnn.methods.stack import SketchStack
from hashgnn.scale.block import admit, settle
from hashgnn.scale.budget import parse_size
from hashgnn.scale.ranks import Ranks
from hashgnn.scale.rows import FeatureRows
from hashgnn.scale.shared import SharedRunner
from hashgnn.storage.atomic import PathLike

_EDGES_PER_ROW = 256  # For load balancing: a node's message and update cost this many edges.


@dataclass(frozen=True, eq=False)
class Shard:
    """One rank's rows of a sketch, as `sketch_distributed` returns them.

    Attributes:
        sketch: The rows from `start` up to `stop`, `[stop - start, width]`.
        start: The first node of this rank.
        stop: The first node of the next rank, or N on the last.
        bytes_sent: The bytes of messages that this rank sent to others, over all layers.

    Examples:
        >>> import torch.distributed as dist
        >>> dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
        >>> x, edge_index = torch.eye(3), torch.tensor([[0, 1], [1, 2]])
        >>> shard = hashgnn.sketch_distributed(hashgnn.HashGNN(dim=32), x, edge_index)
        >>> shard.start, shard.stop, shard.sketch.shape  # The only rank has all the rows.
        (0, 3, torch.Size([3, 32]))
        >>> dist.destroy_process_group()
    """

    sketch: Tensor
    start: int
    stop: int
    bytes_sent: int
    _sizes: list[int]
    _group: Any
    _device: torch.device | None = None

    def gather(self, dst: int | None = 0) -> Tensor | None:
        """Collect the whole sketch. Every rank of the group must call this.

        Args:
            dst: The rank of the group that receives it, or None for all ranks.

        Returns:
            The sketch `[N, width]` on the receiving ranks, and None on the others.
        """
        ranks, whole = Ranks(self._group, self._device or self.sketch.device), None
        own = self.sketch.to(ranks.device).contiguous()
        for target in range(ranks.world) if dst is None else [dst]:
            sent = [len(own) * (other == target) for other in range(ranks.world)]
            found = ranks.exchange(own, sent, [n * (ranks.rank == target) for n in self._sizes])
            whole = found if ranks.rank == target else whole
        return whole


@eager
def sketch_distributed(
    model: SketchStack,
    x: Tensor | None,
    edge_index: Tensor | Graph,
    edge_weight: Tensor | None = None,
    *,
    num_nodes: int | None = None,
    sharded: bool = False,
    device: torch.device | str | None = None,
    group: ProcessGroup | None = None,
    max_memory: int | str | None = None,
    scratch: PathLike | None = None,
) -> Shard:
    """Compute the same sketch as `model(x, edge_index)` across the ranks of a process group.

    Every rank must call this. Each owns a range of nodes, and computes their messages and updates.
    To aggregate, each rank either takes a share of the message columns of all nodes, or receives
    the messages of its own nodes' neighbours (a halo exchange), whichever takes fewer bytes.

    Args:
        model: A node method, or any `SketchStack` whose layers treat each row on its own.
        x: The features of all nodes. It may stay on the CPU; only this rank's rows are used.
        edge_index: The whole graph, the same on every rank; it may stay on the CPU too.
        edge_weight: As for the model.
        num_nodes: N. It is needed if `sharded` and `x` is None.
        sharded: If True, each rank passes any part of the edges instead of the whole graph. Each
            edge is then sent to the rank that owns its target node.
        device: Where to compute; by default that of the inputs. NCCL needs this rank's GPU.
            With gloo, a GPU's messages pass through the host.
        group: The process group. By default all ranks.
        max_memory: A budget for each rank, as in `sketch_in_blocks`. The shard is then on the CPU.
        scratch: As in `sketch_in_blocks`.

    Returns:
        This rank's `Shard`, whose `gather` gives the whole sketch `[N, width]`.

    Examples:
        >>> import torch.distributed as dist
        >>> dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
        >>> x, edge_index = torch.eye(3), torch.tensor([[0, 1], [1, 2]])
        >>> model = hashgnn.HashGNN(dim=32)
        >>> shard = hashgnn.sketch_distributed(model, x, edge_index)
        >>> torch.equal(shard.gather(), model(x, edge_index))
        True
        >>> dist.destroy_process_group()
    """
    if not dist.is_available() or not dist.is_initialized():
        raise BackendError("There is no process group; call torch.distributed.init_process_group.")
    budget = None if max_memory is None else parse_size(max_memory)
    x, graph = admit(model, x, edge_index, edge_weight, num_nodes, whole=not sharded)
    ranks, edges = Ranks(group, torch.device(device or graph.device)), graph.senders
    _check_agreement(
        ranks, repr(model), len(edges), edges.weights is None, sharded or graph.num_edges
    )

    if not sharded:
        model, graph = model._for_graph(x, graph)
        edges = graph.senders
    degree = edges.sizes().to(ranks.device)
    degree = ranks.total(degree) if sharded else degree
    load = offsets(degree + _EDGES_PER_ROW)
    bounds = torch.searchsorted(
        load, load[-1] * torch.arange(ranks.world + 1, device=ranks.device) // ranks.world
    )
    start, stop = bounds[ranks.rank : ranks.rank + 2].tolist()
    own = _collect(ranks, edges, bounds) if sharded else edges.between(start, stop)
    if model._two_way and sharded:
        receivers = _collect(ranks, ops.transpose(edges, len(edges)), bounds)
        model = model._for_shards(x, graph, directed=ranks.sum(not own.equals(receivers)) > 0)
        own = model._two_way_rows(own, receivers, torch.arange(start, stop, device=ranks.device))
    if sharded:  # Several ranks may have listed one edge, so the degrees are only now known.
        degree = ranks.everyones(own.sizes())
    model, x = settle(model, x, degree)
    runner = SharedRunner(ranks, own, None if sharded else edges, bounds.tolist(), budget, scratch)
    sketch = runner.share(model, FeatureRows(x))
    return Shard(sketch, start, stop, runner.bytes_sent, runner.sizes, group, ranks.device)


def _check_agreement(ranks: Ranks, *facts: Any) -> None:
    """Raise an error on every rank unless all of them pass the same `facts`."""
    digest = derive_seed(0, facts) >> 2
    if {*ranks.counts([digest] * ranks.world)} != {digest}:
        raise InputError(
            f"The ranks differ in their model, nodes, weights or edges; this one has {facts}. "
            "Give all the same, and pass sharded=True and num_nodes if each has its own edges."
        )


def _collect(ranks: Ranks, edges: Sets, bounds: Tensor) -> Sets:
    """Send each edge to the rank that owns its target, and return this rank's CSR rows."""
    edges = edges.to(ranks.device)
    sent = edges.ptr[bounds].diff().tolist()
    received, (start, stop) = ranks.counts(sent), bounds[ranks.rank : ranks.rank + 2].tolist()
    rows, ids = (ranks.exchange(part, sent, received) for part in (edges.rows(), edges.ids))
    weights = None if edges.weights is None else ranks.exchange(edges.weights, sent, received)
    return ops.compress(rows - start, ids.long(), weights, stop - start)
