"""Pair features that are simple look-ups: existing edges, and the cosine of two embeddings."""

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
    """The cosine similarity of the two nodes' `SpectralSketch` embeddings."""

    vectors: Tensor

    @classmethod
    def of(cls, edges: Sets, dim: int, seed: int) -> Self:
        model = SpectralSketch(dim, seed=seed)
        for layer in model.layers:
            layer.rounds = False  # Stored heads were trained with unrounded float32 messages.
        return cls(model(None, Graph.from_senders(edges)))

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return PairColumns([], [ops.match_pairs(self.vectors, other.vectors, u, v)])

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        return PairColumns([], [])

    def of_guest(self, guest: Guest) -> Self:
        return replace(self, vectors=ops.neighbor_reduce(self.vectors, guest.whole, "sum"))


@dataclass(frozen=True)
class ExistingEdges:
    """The weights of the edges that already join the two nodes of a pair.

    Attributes:
        links: The predicted relation, if it is directed or has times, and otherwise None. Only then
            is it informative: a link's reverse may be in the graph, or an event may repeat.
        others: All other relations.
        incoming: For a guest, the links that reach it, since other nodes' rows may lack them.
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
