"""`SharedRunner`: the work of one rank in distributed sketching."""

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

_STRIP_BYTES = 256  # Per row of a strip. Narrower strips waste the cache lines that a gather reads.
_PART_BYTES = 2**30  # The most memory for one column range of a method whose columns never mix.


class SharedRunner(Runner):
    """A `Runner` for one rank's nodes, which exchanges messages with the other ranks.

    Its methods communicate, so all ranks must call them together and make the same choices.

    Args:
        ranks: The process group.
        own: The CSR rows of this rank's nodes, which list the sources of their incoming edges.
        whole: The CSR rows of all nodes, or None to gather them from the ranks when needed.
        bounds: The first node of each rank, followed by the number of nodes.
        budget: As for `Runner`. All ranks use the smallest of their budgets.
        scratch: As for `Runner`.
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
        """This rank's rows of the sketch. `x` has a row for every node of the graph."""
        world = self.ranks.world
        if len(model._column_parts(1)) == 1 or world == 1:
            return self.sketch(model, x.from_row(self.first))
        # The columns never mix, so each rank computes some of them for the whole graph, and only
        # finished columns are exchanged.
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
        """The nodes of other ranks that have an edge to one of this rank's, ascending."""
        heard = torch.zeros(self.bounds[-1], dtype=torch.bool, device=self.edges.device)
        for ids in self.edges.ids.split(2**22):
            heard[ids] = True
        heard[self.first : self.first + self.count] = False
        return heard.nonzero()[:, 0].to(self.device)

    @cached_property
    def columns_are_cheaper(self) -> bool:
        """Whether exchanging strips of columns takes fewer bytes than a halo exchange.

        Both count twice: a halo's rows are sent and then stored, and strips are sent and then sent
        back.
        """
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
        # A strip and its aggregate should be small next to a rank's state and messages.
        most = min(
            room // (3 * self.bounds[-1] * size),
            max(64 // size, min(_STRIP_BYTES // size, sample.size(1) // (2 * world) + 7)),
        )
        return even_widths(sample.size(1), most, world)

    def by_strips(self, layer: SketchLayer, sent: Strips) -> None:
        """Give each rank one strip of all nodes to aggregate, and send the results back."""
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
                if (
                    strip.file is not None or self.home != self.device
                ):  # Else `swap` wrote in place.
                    strip.put(every, rows)
        return None

    def by_rows(self, layer: SketchLayer, sent: Any) -> Any:
        """Fetch the halo's messages, and aggregate for this rank's nodes."""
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
        """For each rank: the nodes that we need from it, and our local rows that it needs."""
        bounds = torch.tensor(self.bounds, device=self.device)
        wanted = torch.searchsorted(self.halo, bounds).diff().tolist()
        asked = self.ranks.counts(wanted)
        exports = self.ranks.exchange(self.halo, wanted, asked) - self.first
        return [*self.halo.split(wanted)], [*exports.split(asked)]

    def _heard(self, table: DenseRows, part: int, parts: int) -> tuple[Tensor, Tensor]:
        """Exchange chunk `part` of `parts` of the halo. Returns its nodes and their messages."""
        wanted, asked = (
            [nodes.tensor_split(parts)[part] for nodes in side] for side in self._routes
        )
        outgoing = [self.send(table.take(rows.to(self.home))) for rows in asked]
        nodes = torch.cat(wanted)
        messages = blank((len(nodes), *table.data.shape[1:]), outgoing[0])
        self.bytes_sent += self.ranks.swap(outgoing, messages.split([*map(len, wanted)]))
        return nodes, messages

    def _spread(self, table: DenseRows) -> DenseRows:
        """A table with a row for every node, filled in for this rank's nodes and its halo."""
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
        """Exchange finished columns, so that each rank has all of them for its own nodes.

        `done` holds this rank's columns of packed bits for all nodes, or None if it had none.
        """
        if done is None:
            done = torch.empty(self.bounds[-1], 0, dtype=torch.uint8, device=self.device)
        widths = self.ranks.counts([done.size(1)] * self.ranks.world)
        own = [done.new_empty(self.count, width) for width in widths]
        self.bytes_sent += self.ranks.swap(done.split(self.sizes), own)
        pieces = [self.allocate(rows, self.count) for rows in own]
        for piece, rows in zip(pieces, own, strict=True):
            piece.put(slice(0, self.count), rows)
        return pieces
