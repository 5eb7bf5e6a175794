"""MinHash for trees given as nested sets, such as a text's paragraphs, sentences and words."""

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

Tree: TypeAlias = "Collection[Tree | str | int]"  # Lists or sets, all leaves equally deep.
_NESTED = (list, tuple, set, frozenset)


class _TreeHash(Family):
    """The base class of the tree hashes, which sketch a tree from the leaves up.

    The innermost sets are MinHashed. `_parents` then computes each level's sketches from those of
    the level below.
    """

    def __init__(self, dim: int, depth: int, seed: int) -> None:
        super().__init__(dim, seed=seed, salt="trees")
        self.dim, self.depth = self._dim, check_int("depth", depth, 1, 64)

    @eager
    def forward(self, trees: Iterable[Tree], device: torch.device | str = "cpu") -> Tensor:
        """Return the sketch of each tree, as an int32 matrix on `device` with a row per tree.

        A tree is lists, tuples or sets nested `depth` deep, with strings or integers as its leaves.
        """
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
        """The sketches of one level. Parent i has the rows `children[ptr[i]:ptr[i + 1]]`."""
        raise NotImplementedError

    def _minhash(self, sets: Sets, level: int) -> Tensor:
        check_room(len(sets), self.dim, 12, sets.device)
        return self.sample_sets(sets, level)


class TwoMinHash(_TreeHash):
    """A sketch of nested sets that applies MinHash at each level to the samples from below.

    Each innermost set is MinHashed. A parent pools all its children's samples into one set, and
    MinHashes that. It follows the idea of Gollapudi and Panigrahy (2008), as known from a summary
    of their paper.

    Args:
        dim: The number of samples at every level.
        depth: How deep the trees are nested.
        seed: Chooses the hashes.

    Shapes:
        Input: N trees, as nested lists or sets. Output: int32 `[N, dim]`, -1 for an empty tree.

    Examples:
        >>> trees = [[["a", "b"], ["c", "d"]], [["a", "c"], ["b", "d"]], [["a", "b"], ["x", "y"]]]
        >>> z = hashgnn.structured.TwoMinHash(dim=512)(trees)
        >>> [round(s, 1) for s in hashgnn.similarity(z[0], z).tolist()]
        [1.0, 1.0, 0.3]
    """

    def __init__(self, dim: int = 128, depth: int = 2, *, seed: int = 0) -> None:
        super().__init__(dim, depth, seed)

    def _parents(self, children: Tensor, ptr: Tensor, level: int) -> Tensor:
        return self._minhash(Sets(ptr * self.dim, children.flatten()), level)


class RecursiveMinHash(_TreeHash):
    """Recursive Min-wise Hashing (Chi, Li and Zhu, 2014), a sketch of nested sets.

    Each innermost set is MinHashed to `dim` values. A parent puts its children's k-th values into
    set k, MinHashes each such set to `dim` values, and concatenates the results. So two trees are
    similar only if they share tokens and also group them into similar subsets.

    Args:
        dim: The number of samples drawn from each set.
        depth: How deep the trees are nested.
        max_width: The largest output width, `dim**depth`, that is allowed.
        seed: Chooses the hashes.

    Shapes:
        Input: N trees, as nested lists or sets. Output: int32 `[N, dim**depth]`, -1 for an empty
        tree.

    Examples:
        >>> tree, reordered = [["a", "b"], ["c", "d"]], [["d", "c"], ["b", "a"]]
        >>> regrouped = [["a", "c"], ["b", "d"]]
        >>> z = hashgnn.structured.RecursiveMinHash(dim=16)([tree, reordered, regrouped])
        >>> (hashgnn.similarity(z[0], z) == 1).tolist()
        [True, True, False]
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
