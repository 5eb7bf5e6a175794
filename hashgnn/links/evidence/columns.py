"""The form in which each kind of evidence describes pairs."""

from collections.abc import Iterable
from typing import NamedTuple, Protocol, Self

import torch
from torch import Tensor


class PairColumns(NamedTuple):
    """Features of E pairs, each `[E]` or `[features, E]`.

    Attributes:
        amounts: Those that span orders of magnitude, which the head reads on a log scale.
        levels: The others, such as cosines.
    """

    count_features: list[Tensor]
    bounded_features: list[Tensor]


class Evidence(Protocol):
    """`self` has the rows of u, and `other` those of v. They differ only if one is a `Guest`'s."""

    def between(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        """What is the same for (u, v) and (v, u)."""

    def from_end(self, u: Tensor, v: Tensor, other: Self) -> PairColumns:
        """What u is like, and how v looks from there."""


def stacked(parts: Iterable[PairColumns]) -> tuple[Tensor, Tensor]:
    """All the amounts and all the levels, each `[features, E]`."""
    count_features, bounded_features = (
        torch.vstack([column for columns in kind for column in columns])
        for kind in zip(*parts, strict=True)
    )
    return count_features, bounded_features
