"""A heterogeneous graph as one graph with edge types."""

from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID, Sets, offsets
from hashgnn.inputs.edges import check_pairs
from hashgnn.inputs.features import as_matrix, as_sets, csr_tensor
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.tensors import check_ids, check_same_device


def is_hetero(x: Any, edge_index: Any) -> bool:
    return hasattr(x, "node_types") or isinstance(edge_index, Mapping)


def flatten(x: Any, edge_index: Any, **per_type: Any) -> tuple[Tensor, Graph, dict[str, int]]:
    """The joined features and graph, and the number of nodes of each type, in row order.

    Types are numbered in sorted order. With T of them, attribute a of type t becomes `a * T + t`,
    so that no id depends on how many nodes or columns another type has.

    Args:
        x: A `HeteroData`, or features by node type.
        edge_index: Edges by (source type, relation, target type), unless `x` has them.
        per_type: `num_nodes`, `batch` and `n_id`, each None or a dict by node type.
    """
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
    edges = {
        key: check_pairs(f"edge_index[{key}]", e) for key, e in given.pop("edge_index").items()
    }
    if any(not isinstance(key, tuple) or len(key) != 3 for key in edges):
        raise InputError(f"The edge types are {list(edges)}; use (source, relation, target).")
    kinds = sorted(
        {k for part in given.values() for k in part or ()} | {k for e in edges for k in e[::2]}
    )
    placed = {**{str(key): e for key, e in edges.items()}, **(given["x"] or {})}
    check_same_device(**placed)
    device = next((t.device for t in placed.values() if isinstance(t, Tensor)), torch.device("cpu"))
    nothing = torch.empty(2, 0, dtype=torch.int64, device=device)

    sizes, ids = {}, []
    for number, kind in enumerate(kinds):
        sets = _attributes(kind, nothing, **{k: (v or {}).get(kind) for k, v in given.items()})
        check_ids(f"x[{kind!r}]", sets.ids, (MAX_ID + 1) // len(kinds), "renumber its attributes")
        sizes[kind] = sets.sizes()
        ids.append(sets.ids * len(kinds) + number)
    counts = {kind: len(rows) for kind, rows in sizes.items()}
    first = {kind: sum(counts[k] for k in kinds[:i]) for i, kind in enumerate(kinds)}

    pairs, types = [nothing], [nothing[0]]
    for number, key in enumerate(sorted(edges)):
        for kind, ends in zip(key[::2], edges[key], strict=True):
            check_ids(f"edge_index[{key}]", ends, counts[kind], f"number the {kind!r} nodes from 0")
        pairs.append(edges[key] + nothing.new_tensor([[first[key[0]]], [first[key[2]]]]))
        types.append(torch.full_like(edges[key][0], number))
    total, columns = sum(counts.values()), torch.cat([nothing[0], *ids])
    ptr = offsets(torch.cat([nothing[0], *sizes.values()]))
    joined = csr_tensor(
        ptr, columns, torch.ones_like(columns, dtype=torch.bool), (total, MAX_ID + 1)
    )
    return joined, Graph(torch.cat(pairs, 1), num_nodes=total, edge_type=torch.cat(types)), counts


def _attributes(kind: str, no_edges: Tensor, x: Any, **options: Any) -> Sets:
    if x is None and all(value is None for value in options.values()):
        raise InputError(f"The number of {kind!r} nodes is unknown; give that type x or num_nodes.")
    x = None if x is None else as_matrix(x)
    nodes = as_graph(x, no_edges, **options)
    return Sets.from_labels(nodes.ids) if x is None else as_sets(x)
