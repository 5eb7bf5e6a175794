"""The clique complex of a graph, in which each clique of c + 1 nodes is a c-simplex."""

import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets, cuts_by_load
from hashgnn.inputs.graph import Graph

_CANDIDATES = 2**21  # Candidate cliques tested at a time, so that too many are noticed early.


class Simplices(NamedTuple):
    """All simplices of one dimension c.

    Attributes:
        nodes: The nodes of each simplex.
        faces: Column i is the face without node i, as a row number among the (c - 1)-simplices.
    """

    nodes: Tensor  # int64 [S, c + 1]
    faces: Tensor  # int64 [S, c + 1], and empty for c = 0


def clique_complex(graph: Graph, top: int, limit: int) -> list[Simplices]:
    """The simplices of dimensions 0 to `top`. More than `limit` in all raise `InputError`.

    Edge direction and self loops are ignored.
    """
    nodes = torch.arange(graph.num_nodes, device=graph.device)
    u, v = graph.edge_index
    # Orient each edge towards its endpoint of higher degree, so that out-degrees stay small.
    weight = graph.degree() << 32 | nodes
    low, high = torch.where(weight[u] < weight[v], torch.stack([u, v]), torch.stack([v, u]))
    later = ops.compress(low[u != v], high[u != v], None, graph.num_nodes)
    edges = torch.stack([later.rows(), later.ids.long()], dim=1)
    points, lines = Simplices(nodes[:, None], edges[:0, :0]), Simplices(edges, edges.flip(1))
    levels, room = [points, lines][: top + 1], limit
    for dimension in range(top + 1):
        if dimension > 1:
            levels.append(_extend(levels[-1], later, room))
        room -= len(levels[dimension].nodes)
        if room < 0:
            lower = f"lower max_simplex_dim to {dimension - 1}, " if dimension else ""
            raise InputError(
                f"The clique complex has more than max_simplices={limit:,} simplices by dimension "
                f"{dimension}; {lower}pass fewer graphs at a time, or raise max_simplices."
            )
    return levels


def _extend(level: Simplices, later: Sets, room: int) -> Simplices:
    """The simplices of the next dimension.

    Each simplex is extended by every out-neighbour of its last node in the oriented graph `later`,
    and the result is kept if all its faces exist. Simplices are sorted by (last face, last node),
    so a face is found by binary search. This stops early once there are more than `room`.
    """
    known, last = level.faces[:, -1] << 32 | level.nodes[:, -1], level.nodes[:, -1]
    cuts = cuts_by_load(later.sizes()[last], _CANDIDATES)
    found = []
    for start, stop in itertools.pairwise(cuts):
        candidates = later.select(last[start:stop])
        base, added = candidates.rows() + start, candidates.ids.long()
        faces = base.new_empty(len(base), 0)
        for face in level.faces.t():
            wanted = face[base] << 32 | added
            place = torch.searchsorted(known, wanted).clamp_(max=len(known) - 1)
            exists = known[place] == wanted
            base = base[exists]
            added = added[exists]
            faces = torch.cat([faces, place[:, None]], 1)[exists]
        nodes = torch.cat([level.nodes[base], added[:, None]], 1)
        found.append((nodes, torch.cat([faces, base[:, None]], 1)))
        room -= len(base)
        if room < 0:
            break
    return Simplices(*map(torch.cat, zip(*found, strict=True)))
