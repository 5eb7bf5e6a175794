"""Sketching within a memory budget."""

import itertools
import math
import re
import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.memory import total_memory
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.stack import SketchStack
from hashgnn.scale.block import Block, SomeNodes, admit, advance, join, settle
from hashgnn.scale.rows import (
    DenseRows,
    FeatureRows,
    RaggedRows,
    leaves,
    map_state,
    moved,
    put,
    take,
)
from hashgnn.storage.atomic import PathLike
from hashgnn.storage.mapped import mapped_empty, windows

_COPIES = 5  # Of a receiver's row while it is updated.
_LEAST_TEMPORARIES = 2**20  # Finer chunks would save nothing beside the program itself.
_EDGE_BYTES = 64  # For renumbering a block's senders.


def parse_size(size: int | str) -> int:
    """Bytes, from a number or from text such as "8G" or "1.5 GiB". A kilobyte is 1024 bytes."""
    if not isinstance(size, str):
        return check_int("max_memory", size, 1, 2**62)
    found = re.fullmatch(r"(\d+\.?\d*) *(?:([kmgt])i?)?b?", size.strip().lower())
    count = int(float(found[1]) * 1024 ** " kmgt".index(found[2] or " ")) if found else 0
    if not count:
        raise InputError(f"max_memory is {size!r}; write a size such as 8G or 512M.")
    return count


