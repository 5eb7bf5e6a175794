"""Label propagation: the means of the known labels along meta-paths and by personalised PageRank.

A label would return to its own node in two steps, and the head would learn to read it there. To
prevent that leak, the labelled nodes are hashed by index into ten groups, and each receives the
labels propagated with its whole group masked out. An unlabelled node receives every label.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.hashing import generator, make_keys, random_words
from hashgnn.core.progress import track
from hashgnn.core.sets import MAX_ID, Sets, offsets_of_sorted
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.memory import check_memory
from hashgnn.nodes.paths import Path
from hashgnn.nodes.sketches import Surroundings

GROUPS = 10
_STEPS, _ONWARD = 8, 0.8  # PageRank's number of steps and its damping factor.
_PRODUCTS = 32
_FLOATS = 2**26  # The budget for label matrices that are propagated together, one for each mask.


class Heard(NamedTuple):
    """The propagated labels that some nodes receive ("hear"), with a row for each node.

    Attributes:
        sums: `[rows, paths + 1, C + 1]`, for each path and then for PageRank. The first C columns
            are the mean standardised label of the nodes reached, where an unknown label counts as
            0. The last column is the fraction of those nodes that have a known label.
        degrees: `[rows, one-step paths]`, the number of neighbours along each path of one step.
        products: `[rows, 32]`, or no columns if there are no numeric features. Each neighbour
            multiplies a random projection of its features by one of the labels that it receives,
            and this is the mean over the neighbours. It tells a node when a neighbour's feature
            value is already explained by the labels of other nodes.
    """

    sums: Tensor
    degrees: Tensor
    products: Tensor


class Spreader:
    """Propagates the standardised labels `values` `[K, C]` of the nodes `labelled` `[K]`."""

    def __init__(
        self, around: Surroundings, paths: list[Path], labelled: Tensor, values: Tensor, seed: int
    ) -> None:
        self.around, self.paths, self.labelled, self.seed = around, paths, labelled, seed
        self.table = torch.nn.functional.pad(values, (0, 1), value=1)
        self.means = _channel_means(around.channels, {c for path in paths for c in path})
        words = random_words(labelled.int(), make_keys(seed, ("label groups",), 1, values.device))
        self.groups = (words[:, 0].long() & MAX_ID) % GROUPS

    def everyone(self) -> Heard:
        """The propagated labels for every node of the type to label, without its own group's."""
        count, device = self.around.rows.stop - self.around.rows.start, self.table.device
        what = f"Spreading {self.table.size(1) - 1:,} classes over {count:,} nodes"
        size = 4 * (len(self.paths) + 4) * self.table.size(1) * len(self.around.merged)
        check_memory(size, device, what, "merge rare classes into one")
        own = torch.full((count,), GROUPS, device=device).index_put_((self.labelled,), self.groups)
        hidden = self.groups[:, None] == torch.arange(GROUPS + 1, device=device)
        return self.heard(torch.arange(count, device=device), own, hidden)

    def heard(self, nodes: Tensor, variant: Tensor, hidden: Tensor) -> Heard:
        """The propagated labels for `nodes`, under several masks at once.

        Each column of `hidden`, bool `[K, masks]`, marks labels to leave out. `nodes[i]` gets the
        result for column `variant[i]`.
        """
        rows, width = nodes + self.around.rows.start, self.table.size(1)
        factors = self._product_factors()
        sums = self.table.new_empty(len(nodes), len(self.paths) + 1, width)
        products = sums.new_empty(len(nodes), 0 if factors is None else _PRODUCTS)
        count = len(self.around.merged)
        step = max(1, _FLOATS // (count * max(width, products.size(1))))
        for first in track(range(0, hidden.size(1), step), "label spreads"):
            shown = ~hidden[:, first : first + step]
            asked = ((variant >= first) & (variant < first + step)).nonzero()[:, 0]
            at = rows[asked], variant[asked] - first
            table = sums.new_zeros(count, shown.size(1), width)
            table[self.labelled + self.around.rows.start] = shown[..., None] * self.table[:, None]
            for number, found in enumerate(self._walks(table.flatten(1))):
                sums[asked, number] = found.view_as(table)[at]
            if factors is not None:
                near = _step(table.flatten(1), self.around.merged).view(-1, width)
                terms = ops.matmul(near, factors[1]).view(count, -1, _PRODUCTS)
                terms = terms.mul_(factors[0][:, None]).flatten(1)
                products[asked] = _step(terms, self.around.merged).view(count, -1, _PRODUCTS)[at]
        single = [self.means[path[0]].sizes()[rows, None] for path in self.paths if len(path) == 1]
        return Heard(sums, torch.cat([sums.new_empty(len(nodes), 0), *single], 1), products)

    def closeness(self, node: int) -> Tensor:
        """The approximate weight of each labelled node in the PageRank of `node`, `[K]`."""
        merged, first = self.around.merged, self.around.rows.start
        start = self.table.new_zeros(len(merged), 1)
        start[first + node] = 1
        # A walk is reversible, so the weight of j at i is that of i at j times a ratio of degrees.
        degree, rows = merged.sizes(), self.labelled + first
        return self._page_rank(start)[rows, 0] * degree[rows] / degree[first + node]

    def _walks(self, table: Tensor) -> Iterator[Tensor]:
        """Yield `table` propagated along each path, and then by PageRank."""
        for path in self.paths:
            found = table
            for channel in reversed(path):
                found = _step(found, self.means[channel])
            yield found
        yield self._page_rank(table)

    def _page_rank(self, table: Tensor) -> Tensor:
        total = torch.zeros_like(table)
        for step in range(_STEPS):
            table = _step(table, self.around.merged)
            total.add_(table, alpha=(1 - _ONWARD) * _ONWARD**step)
        return total

    def _product_factors(self) -> tuple[Tensor, Tensor] | None:
        """For `Heard.products`: the randomly projected features, and a projection for labels."""
        if (measurements := self.around.measurements) is None:
            return None
        rng = generator(self.seed, "label products")
        of_features, of_labels = (
            torch.from_numpy(rng.standard_normal((t.size(1), _PRODUCTS), "float32")).to(t.device)
            for t in (measurements, self.table)
        )
        return ops.matmul(measurements, of_features), of_labels


def _step(table: Tensor, means: Sets) -> Tensor:
    return ops.neighbor_reduce(table, means, "sum")


def _channel_means(channels: Sets, wanted: set[int]) -> dict[int, Sets]:
    """The adjacency of each wanted channel, with each row's weights normalised to sum to 1."""
    if channels.types is None:
        return dict.fromkeys(wanted, Graph.from_senders(channels).transition)
    types, order = channels.types.sort(stable=True)
    ends = offsets_of_sorted(types.long(), max(wanted, default=0) + 1).tolist()
    rows, means = channels.rows(), {}
    for channel in wanted:
        own = order[ends[channel] : ends[channel + 1]]
        weights = None if channels.weights is None else channels.weights[own]
        edges = Sets(offsets_of_sorted(rows[own], len(channels)), channels.ids[own], weights)
        means[channel] = Graph.from_senders(edges).transition
    return means
