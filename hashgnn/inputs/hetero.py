"""A heterogeneous graph as one graph."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID, Sets, concat
from hashgnn.inputs.edges import check_pairs, check_weight_shape
from hashgnn.inputs.features import as_matrix
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.tensors import check_ids, check_same_device

Describe = Callable[[Tensor | None, Graph], Sets]  # From a type's `x` and nodes to its attributes.


class Joined(NamedTuple):
    """The nodes of all types, one type after another, and the edges among them."""

    attributes: Sets
    edge_index: Tensor
    edge_weight: Tensor | None
    edge_type: Tensor
    counts: dict[str, int]
    relations: list[tuple[str, str, str]]  # By their number in `edge_type`.

    def split(self, z: Tensor) -> dict[str, Tensor]:
        """The rows of each type."""
        return dict(zip(self.counts, z.split([*self.counts.values()]), strict=True))


def is_hetero(x: Any, edge_index: Any) -> bool:
    return hasattr(x, "node_types") or isinstance(edge_index, Mapping)


def join(describe: Describe, x: Any, edge_index: Any, **per_type: Any) -> Joined:
    """Number the nodes and attributes of all types together.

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
        sets = _folded(sets, (MAX_ID + 1) // len(kinds))
        parts.append(Sets(sets.ptr, sets.ids * len(kinds) + number, sets.weights))
        counts[kind] = len(sets)
    first = {kind: sum(counts[k] for k in kinds[:i]) for i, kind in enumerate(kinds)}

    pairs, types, values = [nothing], [nothing[0]], []
    for number, key in enumerate(sorted(edges)):
        for kind, ends in zip(key[::2], edges[key], strict=True):
            check_ids(f"edge_index[{key}]", ends, counts[kind], f"number the {kind!r} nodes from 0")
        pairs.append(edges[key] + nothing.new_tensor([[first[key[0]]], [first[key[2]]]]))
        types.append(torch.full_like(edges[key][0], number))
        if weights:
            ones = torch.ones_like(types[-1], dtype=torch.float32)
            values.append(check_weight_shape(weights.get(key, ones), edges[key]))
    joined_weights = torch.cat(values) if values else None
    edge_parts = torch.cat(pairs, 1), joined_weights, torch.cat(types)
    return Joined(concat(parts), *edge_parts, counts, sorted(edges))


def _folded(sets: Sets, limit: int) -> Sets:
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