@eager
def sketch_in_blocks(
    model: SketchStack,
    x: Tensor | None,
    edge_index: Tensor | Graph,
    edge_weight: Tensor | None = None,
    *,
    max_memory: int | str,
    num_nodes: int | None = None,
    device: torch.device | str | None = None,
    scratch: PathLike | None = None,
) -> Tensor:
    """The sketch that `model` gives, computed a block of rows at a time.

    States wait on the host, or in memory-mapped files if they are too large for that.

    Args:
        model: A node method, or any `SketchStack` whose layers treat each row on its own.
        x: As for the model, but it may stay on the CPU.
        edge_index: Likewise.
        edge_weight: Likewise.
        max_memory: What the work may take on `device` beyond the inputs and their CSR forms, in
            bytes or as text such as "8G". One node with all its neighbours' messages must fit.
        num_nodes: As for the model.
        device: Where to compute. By default that of the inputs.
        scratch: The folder for the files. By default the system's temporary folder.

    Returns:
        The sketch `[N, width]` on the CPU, in a memory-mapped file if it is large.
    """
    budget = parse_size(max_memory)
    x, graph = admit(model, x, edge_index, edge_weight, num_nodes)
    device, graph = torch.device(device or graph.device), graph.to("cpu")
    graph = graph.two_way() if model._two_way else graph
    model, x = settle(model, moved(x, "cpu"), graph.degree())
    work, features = _Work(graph, device, budget, scratch), FeatureRows(x)
    # Three tables are alive at a time. Parts as wide as this keep them in memory, if any can.
    parts = model._column_parts(work.host_share // (4 * max(1, work.count)))
    with ops.temporaries_within(max(budget // 4, _LEAST_TEMPORARIES)):
        if len(parts) == 1:
            return work.run(parts[0], features).data
        pieces = [work.run(part, features) for part in track(parts, "column blocks")]
    out = work.allocate(torch.cat([piece.data[:0] for piece in pieces], dim=1))
    for rows in windows(out.data):
        out.data[rows] = torch.cat([piece.data[rows] for piece in pieces], dim=1)
    return out.data


class _Work:
    """Half of the budget is for a block, and a quarter for the temporaries of primitives.

    On a CPU, the rest is for the tables that fit it.
    """

    def __init__(
        self, graph: Graph, device: torch.device, budget: int, scratch: PathLike | None
    ) -> None:
        self.edges = graph.senders
        self.count = graph.num_nodes
        self.device = device
        self.scratch = scratch
        self.block_bytes = budget // 2
        self.host_share = (
            budget if device.type == "cpu" else total_memory(torch.device("cpu")) or budget
        ) // 12
        self.held = 0  # Bytes of finished sketches that wait in memory.

    def run(self, model: SketchStack, x: FeatureRows) -> DenseRows:
        def start(rows: slice) -> Any:
            degree = self.edges.ptr[rows.start : rows.stop + 1].diff().to(self.device)
            return model.layers[0].initialize(
                self._send(x.take(rows)), SomeNodes(self._nodes(rows), degree)
            )

        # A one-row trial shows how wide the states are.
        sample = start(slice(0, min(1, self.count)))
        width = max(_row_bytes(sample), _row_bytes(x.rows), 4 * getattr(model, "dim", 1))
        state = self._table(start, self._blocks(width, 0))
        for layer in track(model.layers, "layers"):
            h = self._send(take(state, slice(0, min(1, self.count))))
            heard = _row_bytes(layer.message(h))
            width = max(width, heard, _row_bytes(h))
            state, total = self._layer(layer, state, width, heard)
            if total is not None:
                state = self._mapped(layer.use_sum(total), state, width)
        last = model.layers[-1]
        if isinstance(state, DenseRows) and type(last).readout is SketchLayer.readout:
            return state
        out = self._mapped(last.readout, state, width, kept=True)
        self.held += 0 if out.mapped else out.data.nbytes
        return out

    def allocate(self, like: Tensor, kept: bool = False) -> DenseRows:
        shape = (self.count, *like.shape[1:])
        if math.prod(shape) * like.element_size() + self.held * kept <= self.host_share:
            return DenseRows(torch.empty(shape, dtype=like.dtype, device="cpu"))
        return DenseRows(mapped_empty(shape, like.dtype, self.scratch), mapped=True)

    def _layer(self, layer: SketchLayer, state: Any, width: int, heard: int) -> tuple[Any, Any]:
        """The updated state, and the layer's sum over its rows."""
        sent, total = self._mapped(layer.message, state, width), None

        def step(rows: slice) -> Any:
            nonlocal total
            block = Block(
                self._nodes(rows), self.edges.between(rows.start, rows.stop).to(self.device)
            )
            messages = join(
                self._send(take(sent, rows)), self._send(take(sent, block.halo.to("cpu")))
            )
            h = advance(layer, self._send(take(state, rows)), messages, block)
            part = layer.sum_rows(h)
            total = part if total is None else map_state(torch.add, total, part)
            return h

        return self._table(step, self._blocks(width, 2 * heard + _EDGE_BYTES)), total

    def _mapped(
        self, function: Callable[[Any], Any], state: Any, width: int, kept: bool = False
    ) -> Any:
        """`function` of each block of a state's rows."""
        blocks = self._blocks(width, 0)
        return self._table(lambda rows: function(self._send(take(state, rows))), blocks, kept)

    def _table(
        self, compute: Callable[[slice], Any], blocks: list[slice], kept: bool = False
    ) -> Any:
        def allocate(part: Tensor | Sets) -> Any:
            if isinstance(part, Tensor):
                return self.allocate(part, kept)
            ragged = RaggedRows(part.between(0, 0).to("cpu"))
            ragged.reserve(self.count)
            return ragged

        table = None
        for rows in track(blocks, "row blocks"):
            values = compute(rows)
            table = map_state(allocate, values) if table is None else table
            put(table, rows, values)
            del values
        return table

    def _blocks(self, row_bytes: int, edge_bytes: int) -> list[slice]:
        cost = (
            torch.arange(self.count + 1, device="cpu")
            .mul_(_COPIES * row_bytes)
            .add_(self.edges.ptr, alpha=edge_bytes)
        )
        cuts, largest = [0], 0
        while len(cuts) == 1 or cuts[-1] < self.count:
            stop = int(torch.searchsorted(cost, cost[cuts[-1]] + self.block_bytes, right=True)) - 1
            cuts.append(min(self.count, max(stop, cuts[-1] + 1)))
            largest = max(largest, int(cost[cuts[-1]] - cost[cuts[-2]]))
        if largest > 2 * self.block_bytes:
            warnings.warn(
                f"One node with its neighbours needs {largest:,} bytes, more than max_memory.",
                stacklevel=2,
            )
        return list(itertools.starmap(slice, itertools.pairwise(cuts)))

    def _nodes(self, rows: slice) -> Tensor:
        return torch.arange(rows.start, rows.stop, device=self.device)

    def _send(self, state: Any) -> Any:
        return moved(state, self.device)


def _row_bytes(state: Any) -> int:
    """About what a row takes. A list of ids is counted at its mean length."""
    total = 0
    for part in leaves(state):
        dense = part.data if isinstance(part, DenseRows) else part
        if isinstance(dense, Tensor):
            total += math.prod(dense.shape[1:]) * dense.element_size()
        else:
            total += (
                16
                * len(part.ids)
                // max(1, len(part.sizes) if isinstance(part, RaggedRows) else len(part))
            )
    return total
