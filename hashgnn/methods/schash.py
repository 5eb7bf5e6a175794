"""SCHash: whole-graph vectors from SimHash message passing on the clique complex."""

from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import random_words
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.memory import check_room
from hashgnn.lsh.family import Family
from hashgnn.methods.cliques import Simplices, clique_complex
from hashgnn.methods.labels import node_labels
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.stack import depths
from hashgnn.methods.whole_graph import GraphMethod, Owners
from hashgnn.ops import spans


class Laplacian(NamedTuple):
    """The unsigned Hodge Laplacians of all dimensions, as a product of two sparse matrices.

    The product is never formed, because its size at a hub would be quadratic in the hub's degree.

    Attributes:
        outward: Sums each simplex's value into its faces and cofaces.
        back: Returns those sums to the simplices that contributed to them.
    """

    outward: Sets
    back: Sets


class SCHashLayer(SketchLayer):
    """One layer of `SCHash`: multiply by the Laplacian and apply SimHash. Its rows are simplices.

    The state is each simplex's set of labels at first, and afterwards its code of signs. The random
    hyperplanes have small integer entries that are roughly Gaussian, so every sum below 2**24 is
    exact in float32, in any order of addition.
    """

    def __init__(self, dim: int, layer: int, seed: int) -> None:
        super().__init__("sum")
        self.uses_edge_weight = False
        self.planes = Family(dim, seed=seed, salt=("schash", layer))

    def message(self, h: Tensor | Sets) -> Tensor:
        if isinstance(h, Sets):
            used, labels = h.renumbered()
            return ops.neighbor_reduce(self._planes(used), labels, "sum")
        planes = self._planes(torch.arange(h.size(1), dtype=torch.int32, device=h.device))
        # In place, since the state is not read again. Passing `out` also prevents autocast.
        for rows in spans(len(h), h.size(1), h.device):
            h[rows] = ops.product(h[rows], planes, out=torch.empty_like(h[rows]))
        return h

    def aggregate(self, messages: Tensor, graph: Laplacian) -> Tensor:  # type: ignore[override]
        return ops.neighbor_reduce(
            ops.neighbor_reduce(messages, graph.outward, "sum"), graph.back, "sum"
        )

    def update(self, h: Tensor | Sets, aggregated: Tensor) -> Tensor:
        return aggregated.sign_()

    def _planes(self, ids: Tensor) -> Tensor:
        """Hyperplane rows for `ids`. An entry is the centred sum of 8 random 4-bit numbers."""
        words = random_words(ids, self.planes.hash_keys(ids.device))
        return (
            torch.stack([words >> shift & 15 for shift in range(0, 32, 4)]).sum(0).sub_(60).float()
        )


