"""`StreamHash`: whole-graph sketches of many graphs whose edges arrive as a stream."""

from typing import Any, Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import FileError
from hashgnn.core.sets import MAX_ID, places_in_rows, with_room
from hashgnn.inputs.arguments import check_bits, check_int
from hashgnn.inputs.edges import check_pairs
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.tensors import check_ids, check_same_device, check_vector, is_dense
from hashgnn.lsh.family import Family
from hashgnn.storage import container
from hashgnn.storage.atomic import PathLike

_SIGNS = 2**23  # Edges x dim that are handled at once.


class StreamHash:
    """A bit sketch for each of many typed graphs whose edges arrive as one stream.

    Each node is described by a sequence called its shingle: its type, and then the edge type and
    target type of each of its out-edges in order of arrival. Shingles are cut into chunks, and a
    graph's sketch is the SimHash of its chunk counts: each chunk is hashed to a vector of +1 and
    -1, and the sketch holds the signs of their sum. Two graphs agree on about `1 - angle / pi` of
    the bits, where the angle is between their vectors of chunk counts. This follows the outline of
    StreamHash (Manzoor, Milajerdi, Akoglu 2016).

    An edge changes only its source's last chunk, so its cost does not grow with the stream. The
    sums stay on the device of the first edges, and a dict on the host has an entry for each node.

    Args:
        dim: The number of bits, a multiple of 8.
        chunk: The number of shingle entries in a chunk. With 1, the order of edges does not matter.
            Longer chunks tell more graphs apart, but lower the similarity of related graphs.
        seed: Chooses the hashes.

    Shapes:
        `update` takes edges `[2, E]`, and `sketch` is uint8 `[graphs, dim / 8]`.

    Examples:
        >>> stream, edges = hashgnn.StreamHash(), torch.tensor([[0, 0, 5, 5], [1, 2, 6, 7]])
        >>> stream.update(edges, torch.tensor([0, 1, 0, 1]), graph=torch.tensor([0, 0, 1, 1]))
        >>> hashgnn.similarity(*stream.sketch)  # The same shape and types, under other ids.
        tensor(1.)
    """

    def __init__(self, dim: int = 1024, chunk: int = 4, *, seed: int = 0) -> None:
        self._hashes = Family(check_bits(dim), seed=seed, salt="streamhash")
        self.dim, self.chunk, self.seed = int(dim), check_int("chunk", chunk), self._hashes.seed
        self._sums, self._count = torch.zeros(0, self.dim, dtype=torch.int64, device="cpu"), 0
        # For each `graph << 32 | node`, the hash and the length of its unfinished chunk.
        self._open: dict[int, tuple[int, int]] = {}

    def __repr__(self) -> str:
        return f"StreamHash(dim={self.dim}, chunk={self.chunk}, seed={self.seed})"

    @property
    def sketch(self) -> Tensor:
        """The current sketch, uint8 `[G, dim / 8]`, for graphs 0 to the highest seen.

        The row of a graph with no edges is all zeros.
        """
        return ops.pack_bits(self._sums[: self._count].sign().float())

    @eager
    def update(
        self,
        edge_index: Tensor,
        edge_type: Tensor | None = None,
        *,
        graph: Tensor | int = 0,
        node_type: Tensor | None = None,
    ) -> None:
        """Take directed edges in order of arrival. How a stream is cut into calls does not matter.

        Args:
            edge_index: Integer `[2, E]`. A node is known by its number and its graph.
            edge_type: Integer `[E]`. By default all edges have type 0.
            graph: The number of each edge's graph, `[E]`, or one for all.
            node_type: Integer `[N]`, by node number; or `[2, E]`, the types of each edge's source
                and target. By default all nodes have type 0.
        """
        pairs = check_pairs("edge_index", edge_index)
        if not isinstance(graph, Tensor):
            graph = torch.full_like(pairs[0], check_int("graph", graph, 0))
        graph = check_vector("graph", graph, pairs.size(1), "edge")
        edge_type = torch.zeros_like(graph) if edge_type is None else edge_type
        edge_type = check_vector("edge_type", edge_type, len(graph), "edge")
        held = {"sketch": self._sums} if self._count else {}
        check_same_device(**held, edge_index=pairs, edge_type=edge_type, graph=graph)
        check_ids("edge_index", pairs, MAX_ID + 1, "number each graph's nodes from 0")
        check_ids("edge_type", edge_type, MAX_ID + 1, "number the types from 0")
        ends = _types_of_ends(node_type, pairs)
        count = max(self._count, check_ids("graph", graph, MAX_ID + 1, "number the graphs from 0"))
        what = f"A sketch for each graph up to number {count - 1}"
        check_memory(20 * count * self.dim, pairs.device, what, "number the graphs from 0")
        self._sums = with_room(self._sums.to(pairs.device), self._count, count)
        self._sums[self._count : count], self._count = 0, count
        step = max(1, _SIGNS // self.dim)
        for span in (slice(start, start + step) for start in range(0, len(graph), step)):
            self._absorb(graph[span] << 32 | pairs[:, span], edge_type[span], ends[:, span])

    def _absorb(self, pairs: Tensor, edge_type: Tensor, ends: Tensor) -> None:
        """Append edges to their sources' shingles, and update the sums of their graphs.

        `pairs` holds `graph << 32 | node` for each endpoint, and `ends` holds their node types.
        """
        nodes, owners = pairs.t().flatten().unique(return_inverse=True)
        keys = nodes.tolist()
        state = nodes.new_tensor([self._open.get(key, (0, -1)) for key in keys])
        new, (hashes, lengths) = (state[:, 1] < 0).nonzero()[:, 0], state.t()
        lengths = lengths.clamp(min=0)

        # The new entries of all shingles, by node: the type of a new node, and then its edges.
        grouped, arrivals = owners.sort(stable=True)
        first_types = ends.t().flatten()[arrivals[torch.searchsorted(grouped, new)]]
        entries = torch.cat([-1 - first_types, edge_type << 32 | ends[1]])
        owners, order = torch.cat([new, owners[::2]]).sort(stable=True)
        places = lengths[owners] + places_in_rows(owners)

        # A chunk's hash is a sum over (entry, position) hashes, so it can be extended later.
        terms = self._hashes.hash64(entries[order], "entry", plus=places % self.chunk)
        chunks, slots, sizes = (owners << 32 | places // self.chunk).unique_consecutive(
            return_inverse=True, return_counts=True
        )
        node, continued = chunks >> 32, chunks & MAX_ID == 0
        before, held = hashes[node] * continued, lengths[node] * continued
        after = before.index_add(0, slots, self._hashes.hash64(terms, "place"))
        self._add(nodes[node] >> 32, after, 1)
        self._add(nodes[node[held > 0]] >> 32, before[held > 0], -1)

        length = (held + sizes) % self.chunk
        last = torch.cat([node[1:] != node[:-1], continued.new_ones(1)])
        owner, word, size = torch.stack([nodes[node], after * (length > 0), length])[
            :, last
        ].tolist()
        self._open.update(zip(owner, zip(word, size, strict=True), strict=True))

    def _add(self, graphs: Tensor, chunks: Tensor, sign: int) -> None:
        """Add each chunk's vector, times `sign`, to the sums of its graph."""
        touched, rows = graphs.unique(return_inverse=True)
        ones = torch.ones_like(rows, dtype=torch.float32)
        used, counts = ops.compress(rows, chunks & MAX_ID, ones, len(touched)).renumbered()
        draws = ops.draw(used, self._hashes.hash_keys(rows.device), "uniform")
        sums = ops.neighbor_reduce((draws < 0.5).float().mul_(2).sub_(1), counts, "sum")
        self._sums.index_add_(0, touched, sums.long(), alpha=sign)

    def save(self, path: PathLike) -> None:
        """Store all that is needed to go on with the stream, in one file, atomically."""
        rows = [(key, *state) for key, state in self._open.items()]
        tensors = {
            "sums": self._sums[: self._count],
            "nodes": torch.tensor(rows, dtype=torch.int64, device="cpu").view(-1, 3),
        }
        settings = {"dim": self.dim, "chunk": self.chunk, "seed": self.seed}
        container.write(path, "stream of graphs", tensors, settings)

    @classmethod
    def load(cls, path: PathLike, device: torch.device | str = "cpu") -> Self:
        """Resume from a file that `save` wrote."""
        tensors, settings = container.read(path, "stream of graphs")
        stream, sums, nodes = cls(**settings), tensors.get("sums"), tensors.get("nodes")
        for table, width in ((sums, stream.dim), (nodes, 3)):
            if table is None or not is_dense(table, 2, torch.int64) or table.size(1) != width:
                raise FileError(f"{path} is damaged: its tables do not fit. Make it anew.")
        stream._sums, stream._count = tensors["sums"].to(device), len(tensors["sums"])
        stream._open = {key: (word, size) for key, word, size in tensors["nodes"].tolist()}
        return stream


def _types_of_ends(node_type: Any, pairs: Tensor) -> Tensor:
    """The node types of each edge's endpoints, `[2, E]`. No other node's type is read."""
    if node_type is None:
        return torch.zeros_like(pairs)
    if is_dense(node_type, 2):
        ends = check_pairs("node_type", node_type)
        check_vector("Each row of node_type", ends[0], pairs.size(1), "edge")
        check_same_device(edge_index=pairs, node_type=ends)
    else:
        check_vector(
            "node_type", node_type[:0] if is_dense(node_type, 1) else node_type, None, "node"
        )
        check_same_device(edge_index=pairs, node_type=node_type)
        check_ids("edge_index", pairs, len(node_type), "give node_type an entry for each node")
        ends = node_type[pairs].long()
    check_ids("node_type", ends, MAX_ID + 1, "number the types from 0")
    return ends
