"""LoNe Sampler."""

from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_choice, check_int
from hashgnn.inputs.features import as_vectors
from hashgnn.inputs.views import Edges, Nodes
from hashgnn.lsh import MinHash
from hashgnn.lsh.projection import column_blocks
from hashgnn.methods.layer import SketchLayer, State, columnwise
from hashgnn.methods.stack import Method, depths


class Summaries(NamedTuple):
    """The heaviest attributes of each node at each position, `[N, dim, summary_size]`."""

    ids: Tensor
    scores: Tensor


class LoNeSamplerLayer(SketchLayer):
    """One hop of `LoNeSampler`. All hops use the same draws, so the layers of a model are alike.

    Its state is an int32 `[N, dim]` sketch for p = 0, and otherwise a tuple for `readout`.

    Args:
        dim: The number of positions.
        p: 0, 1 or 2.
        summary_size: See `LoNeSampler`.
        seed: Chooses the draws.
    """

    def __init__(self, dim: int = 128, p: int = 0, summary_size: int = 3, *, seed: int = 0) -> None:
        super().__init__("min")
        self.p = check_choice("p", p, (0, 1, 2))
        self.summary_size = check_int("summary_size", summary_size, 1, 4096)
        self._draws = MinHash(dim, seed=seed, salt="lone")

    def initialize(self, x: Tensor | None, graph: Nodes) -> Tensor | Summaries:
        sets = super().initialize(x, graph)
        if self.p == 0:
            return self._draws(sets)
        sets = sets if x is None else as_vectors(x, weights=True)
        used, own = sets.renumbered()
        keys, parts = self._draws.hash_keys(graph.device), []
        for block in column_blocks(len(used), keys.dim, graph.device):
            r = ops.draw(used, keys.columns(*block), "uniform")[:, :, None]
            scores = 1 / (r if self.p == 1 else r.sqrt())
            ids = used[:, None, None].expand_as(scores)
            parts.append(ops.merge_summaries(ids, scores, own, self.summary_size))
        return Summaries(*(torch.cat(part, dim=1) for part in zip(*parts, strict=True)))

    def message(self, h: State) -> State:
        if self.p and not isinstance(h, Summaries):
            raise InputError("LoNeSamplerLayer takes features or its own state; drop the readout.")
        return h if self.p else self._draws.hash(h)

    @columnwise
    def aggregate(self, messages: State, graph: Edges) -> State:
        if self.p == 0:
            return super().aggregate(messages, graph)
        ids, scores = messages
        return Summaries(
            *ops.merge_summaries(ids, scores, graph.with_self_loops().senders, self.summary_size)
        )

    def update(self, h: State, aggregated: State) -> State:
        if self.p:
            return aggregated
        keys = self._draws.hash_keys(h.device)
        return ops.contest(self._draws.hash(h), keys, aggregated, keys, 1, 1)

    def readout(self, h: State) -> Tensor:
        if self.p == 0:
            return h
        if not h.scores.isfinite().all():
            raise InputError("LoNeSampler's walk counts outgrew float32; lower num_layers.")
        return h.ids[:, :, 0].contiguous()

    def extra_repr(self) -> str:
        return f"p={self.p}, summary_size={self.summary_size}"


class LoNeSampler(Method):
    """LoNe Sampler: "Graph Node Embeddings by Coordinated Local Neighborhood Sampling" (Kutzkov,
    2023).

    Each position draws one uniform r for each attribute, shared by all nodes and hops. With p = 0
    a node samples the attribute of least r within `num_layers` hops, so sketches estimate the
    Jaccard similarity of those neighbourhoods. With p = 1 or 2 an attribute scores `w / r**(1/p)`,
    w being its value in `x`. Each hop adds up the scores of a node and its neighbours, so that an
    attribute reached by many walks is likelier, and the heaviest is the sample.

    Args:
        dim: The number of positions.
        num_layers: The number of hops.
        p: 0, 1 or 2.
        summary_size: Attributes kept for each node and position when p > 0 (Misra-Gries).
        seed: Chooses the draws.

    Shapes:
        Output: int32 `[N, dim]` attribute ids, -1 where no attribute is in reach.
    """

    def __init__(
        self,
        dim: int = 128,
        num_layers: int = 2,
        p: int = 0,
        summary_size: int = 3,
        *,
        seed: int = 0,
    ) -> None:
        layers = [LoNeSamplerLayer(dim, p, summary_size, seed=seed) for _ in depths(num_layers)]
        super().__init__(layers, dim, seed)
        self.p, self.summary_size = layers[0].p, layers[0].summary_size
        if self.p:
            self._bytes_per_position = 16 * self.summary_size