class SCHash(GraphMethod):
    """SCHash: "Speedy Simplicial Complex Neural Networks via Randomized Hashing" (Tan et al.,
    2023).

    It gives one row for each graph. The graph is lifted to its clique complex, whose simplices are
    its nodes, edges, triangles and larger cliques. A simplex starts as the set of its nodes'
    labels. Each layer multiplies by the Hodge Laplacian of each dimension, and applies SimHash. The
    resulting codes are counted by feature hashing, for each level and dimension. The incidence
    matrices are unsigned, so the numbering of the nodes never matters.

    Args:
        dim: SimHash bits for each simplex, a multiple of 32.
        num_layers: Rounds of message passing.
        max_simplex_dim: 0 for nodes alone, 1 with edges, 2 with triangles, and so on.
        max_simplices: A call whose complex is larger is refused. A simplex takes about `20 * dim`
            bytes.
        seed: Chooses the SimHash hyperplanes.

    Shapes:
        Output: float32 `[G, (num_layers + 1) * (max_simplex_dim + 1) * 8 * dim]`, signed counts.

    Examples:
        >>> model = hashgnn.SCHash(dim=32, num_layers=1)
        >>> triangles = model(None, torch.tensor([[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3]]))
        >>> hexagon = model(None, torch.tensor([[0, 1, 2, 3, 4, 5], [1, 2, 3, 4, 5, 0]]))
        >>> triangles.shape
        torch.Size([1, 1536])
        >>> torch.equal(triangles, hexagon)  # The Weisfeiler-Lehman test cannot tell them apart.
        False
    """

    def __init__(
        self,
        dim: int = 96,
        num_layers: int = 3,
        max_simplex_dim: int = 2,
        *,
        max_simplices: int = 2_000_000,
        seed: int = 0,
    ) -> None:
        super().__init__([SCHashLayer(dim, i, seed) for i in depths(num_layers)], dim, seed)
        if self.dim % 32:
            raise InputError(
                f"dim is {dim}; codes are pooled in bands of 32 bits, so use {dim + -dim % 32}."
            )
        self._buckets = Family(1, seed=seed, salt="buckets")
        self.max_simplex_dim = check_int("max_simplex_dim", max_simplex_dim, 0, 64)
        self.max_simplices = check_int("max_simplices", max_simplices, 1, 2**29)

    def _widths(self) -> list[int]:
        return [(self.max_simplex_dim + 1) * 8 * self.dim] * (self.num_layers + 1)

    def _bands(self, sums: Tensor, level: int) -> Tensor:
        """Hash each 32-bit band of the codes to a 64-bit word, to be counted for each graph.

        Pooling by summing the signs instead would blur different codes together.
        """
        bands = ops.pack_bits(sums).view(-1).view(torch.int32)
        places = torch.arange(self.dim // 32, device=sums.device) << 32
        return self._buckets.hash64(bands.view(-1, len(places)) + places, level)

    def _levels(self, x: Tensor | None, graph: Graph, owners: Owners) -> Tensor:
        levels = clique_complex(graph, self.max_simplex_dim, self.max_simplices)
        numbers = torch.arange(sum(len(level.nodes) for level in levels), device=graph.device)
        check_room(len(numbers) + self.dim, self.dim, 20, graph.device)
        ranges = numbers.split([len(level.nodes) for level in levels])

        labels = self.layers[0].planes.hash64(node_labels(x, graph)) & 0x7FFFFFFF
        rows = torch.cat([span.repeat_interleave(c + 1) for c, span in enumerate(ranges)])
        members = torch.cat([labels[level.nodes].flatten() for level in levels])
        h: Tensor | Sets = ops.compress(rows, members, None, len(numbers))
        laplacian, bands = _laplacian(levels, ranges), []
        for level, layer in enumerate(self.layers, start=1):
            messages = layer.message(h)
            if level == 1:
                bands.append(self._bands(messages, 0))
            h = codes = layer.update(h, layer.aggregate(messages, laplacian))
            bands.append(self._bands(codes, level))
        groups = [owners.group(level.nodes[:, 0]) for level in levels]
        return ops.count_words(
            *(
                ops.Bags(part, group, 8 * self.dim)
                for words in bands
                for part, group in zip(words.split(list(map(len, ranges))), groups, strict=True)
            )
        )


def _laplacian(levels: list[Simplices], ranges: tuple[Tensor, ...]) -> Laplacian:
    """Build both factors. `ranges` numbers the simplices of each dimension.

    `outward` has a row for each simplex below the top dimension, which lists its cofaces, and then
    one for each simplex above dimension 0, which lists its faces. `back` is its transpose.
    """
    none = ranges[0][:0]
    cofaces = torch.cat(
        [none, *(span.repeat_interleave(c + 1) for c, span in enumerate(ranges) if c)]
    )
    faces = torch.cat(
        [none, *(ranges[c][level.faces].flatten() for c, level in enumerate(levels[1:]))]
    )
    count, nodes = sum(map(len, ranges)), len(ranges[0])
    lower = count - len(ranges[-1])  # The simplices that can be faces.
    sums, terms = torch.cat([faces, cofaces - nodes + lower]), torch.cat([cofaces, faces])
    outward = ops.compress(sums, terms, None, lower + count - nodes)
    return Laplacian(outward, ops.compress(terms, sums, None, count))
