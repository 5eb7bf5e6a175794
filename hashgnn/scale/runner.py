"""Running a `SketchStack` out of core, within a memory budget.

States and messages are kept in tables with a row for each node, in memory or in files. Messages and
updates are computed on blocks (ranges of rows), and aggregation on strips (ranges of columns, for
all nodes), so tables are read and written sequentially. A layer whose `aggregate` mixes columns is
aggregated by blocks instead, each with the messages of its nodes' neighbours.
"""

import itertools
import math
import warnings
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets
from hashgnn.inputs.adjacency import Adjacency
from hashgnn.inputs.memory import total_memory
from hashgnn.inputs.tensors import is_dense
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.stack import SketchStack
from hashgnn.scale.block import Block, SomeNodes, heard_by, join
from hashgnn.scale.rows import (
    DenseRows,
    FeatureRows,
    RaggedRows,
    Strips,
    blank,
    leaves,
    map_state,
    put,
    row_bytes,
    take,
    uploaded,
)
from hashgnn.storage.atomic import PathLike
from hashgnn.storage.mapped import Scratch

_COPIES = 6  # Copies of a row that exist while it is updated and computes its next message.
_EDGE_BYTES = 64  # Bytes per edge for renumbering a block's source nodes.
_LEAST_TEMPORARIES = 2**20  # Bytes. A lower limit would save little next to the program's own size.
# Small blocks let a CPU reuse their memory, and large ones save a GPU kernel launches.
_BLOCK_BYTES = {"cpu": 2**26, "other": 2**31}
_TABLES = 5  # Tables that are alive at once while a stack runs on a range of columns.


class _Pending(NamedTuple):
    """A layer's state that is computed lazily, a block at a time.

    Attributes:
        rows: Computes the state for a slice of the nodes.
        tables: The tables that `rows` reads. Rows that have been read may be overwritten.
    """

    rows: Callable[[slice], Any]
    tables: Any = ()


