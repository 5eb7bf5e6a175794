"""LoNe Sampler: coordinated samples of the attributes in each node's k-hop neighbourhood."""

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
    """Misra-Gries summaries: the top-scoring attributes of each node at each position.

    Both fields are `[N, dim, summary_size]`, with the highest score first.
    """

    ids: Tensor
    scores: Tensor


class LoNeSamplerLayer(SketchLayer):
    """One hop of `LoNeSampler`. All hops share their random draws, so its layers are identical.

    Its state is an int32 `[N, dim]` sketch for p = 0. Otherwise it is a tuple, which `readout`
    converts to the sketch.

    Args:
        dim: The length of the sketch.
        p: 0, 1 or 2. See `LoNeSampler`.
        summary_size: See `LoNeSampler`.
        seed: Chooses the draws.

    Examples:
        >>> x, edge_index = torch.tensor([10, 20, 30]), torch.tensor([[0, 1], [1, 2]])
        >>> layer = hashgnn.LoNeSamplerLayer(64, p=1)
        >>> layer.readout(layer(x, edge_index))[2].unique().tolist()
        [20, 30]
    """

    def __init__(self, dim: int = 128, p: int = 0, summary_size: int = 3, *, seed: int = 0) -> None:
        super().__init__("min")
        self.p = check_choice("p", p, (0, 1, 2))
        self.summary_size = check_int("summary_size", summary_size, 1, 4096)
        self._draws = MinHash(dim, seed=seed, salt="lone")

    def initialize(self, x: Tensor | None, graph: Nodes) -> Tensor | Summaries:
        """Sample each node's own attributes, or for p > 0 summarise their scores."""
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
        """The hashes of a node's samples, or for p > 0 its summaries."""
        if self.p and not isinstance(h, Summaries):
            raise InputError("LoNeSamplerLayer takes features or its own state; drop the readout.")
        return h if self.p else self._draws.hash(h)

    @columnwise
    def aggregate(self, messages: State, graph: Edges) -> State:
        """The least received hash, or for p > 0 the merged own and received summaries."""
        if self.p == 0:
            return super().aggregate(messages, graph)
        ids, scores = messages
        return Summaries(
            *ops.merge_summaries(ids, scores, graph.with_self_loops().senders, self.summary_size)
        )

    def update(self, h: State, aggregated: State) -> State:
        """Keep the own or received sample of lower hash, or for p > 0 the merged summaries."""
        if self.p:
            return aggregated
        keys = self._draws.hash_keys(h.device)
        return ops.contest(self._draws.hash(h), keys, aggregated, keys, 1, 1)

    def readout(self, h: State) -> Tensor:
        """The sampled attribute at each position, int32 `[N, dim]`."""
        if self.p == 0:
            return h
        if not h.scores.isfinite().all():
            raise InputError("LoNeSampler's walk counts outgrew float32; lower num_layers.")
        return h.ids[:, :, 0].contiguous()

    def extra_repr(self) -> str:
        """The settings that `repr` shows."""
        return f"p={self.p}, summary_size={self.summary_size}"


class LoNeSampler(Method):
    """LoNe Sampler: "Graph Node Embeddings by Coordinated Local Neighborhood Sampling" (Kutzkov,
    2023).

    Each position draws one uniform random number r for each attribute, shared by all nodes and
    hops. With p = 0, a node samples the attribute of least r within `num_layers` hops, so sketches
    estimate the Jaccard similarity of those neighbourhoods. With p = 1 or 2, an attribute has the
    score `w / r**(1/p)`, where w is its value in `x`. Each hop adds up the scores of a node and its
    neighbours, and the attribute with the highest total is the sample. So an attribute that many
    walks reach is more likely to be sampled.

    Args:
        dim: The length of the sketch. Each of its positions is one sample.
        num_layers: The number of hops.
        p: 0 samples uniformly. 1 and 2 sample by the L1 or L2 norm of the walk counts.
        summary_size: Attributes kept for each node and position when p > 0 (Misra-Gries).
        seed: Chooses the draws.

    Shapes:
        Output: int32 `[N, dim]` attribute ids, -1 where no attribute is in reach.

    Examples:
        >>> path = torch.tensor([[0, 1, 2], [1, 2, 3]])
        >>> z = hashgnn.LoNeSampler(dim=64, num_layers=2)(None, path)
        >>> z[3].unique().tolist()  # With no x, it samples the ids of the nodes within two hops.
        [1, 2, 3]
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
