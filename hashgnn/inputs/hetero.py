"""Conversion of a heterogeneous graph to a homogeneous one, with one numbering of all nodes."""

import itertools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID, Sets, concat
from hashgnn.inputs.edges import EdgeList, check_pairs, check_weight_shape
from hashgnn.inputs.features import as_matrix
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.tensors import check_ids, check_same_device

EdgeType = tuple[str, str, str]  # Source type, relation, target type, as in PyG.
# Gives the attribute sets of one node type, from its `x` and an edgeless `Graph` of its nodes.
Describe = Callable[[Tensor | None, Graph], Sets]


class Joined(NamedTuple):
    """A heterogeneous graph as a homogeneous one, with nodes numbered one type after another.

    Attributes:
        attributes: The attribute set of each node.
        edges: The edges of all types, in that numbering.
        counts: The number of nodes of each type, in the order of the numbering.
        relations: The edge type that each number in `edges.types` stands for.
    """

    attributes: Sets
    edges: EdgeList
    counts: dict[str, int]
    relations: list[EdgeType]

    def split(self, z: Tensor) -> dict[str, Tensor]:
        """Split a tensor with a row per node into a dict by node type."""
        return dict(zip(self.counts, z.split([*self.counts.values()]), strict=True))


def join_edges(counts: Mapping[str, int], relations: Mapping[EdgeType, EdgeList]) -> EdgeList:
    """The edges of one or more relations in one list, with nodes numbered type after type.

    `counts` gives the order of the node types and their sizes. A relation's number in `types` is
    its place in `relations`. Weights and times are kept if every relation has them.
    """
    first = dict(zip(counts, itertools.accumulate(counts.values(), initial=0), strict=False))
    parts = [edges.shifted(first[key[0]], first[key[2]]) for key, edges in relations.items()]

    def joined(columns: list[Any]) -> Tensor | None:
        return None if any(column is None for column in columns) else torch.cat(columns)

    return EdgeList(
        torch.cat([part.pairs for part in parts], 1),
        joined([part.weights for part in parts]),
        joined([part.times for part in parts]),
        torch.cat([torch.full_like(part.pairs[0], i) for i, part in enumerate(parts)]),
    )


def check_ends(name: str, pairs: Tensor, key: EdgeType, counts: Mapping[str, int]) -> None:
    """Check that both endpoints of each edge of type `key` are in range for their node types."""
    for kind, ends in zip(key[::2], pairs, strict=True):
        check_ids(name, ends, counts[kind], f"number the {kind!r} nodes from 0")


def is_hetero(x: Any, edge_index: Any) -> bool:
    return hasattr(x, "node_types") or isinstance(edge_index, Mapping)


def join(describe: Describe, x: Any, edge_index: Any, **per_type: Any) -> Joined:
    """Merge a heterogeneous graph into one, with a common numbering of nodes and of attributes.

    Types are numbered in sorted order. With T of them, attribute a of type t becomes `a * T + t`,
    so that no id depends on how many nodes or columns another type has. An attribute too large for
    that, as the hash of a name may be, is first taken modulo `2**31 // T`.

    Args:
        describe: Gives the attributes of each type.
        x: A `HeteroData`, or features by node type.
        edge_index: Edges by (source type, relation, target type), unless `x` has them.
        per_type: `num_nodes`, `batch` and `n_id`, each None or a dict by node type. If it has
            `edge_weight`, that is by edge type, and a type without weights has weights of 1.
    """
    given = _collect(x, edge_index, per_type)
    edges = {
        key: check_pairs(f"edge_index[{key}]", e) for key, e in given.pop("edge_index").items()
    }
    weights = given.pop("edge_weight", None) or {}
    if any(not isinstance(key, tuple) or len(key) != 3 for key in edges):
        raise InputError(f"The edge types are {list(edges)}; use (source, relation, target).")
    if stray := [key for key in weights if key not in edges]:
        raise InputError(f"edge_weight has the type {stray[0]}; use those of {list(edges)}.")
    kinds = sorted(
        {k for part in given.values() for k in part or ()} | {k for e in edges for k in e[::2]}
    )
    placed = {**{str(key): e for key, e in edges.items()}, **(given["x"] or {})}
    check_same_device(**placed)
    device = next((t.device for t in placed.values() if isinstance(t, Tensor)), torch.device("cpu"))
    nothing = torch.empty(2, 0, dtype=torch.int64, device=device)

    parts, counts = [Sets(nothing.new_zeros(1), nothing[0].int())], {}
    for number, kind in enumerate(kinds):
        own = {name: (by_type or {}).get(kind) for name, by_type in given.items()}
        sets = describe(*_nodes(kind, nothing, **own))
        sets = _modulo(sets, (MAX_ID + 1) // len(kinds))
        parts.append(Sets(sets.ptr, sets.ids * len(kinds) + number, sets.weights))
        counts[kind] = len(sets)

    relations = {}
    for key, pairs in sorted(edges.items()):
        check_ends(f"edge_index[{key}]", pairs, key, counts)
        relations[key] = EdgeList(pairs)
        if weights:
            ones = torch.ones_like(pairs[0], dtype=torch.float32)
            relations[key] = EdgeList(pairs, check_weight_shape(weights.get(key, ones), pairs))
    joined = join_edges(counts, relations) if relations else EdgeList(nothing, types=nothing[0])
    return Joined(concat(parts), joined, counts, [*relations])


def _modulo(sets: Sets, limit: int) -> Sets:
    if not len(sets.ids) or int(sets.ids.max()) < limit:
        return sets
    return ops.compress(sets.rows(), sets.ids.long() % limit, sets.weights, len(sets))


def _collect(x: Any, edge_index: Any, per_type: dict[str, Any]) -> dict[str, Any]:
    """Each argument as None or a dict by type. A `HeteroData` supplies what was not given."""
    given = {"x": x, "edge_index": edge_index, **per_type}
    if hasattr(x, "node_types"):
        given = {
            name: x.collect(name, True) if value is None or name == "x" else value
            for name, value in given.items()
        }
        given["num_nodes"] = {kind: x[kind].num_nodes for kind in x.node_types}
    for name, value in given.items():
        if value is not None and not isinstance(value, Mapping):
            raise InputError(f"{name} is a {type(value).__name__}; pass a dict with one per type.")
    return given


def _nodes(kind: str, no_edges: Tensor, x: Any, **options: Any) -> tuple[Tensor | None, Graph]:
    if x is None and all(value is None for value in options.values()):
        raise InputError(f"The number of {kind!r} nodes is unknown; give that type x or num_nodes.")
    x = None if x is None else as_matrix(x)
    return x, as_graph(x, no_edges, **options)