class Runner:
    """Runs a stack on a range of nodes, which is the whole graph unless it is distributed.

    A quarter of the budget is for the temporaries of `ops`. On a CPU, up to half is for tables that
    stay in memory. The rest is for the current block or strip.

    Args:
        edges: The CSR rows of those nodes, which list the sources of their incoming edges.
        first: The number of the first node.
        device: Where to compute.
        budget: Bytes on that device. With None, all tables stay on it.
        scratch: The folder for tables that do not fit the host's memory.
    """

    def __init__(
        self,
        edges: Sets,
        first: int,
        device: torch.device,
        budget: int | None,
        scratch: PathLike | None,
    ) -> None:
        self.edges, self.first, self.count = edges, first, len(edges)
        self.device, self.budget, self.scratch = device, budget, scratch
        self.home = device if budget is None else torch.device("cpu")
        self._resident: weakref.WeakSet[DenseRows] = weakref.WeakSet()
        self._graph: Adjacency | None = None
        self._width = 1  # The bytes in the widest row so far, which sets the size of a block.

    def sketch(self, model: SketchStack, x: FeatureRows) -> Tensor:
        """The sketch of this runner's nodes. `x` has a row for each of them."""
        if len(parts := self.column_parts(model)) == 1:
            return self.run(parts[0], x).data
        return self.joined([self.run(part, x) for part in track(parts, "column blocks")])

    def column_parts(self, model: SketchStack) -> list[SketchStack]:
        """Split the model into stacks for ranges of its columns, each of which fits in memory.

        Only a model whose columns never mix, such as NodeSig, can be split.
        """
        return model._column_parts(self.room() // (4 * _TABLES * max(1, self.count)))

    def run(self, model: SketchStack, x: FeatureRows) -> DenseRows:
        """Run all layers of a stack, and return the table of its read-out."""

        def start(rows: slice) -> Any:
            degree = self.edges.ptr[rows.start : rows.stop + 1].diff().to(self.device)
            return model.layers[0].initialize(
                self.send(x.take(rows)), SomeNodes(self.nodes(rows), degree)
            )

        self._width = max(row_bytes(x.rows), 4 * getattr(model, "dim", 1))
        with ops.temporaries_within(max((self.budget or 2**62) // 4, _LEAST_TEMPORARIES)):
            state = _Pending(start)
            for layer in track(model.layers, "layers"):
                state = self._layer(layer, state)
            return self.table(lambda rows: model.layers[-1].readout(state.rows(rows)), state.tables)

    def joined(self, pieces: list[DenseRows]) -> Tensor:
        """Concatenate tables along their columns."""
        return (pieces[0] if len(pieces) == 1 else self.table(Strips(pieces).take)).data

    def room(self) -> int:
        """Bytes for a block or a strip."""
        if self.budget is None:
            return 2**62
        return self.budget * 3 // 4 - (self._held() if self.device.type == "cpu" else 0)

    def cuts(self, layer: SketchLayer, sample: Any) -> list[int] | None:
        """The widths of the strips for messages like `sample`, or None to aggregate by rows."""
        if not (layer._by_columns and is_dense(sample, 2) and sample.numel()):
            return None
        return even_widths(
            sample.size(1), self.strip_room(sample) // (2 * self.count * sample.element_size())
        )

    def strip_room(self, sample: Tensor) -> int:
        """Bytes for a strip and its aggregate, once this layer's tables are allocated."""
        if self.budget is None:
            return self.room()
        if self.device.type != "cpu":  # It also holds the CSR rows, with weights and self loops.
            return self.room() - 16 * self.edges.ids.numel()
        may_stay = self._held() or self.count * row_bytes(sample) <= self._host_room()
        return self.budget // 4 if may_stay else self.room()

    def by_strips(self, layer: SketchLayer, sent: Strips) -> None:
        """Aggregate one strip at a time, overwriting the messages in `sent` with the result."""
        self._graph = self._graph or Adjacency(self.edges.to(self.device), self.count)
        for strip in track(sent.parts, "strips"):
            every = slice(0, self.count)
            strip.put(every, layer.aggregate(self.send(strip.view(every)), self._graph))

    def by_rows(self, layer: SketchLayer, sent: Any) -> Any:
        """Aggregate one block at a time. `sent` has the messages of every node of the graph."""

        def heard(rows: slice) -> Any:
            edges = self.edges.between(rows.start, rows.stop).to(self.device)
            block = Block(self.nodes(rows), edges)
            own = take(sent, slice(self.first + rows.start, self.first + rows.stop))
            messages = join(self.send(own), self.send(take(sent, block.halo.to(self.home))))
            return heard_by(block, layer, messages)

        return self.table(heard, edge_bytes=2 * row_bytes(sent) + _EDGE_BYTES)

    def added_up(self, part: Tensor) -> Tensor:
        """Turn a sum over this runner's nodes into the sum over all nodes of the graph."""
        return part

    def table(self, compute: Callable[[slice], Any], spare: Any = (), edge_bytes: int = 0) -> Any:
        """Store what `compute` gives for each block, reusing `spare` tables of the right form.

        `edge_bytes` is the memory that `compute` needs for each edge of a block.
        """
        sample = compute(slice(0, min(1, self.count)))
        return self._filled(self._like(sample, _dense(spare)), compute, edge_bytes)

    def allocate(self, like: Tensor, count: int, among: int = 0) -> DenseRows:
        """An empty table of `count` rows like those of `like`, in memory or else in a file.

        For a strip, `among` may be the bytes in a row of the whole matrix. The strip then stays in
        memory only if the whole matrix would fit.
        """
        shape = (count, *like.shape[1:])
        size = math.prod(shape) * like.element_size()
        if size and self._held() + max(size, count * among) > self._host_room():
            file = Scratch(shape, like.dtype, self.scratch)
            return DenseRows(file.tensor, file)
        self._resident.add(table := DenseRows(blank(shape, like[:0].to(self.home))))
        return table

    def nodes(self, rows: slice) -> Tensor:
        """The node numbers, in the whole graph, of a slice of this runner's rows."""
        return torch.arange(self.first + rows.start, self.first + rows.stop, device=self.device)

    def send(self, state: Any) -> Any:
        """Move a state to the device that computes."""
        return uploaded(state, self.device)

    def _layer(self, layer: SketchLayer, before: _Pending) -> _Pending:
        """Compute and aggregate a layer's messages now, and return its update as a lazy state."""

        def speak(rows: slice) -> tuple[Any, Any]:
            return (h := before.rows(rows)), layer.message(h)

        h, message = speak(slice(0, min(1, self.count)))
        widths, spare = self.cuts(layer, message), _dense(before.tables)
        if widths is None:
            state, sent = self._filled(self._like((h, message), spare), speak, 0)
            heard = self.by_rows(layer, sent)
        else:
            strips = tuple(message.split(widths, dim=1))
            fits = self._held() + self.count * row_bytes(message) <= self._host_room()
            heard = Strips([*self._like(strips, spare, 0 if fits else row_bytes(message))])
            state, _ = self._filled((self._like(h, spare), heard), speak, 0)
            self.by_strips(layer, heard)

        def update(rows: slice) -> Any:
            return layer.update(*self.send(take((state, heard), rows)))

        after = _Pending(update, (state, heard))
        return after if layer._is_local else self._summed(layer, after)

    def _summed(self, layer: SketchLayer, before: _Pending) -> _Pending:
        """Add up a layer's `sum_rows` over all blocks, and apply its `use_sum` lazily."""
        total = None

        def add(rows: slice) -> Any:
            nonlocal total
            part = layer.sum_rows(h := before.rows(rows))
            total = part if total is None else map_state(torch.add, total, part)
            return h

        sample = before.rows(slice(0, min(1, self.count)))
        state = self._filled(self._like(sample, _dense(before.tables)), add, 0)
        finish = layer.use_sum(map_state(self.added_up, total))
        return _Pending(lambda rows: finish(self.send(take(state, rows))), state)

    def _like(self, sample: Any, spare: list[DenseRows], among: int = 0) -> Any:
        """Tables for rows like those of `sample`. Any that it reuses are removed from `spare`."""

        def one(part: Tensor | Sets) -> Any:
            if isinstance(part, Sets):
                ragged = RaggedRows(part.between(0, 0).to(self.home))
                ragged.reserve(self.count)
                return ragged
            form = part.shape[1:], part.dtype
            place = next(
                (i for i, t in enumerate(spare) if (t.data.shape[1:], t.data.dtype) == form), None
            )
            return self.allocate(part, self.count, among) if place is None else spare.pop(place)

        self._width = max(self._width, row_bytes(sample))
        return map_state(one, sample)

    def _filled(self, table: Any, compute: Callable[[slice], Any], edge_bytes: int) -> Any:
        for rows in track(self._blocks(edge_bytes), "row blocks"):
            put(table, rows, compute(rows))
        return table

    def _blocks(self, edge_bytes: int) -> list[slice]:
        """Cut the nodes into blocks that fit in memory, each with at least one node."""
        room = self.room()
        size = (
            room
            if edge_bytes
            else min(room, _BLOCK_BYTES.get(self.device.type, _BLOCK_BYTES["other"]))
        )
        cost = torch.arange(self.count + 1, device="cpu").mul_(_COPIES * self._width)
        cost = cost.add_(self.edges.ptr.to("cpu"), alpha=edge_bytes) if edge_bytes else cost
        cuts, largest = [0], 0
        while len(cuts) == 1 or cuts[-1] < self.count:
            stop = int(torch.searchsorted(cost, cost[cuts[-1]] + size * 2 // 3, right=True)) - 1
            cuts.append(min(self.count, max(stop, cuts[-1] + 1)))
            largest = max(largest, int(cost[cuts[-1]] - cost[cuts[-2]]))
        if self.budget is not None and largest > self.budget:
            warnings.warn(
                f"One node with its neighbours needs {largest:,} bytes, more than max_memory.",
                stacklevel=2,
            )
        return list(itertools.starmap(slice, itertools.pairwise(cuts)))

    def _held(self) -> int:
        """The bytes of the tables that are in memory."""
        return sum(table.data.nbytes for table in self._resident)

    def _host_room(self) -> float:
        """The most bytes of tables that may stay in memory."""
        if self.budget is None:
            return math.inf
        return (self.budget if self.device.type == "cpu" else total_memory(self.home) or 0) // 2


def even_widths(width: int, most: int, multiple: int = 1) -> list[int] | None:
    """Split `width` columns into the fewest near-equal strips of at most `most` columns.

    The number of strips is a multiple of `multiple`. Returns their widths, or None if `most` is
    below 1.
    """
    if most < 1:
        return None
    unit = 8 if most >= 16 and width >= 16 * multiple else 1  # Kernels read eight columns at once.
    units = -(-width // unit)
    count = -(-units // (most // unit * multiple)) * multiple
    bounds = [min(width, unit * (units * i // count)) for i in range(count + 1)]
    # Sorted, so that the ranks, which take them in turn, get equal shares.
    return sorted((stop - start for start, stop in itertools.pairwise(bounds)), reverse=True)


def _dense(tables: Any) -> list[DenseRows]:
    parts = (leaf.parts if isinstance(leaf, Strips) else [leaf] for leaf in leaves(tables))
    return [table for table in itertools.chain(*parts) if isinstance(table, DenseRows)]
