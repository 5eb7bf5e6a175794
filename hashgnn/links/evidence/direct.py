"""Evidence that is looked up for a pair: its own edges, and the cosine of its two embeddings."""

from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.inputs.graph import Graph
from hashgnn.links.evidence.columns import PairColumns
from hashgnn.links.evidence.guest import Guest
from hashgnn.links.evidence.rows import weight_at
from hashgnn.methods.spectral import SpectralSketch


@dataclass(frozen=True)
class Cosine:
    vectors: Tensor

    @classmethod
    def of(cls, edges: Sets, dim: int, seed: int) -> Self:
        model = SpectralSketch(dim, seed=seed)
        for layer in model.layers:
            layer.rounds = False  # Stored heads were trained on messages of float32.
        return cls(model(None, Graph.from_senders(edges)))

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return PairColumns([], [ops.match_pairs(self.vectors, other.vectors, u, v)])

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return PairColumns([], [])

    def of_guest(self, guest: Guest) -> Self:
        return replace(self, vectors=ops.neighbor_reduce(self.vectors, guest.whole, "sum"))


@dataclass(frozen=True)
class ExistingEdges:
    """The edges between a pair itself.

    Attributes:
        links: The predicted relation, where that tells something: a directed link may have its
            reverse in the graph, and an event may repeat.
        others: All other relations.
        incoming: For a guest, who is in no other node's row: the links that reach it.
    """

    links: Sets | None
    others: Sets | None
    incoming: Sets | None = None

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return PairColumns([], [] if self.others is None else [weight_at(self.others, u, v)])

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        if self.links is None:
            return PairColumns([], [])
        if other.incoming is not None:
            return PairColumns([weight_at(other.incoming, v, u)], [])
        return PairColumns([weight_at(self.links, u, v)], [])

    def of_guest(self, guest: Guest) -> Self:
        links = None if self.links is None else guest.links
        others = None if self.others is None else guest.others
        return replace(self, links=links, others=others, incoming=guest.incoming)
