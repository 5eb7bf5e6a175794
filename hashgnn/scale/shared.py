"""`SharedRunner`: one rank's part in sketching a graph."""

import itertools
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.progress import track
from hashgnn.core.sets import Sets, offsets
from hashgnn.inputs.adjacency import Adjacency
from hashgnn.inputs.tensors import is_dense
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.stack import SketchStack
from hashgnn.scale.block import Block, heard_by, join
from hashgnn.scale.ranks import Ranks
from hashgnn.scale.rows import (
    DenseRows,
    FeatureRows,
    Strips,
    blank,
    map_state,
    row_bytes,
    stored_rows,
)
from hashgnn.scale.runner import Runner, even_widths
from hashgnn.storage.atomic import PathLike

_STRIP_BYTES = 256  # Of a row. Narrower strips waste the cache lines that a gather reads.
_PART_BYTES = 2**30  # For a method that works on some columns at a time, if there is no budget.


class SharedRunner(Runner):
    """Every method is collective, and every choice is the same on all ranks.

    Args:
        ranks: The group.
        own: The senders of this rank's nodes.
        whole: Those of all nodes, or None if they are to be collected when needed.
        bounds: The first node of each rank, and the number of nodes.
        budget: As for `Runner`.
        scratch: Likewise.
    """

    def __init__(
        self,
        ranks: Ranks,
        own: Sets,
        whole: Sets | None,
        bounds: list[int],
        budget: int | None,
        scratch: PathLike | None,
    ) -> None:
        if budget is not None:
            budget = min(ranks.counts([budget] * ranks.world))
        super().__init__(own, bounds[ranks.rank], ranks.device, budget, scratch)
        self.ranks, self.bounds, self._whole, self.bytes_sent = ranks, bounds, whole, 0
        self.sizes = [stop - start for start, stop in itertools.pairwise(bounds)]

    def share(self, model: SketchStack, x: FeatureRows) -> Tensor:
        """This rank's rows. `x` has a row for every node."""
        world = self.ranks.world
        if len(model._column_parts(1)) == 1 or world == 1:
            return self.sketch(model, x.from_row(self.first))
        # Columns that never mix need no exchange, but for that of the finished ones.
        alone = Runner(self.whole, 0, self.device, self.budget, self.scratch)
        floats = min(alone.room(), _PART_BYTES) // (20 * max(1, self.bounds[-1]))
        parts = model._column_parts(min(floats, getattr(model, "dim", floats) // world))
        pieces: list[DenseRows] = []
        for first in track(range(0, len(parts), world), "column blocks"):
            mine = parts[first : first + world][self.ranks.rank :][:1]
            done = self.send(alone.run(mine[0], x).data) if mine else None
            pieces += self._to_rows(done)
        return self.joined(pieces)

    def column_parts(self, model: SketchStack) -> list[SketchStack]:
        return super().column_parts(model) if self.ranks.world == 1 else [model]

    @cached_property
    def whole(self) -> Sets:
        if self._whole is not None:
            return self._whole
        edges, everyones = self.edges, self.ranks.everyones
        weighted = self.ranks.sum(edges.weights is not None)
        weights = everyones(edges.weights_or_ones()) if weighted else None
        return Sets(offsets(everyones(edges.sizes())), everyones(edges.ids), weights)

    @cached_property
    def halo(self) -> Tensor:
        """The senders of this rank's nodes that other ranks have."""
        heard = torch.zeros(self.bounds[-1], dtype=torch.bool, device=self.edges.device)
        for ids in self.edges.ids.split(2**22):
            heard[ids] = True
        heard[self.first : self.first + self.count] = False
        return heard.nonzero()[:, 0].to(self.device)

    @cached_property
    def columns_are_cheaper(self) -> bool:
        """A halo's rows are sent and then held. Columns go there and back, and are not held."""
        world = self.ranks.world
        return self.ranks.sum(len(self.halo)) * world > self.bounds[-1] * (world - 1)

    def cuts(self, layer: SketchLayer, sample: Any) -> list[int] | None:
        if self.ranks.world == 1:
            return super().cuts(layer, sample)
        if not (
            layer._by_columns
            and is_dense(sample, 2)
            and sample.size(1)
            and self.columns_are_cheaper
        ):
            return None
        world, size = self.ranks.world, sample.element_size()
        room = min(self.ranks.counts([self.strip_room(sample)] * world))
        # Two strips should be small beside a rank's own two tables.
        most = min(
            room // (3 * self.bounds[-1] * size),
            max(64 // size, min(_STRIP_BYTES // size, sample.size(1) // (2 * world) + 7)),
        )
        return even_widths(sample.size(1), most, world)

    def by_strips(self, layer: SketchLayer, sent: Strips) -> None:
        if self.ranks.world == 1:
            return super().by_strips(layer, sent)
        self._graph = self._graph or Adjacency(self.whole.to(self.device), self.bounds[-1])
        world, every = self.ranks.world, slice(0, self.count)
        for first in track(range(0, len(sent.parts), world), "strips"):
            strips = sent.parts[first : first + world]
            own = [self.send(strip.view(every)) for strip in strips]
            columns = blank((self.bounds[-1], own[self.ranks.rank].size(1)), own[0])
            self.bytes_sent += self.ranks.swap(own, columns.split(self.sizes))
            columns = layer.aggregate(columns, self._graph) if columns.numel() else columns
            self.bytes_sent += self.ranks.swap(columns.split(self.sizes), own)
            del columns
            for strip, rows in zip(strips, own, strict=True):
                if strip.file is not None or self.home != self.device:  # Else it was written there.
                    strip.put(every, rows)
        return None

    def by_rows(self, layer: SketchLayer, sent: Any) -> Any:
        if self.budget is not None:
            return super().by_rows(layer, map_state(self._spread, sent))
        own = map_state(lambda table: table.data, sent)
        messages = join(own, map_state(lambda table: self._heard(table, 0, 1)[1], sent))
        return map_state(stored_rows, heard_by(self._block, layer, messages))

    def added_up(self, part: Tensor) -> Tensor:
        return self.ranks.total(part)

    @cached_property
    def _block(self) -> Block:
        return Block(self.nodes(slice(0, self.count)), self.edges.to(self.device))

    @cached_property
    def _routes(self) -> tuple[list[Tensor], list[Tensor]]:
        """By rank: the nodes that this one wants from it, and the rows that it wants from here."""
        bounds = torch.tensor(self.bounds, device=self.device)
        wanted = torch.searchsorted(self.halo, bounds).diff().tolist()
        asked = self.ranks.counts(wanted)
        exports = self.ranks.exchange(self.halo, wanted, asked) - self.first
        return [*self.halo.split(wanted)], [*exports.split(asked)]

    def _heard(self, table: DenseRows, part: int, parts: int) -> tuple[Tensor, Tensor]:
        """One of some parts of the halo, and its messages."""
        wanted, asked = (
            [nodes.tensor_split(parts)[part] for nodes in side] for side in self._routes
        )
        outgoing = [self.send(table.take(rows.to(self.home))) for rows in asked]
        nodes = torch.cat(wanted)
        messages = blank((len(nodes), *table.data.shape[1:]), outgoing[0])
        self.bytes_sent += self.ranks.swap(outgoing, messages.split([*map(len, wanted)]))
        return nodes, messages

    def _spread(self, table: DenseRows) -> DenseRows:
        """A table for all nodes, with the rows of this rank and of its halo."""
        out, size = self.allocate(table.data, self.bounds[-1]), row_bytes(table)
        step = max(1, (self.budget or 0) // (16 * max(1, size)))
        for start in range(0, self.count, step):
            rows = table.view(slice(start, min(start + step, self.count)))
            out.put(slice(self.first + start, self.first + start + len(rows)), rows)
        parts = -(-max(self.sizes) * self.ranks.world // step)
        for part in range(parts):
            nodes, messages = self._heard(table, part, parts)
            out.put(nodes.to(self.home), messages)
        return out

    def _to_rows(self, done: Tensor | None) -> list[DenseRows]:
        """From each rank's packed bits of all nodes, or none, to those of this rank's nodes."""
        if done is None:
            done = torch.empty(self.bounds[-1], 0, dtype=torch.uint8, device=self.device)
        widths = self.ranks.counts([done.size(1)] * self.ranks.world)
        own = [done.new_empty(self.count, width) for width in widths]
        self.bytes_sent += self.ranks.swap(done.split(self.sizes), own)
        pieces = [self.allocate(rows, self.count) for rows in own]
        for piece, rows in zip(pieces, own, strict=True):
            piece.put(slice(0, self.count), rows)
        return pieces
