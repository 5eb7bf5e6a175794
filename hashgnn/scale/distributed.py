"""Sketching on many processes, through torch.distributed."""

import math
from dataclasses import dataclass
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import BackendError, InputError
from hashgnn.core.hashing import derive_seed
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets, offsets
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.two_way import two_way_rows
from hashgnn.methods.stack import SketchStack
from hashgnn.scale.block import Block, SomeNodes, admit, advance, join, settle
from hashgnn.scale.rows import FeatureRows, map_state, moved

_PART_FLOATS = 2**26  # In one table of a rank, for methods that can work on some columns at a time.


@dataclass(frozen=True, eq=False)
class Shard:
    """One rank's rows of a sketch.

    Attributes:
        sketch: The rows from `start` up to `stop`, `[stop - start, width]`.
        start: The first node of this rank.
        stop: The first node of the next.
        bytes_sent: Of messages to other ranks, over all layers.
    """

    sketch: Tensor
    start: int
    stop: int
    bytes_sent: int
    _sizes: list[int]
    _group: Any

    def gather(self, dst: int | None = 0) -> Tensor | None:
        """The whole sketch on rank `dst` of the group, or on all for None. All must call it."""
        rank, whole = dist.get_rank(self._group), None
        for target in range(len(self._sizes)) if dst is None else [dst]:
            sent = [len(self.sketch) * (other == target) for other in range(len(self._sizes))]
            found = _exchange(
                self.sketch, sent, [n * (rank == target) for n in self._sizes], self._group
            )
            whole = found if rank == target else whole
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
    group: Any = None,
) -> Shard:
    """The sketch that `model` gives, shared among the ranks of a process group. All must call it.

    Each rank takes a range of nodes with their edges, balanced by edge count. In each layer it
    sends another rank only the messages that the other's edges need.

    Args:
        model: A node method, or any `SketchStack` whose layers treat each row on its own.
        x: The features of all nodes. It may stay on the CPU; only this rank's rows are used.
        edge_index: The whole graph, the same on every rank; it may stay on the CPU too.
        edge_weight: As for the model.
        num_nodes: N. It is needed if `sharded` and `x` is None.
        sharded: Each rank passes any part of the edges instead, and they are sent to their owners.
        device: Where to compute: the CPU for gloo, this rank's GPU for NCCL. By default that of
            the inputs.
        group: By default all ranks.

    Returns:
        This rank's `Shard`, whose `gather` gives the whole sketch `[N, width]`.
    """
    share = Share(model, x, edge_index, edge_weight, num_nodes, sharded, device, group)
    return share.run()


