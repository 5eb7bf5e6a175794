"""Nested sets."""

from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

import torch
from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets, offsets
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.memory import check_room
from hashgnn.lsh.family import Family
from hashgnn.structured.text import token_ids

Tree: TypeAlias = "Collection[Tree | str | int]"  # Lists or sets, nested to one depth.
_NESTED = (list, tuple, set, frozenset)


class _TreeHash(Family):
    """MinHashes the innermost sets, and then each level above from its children's rows."""

    def __init__(self, dim: int, depth: int, seed: int) -> None:
        super().__init__(dim, seed=seed, salt="trees")
        self.dim, self.depth = self._dim, check_int("depth", depth, 1, 64)

    @eager
    def forward(self, trees: Iterable[Tree], device: torch.device | str = "cpu") -> Tensor:
        """Sketch trees that are `depth` lists or sets deep, with strings or numbers innermost."""
        nodes: list[Any] = list(trees)
        pointers = []
        for _ in range(self.depth):
            for node in nodes:
                if not isinstance(node, _NESTED):
                    raise InputError(
                        f"{node!r:.60} is no list; "
                        f"nest each tree {self.depth} deep, or change depth."
                    )
            pointers.append(
                offsets(torch.tensor([len(n) for n in nodes], dtype=torch.int64, device=device))
            )
            nodes = [child for node in nodes for child in node]
        z = self._minhash(Sets(pointers.pop(), token_ids(nodes, device)), 0)
        for level, ptr in enumerate(reversed(pointers), start=1):
            z = self._parents(z, ptr, level)
        return z

    def _parents(self, children: Tensor, ptr: Tensor, level: int) -> Tensor:
        raise NotImplementedError

    def _minhash(self, sets: Sets, level: int) -> Tensor:
        check_room(len(sets), self.dim, 12, sets.device)
        return self.sample_sets(sets, level)


class TwoMinHash(_TreeHash):
    """MinHash each innermost set; a parent MinHashes the flat set of its children's samples.

    It follows the idea of Gollapudi and Panigrahy (2008), as known from a summary of their paper.

    Args:
        dim: Samples at every level.
        depth: How deep the trees are nested.
        seed: Chooses the hashes.

    Shapes:
        Output: int32 `[N, dim]`, -1 for an empty tree.
    """

    def __init__(self, dim: int = 128, depth: int = 2, *, seed: int = 0) -> None:
        super().__init__(dim, depth, seed)

    def _parents(self, children: Tensor, ptr: Tensor, level: int) -> Tensor:
        return self._minhash(Sets(ptr * self.dim, children.flatten()), level)


class RecursiveMinHash(_TreeHash):
    """Recursive Min-wise Hashing (Chi, Li and Zhu, 2014).

    Each innermost set is MinHashed to `dim` values. A parent puts its children's k-th values into
    set k, MinHashes each such set to `dim` values, and joins them. So two trees agree only where
    their tokens also lie in similar subsets.

    Args:
        dim: Samples at every level.
        depth: How deep the trees are nested.
        max_width: A `dim**depth` above this is refused.
        seed: Chooses the hashes.

    Shapes:
        Output: int32 `[N, dim**depth]`, -1 for an empty tree.
    """

    def __init__(
        self, dim: int = 16, depth: int = 2, *, max_width: int = 65_536, seed: int = 0
    ) -> None:
        super().__init__(dim, depth, seed)
        self.max_width = check_int("max_width", max_width)
        if self.dim**self.depth > self.max_width:
            raise InputError(
                f"dim**depth is {self.dim**self.depth:,}, above max_width={max_width:,}; "
                "lower dim or depth, or raise max_width."
            )

    def _parents(self, children: Tensor, ptr: Tensor, level: int) -> Tensor:
        width, count = children.size(1), len(ptr) - 1
        by_position = Sets(offsets(ptr.diff().repeat(width)), children.t().flatten())
        return (
            self._minhash(by_position, level)
            .view(width, count, self.dim)
            .transpose(0, 1)
            .flatten(1)
        )
