"""The interface that every group of pair features implements."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, Self

import torch
from torch import Tensor


class PairColumns(NamedTuple):
    """Features of E pairs, as lists of tensors that are each `[E]` or `[features, E]`.

    Attributes:
        count_features: Those that span orders of magnitude, which the head reads on a log scale.
        bounded_features: Those that need no log scale, such as cosines.
    """

    count_features: list[Tensor]
    bounded_features: list[Tensor]


class Evidence(Protocol):
    """A group of features of node pairs (u, v).

    `self` holds the table rows of u, and `other` those of v. They are the same object unless one of
    the nodes is a `Guest`.
    """

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        """The features that are computed once for each pair.

        In an undirected graph, they must be the same for (u, v) and (v, u).
        """

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        """The features of the endpoint u, and of v as seen from u. It is called both ways round."""


def stacked(parts: Iterable[PairColumns]) -> tuple[Tensor, Tensor]:
    """Stack the parts' count features and their bounded features, each into `[features, E]`."""
    count_features, bounded_features = (
        torch.vstack([column for columns in kind for column in columns])
        for kind in zip(*parts, strict=True)
    )
    return count_features, bounded_features