class Share:
    """What one rank keeps. Once it is built, the inputs can be dropped."""

    def __init__(
        self,
        model: SketchStack,
        x: Any,
        edge_index: Any,
        edge_weight: Any = None,
        num_nodes: int | None = None,
        sharded: bool = False,
        device: Any = None,
        group: Any = None,
    ) -> None:
        if not dist.is_available() or not dist.is_initialized():
            raise BackendError(
                "There is no process group; call torch.distributed.init_process_group."
            )
        x, graph = admit(model, x, edge_index, edge_weight, num_nodes)
        self.device, self.group = torch.device(device or graph.device), group
        rank, world = dist.get_rank(group), dist.get_world_size(group)
        edges = graph.senders
        self._check_agreement(
            repr(model), len(edges), edges.weights is None, sharded or graph.num_edges
        )

        if model._two_way and not sharded:
            edges = graph.two_way().senders
        degree = edges.sizes().to(self.device)
        if sharded:
            dist.all_reduce(degree, group=group)
        load = offsets(degree + 1)
        bounds = torch.searchsorted(
            load, load[-1] * torch.arange(world + 1, device=self.device) // world
        )
        self.sizes = bounds.diff().tolist()
        (self.start, self.stop) = bounds[rank : rank + 2].tolist()
        self.nodes = torch.arange(self.start, self.stop, device=self.device)
        own = (
            self._collect(edges, bounds)
            if sharded
            else edges.between(self.start, self.stop).to(self.device)
        )
        if model._two_way and sharded:
            receivers = self._collect(ops.transpose(edges, len(edges)), bounds)
            own = two_way_rows(own, receivers, self.nodes)
        own = Sets(own.ptr, own.ids, None if own.weights is None else own.weights.clone())
        self.block = Block(self.nodes, own)
        if sharded:  # Ranks may have listed an edge twice, so the degrees are only now known.
            degree.zero_()[self.start : self.stop] = own.sizes()
            dist.all_reduce(degree, group=group)
        self.model, x = settle(model, x, degree)
        self.x = moved(FeatureRows(x).take(slice(self.start, self.stop)), self.device)

        self.wanted = torch.searchsorted(self.block.halo, bounds).diff().tolist()
        self.asked = self._counts(self.wanted)
        self.exports = _exchange(self.block.halo, self.wanted, self.asked, group) - self.start

    def run(self) -> Shard:
        pieces, bytes_sent = [], 0

        def halo(messages: Tensor) -> Tensor:
            nonlocal bytes_sent
            outgoing = messages.index_select(0, self.exports)
            bytes_sent += outgoing.nbytes
            return _exchange(outgoing, self.asked, self.wanted, self.group)

        for part in self.model._column_parts(_PART_FLOATS // max(1, sum(self.sizes))):
            h = part.layers[0].initialize(self.x, SomeNodes(self.nodes, self.block.degree()))
            for layer in track(part.layers, "layers"):
                messages = layer.message(h)
                messages = join(messages, map_state(halo, messages))
                h = advance(layer, h, messages, self.block)
                if (total := layer.sum_rows(h)) is not None:
                    h = layer.use_sum(map_state(self._added_up, total))(h)
            pieces.append(part.layers[-1].readout(h))
        sketch = pieces[0] if len(pieces) == 1 else torch.cat(pieces, dim=1)
        return Shard(sketch, self.start, self.stop, bytes_sent, self.sizes, self.group)

    def _added_up(self, part: Tensor) -> Tensor:
        total = part.clone(memory_format=torch.contiguous_format)
        dist.all_reduce(total, group=self.group)
        return total

    def _check_agreement(self, *facts: Any) -> None:
        digest = derive_seed(0, facts) >> 2
        extremes = torch.tensor([digest, -digest], device=self.device)
        dist.all_reduce(extremes, dist.ReduceOp.MAX, self.group)
        if extremes.sum() != 0:
            raise InputError(
                f"The ranks differ in their model, nodes, weights or edges; this one has {facts}. "
                "Give all the same, and pass sharded=True and num_nodes if each has its own edges."
            )

    def _counts(self, sent: list[int]) -> list[int]:
        """How many rows each rank will send here."""
        ones = [1] * len(sent)
        return _exchange(torch.tensor(sent, device=self.device), ones, ones, self.group).tolist()

    def _collect(self, edges: Sets, bounds: Tensor) -> Sets:
        """Send each edge to the rank of its receiver."""
        edges = edges.to(self.device)
        sent = edges.ptr[bounds].diff().tolist()
        received = self._counts(sent)
        rows, ids, weights = (
            None if part is None else _exchange(part, sent, received, self.group)
            for part in (edges.rows(), edges.ids, edges.weights)
        )
        assert rows is not None
        assert ids is not None
        return ops.compress(rows - self.start, ids.long(), weights, len(self.nodes))


def _exchange(rows: Tensor, sent: list[int], received: list[int], group: Any) -> Tensor:
    """Send `sent[r]` rows to each rank r, and return those received, ordered by rank."""
    out = rows.new_empty(sum(received), *rows.shape[1:])
    if math.prod(rows.shape[1:]):
        dist.all_to_all_single(out, rows[: sum(sent)].contiguous(), received, sent, group)
    return out
