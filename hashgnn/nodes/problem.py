"""Reading a predictor's arguments into a `Problem`: a graph, and the node type to label."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import suggest
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.tensors import INTEGERS, is_dense
from hashgnn.methods.hop.call import Call, NodeSet
from hashgnn.methods.hop.sketch import HopSketch


class Given(NamedTuple):
    """The arguments of `fit` and `with_graph`, as the user passed them."""

    x: Any
    edge_index: Any
    y: Any = None
    train_mask: Any = None
    edge_weight: Any = None
    edge_type: Any = None
    num_nodes: Any = None

    def stored(self, node_type: str | None) -> Any:
        """The PyG storage of the nodes to label, or an empty dict if `x` is not a PyG graph."""
        if not hasattr(self.x, "node_stores"):
            return {}
        return self.x if node_type is None else self.x[node_type]


class Problem(NamedTuple):
    """A checked graph, and the node type whose labels are predicted.

    Attributes:
        call: The features and edges, in the form that `HopSketch` works on.
        node_type: The type to label, or None in a homogeneous graph.
    """

    call: Call
    node_type: str | None

    @property
    def nodes(self) -> NodeSet:
        return self.call.nodes[self.node_type]

    @property
    def num_nodes(self) -> int:
        return len(self.nodes.ids)

    @property
    def device(self) -> torch.device:
        return self.call.graph.device

    def places_in(self, newer: "Problem") -> Tensor:
        """Each node's index in a newer graph, or -1 if it is not there.

        Nodes are matched by their text ids if both graphs have them, and otherwise by `n_id` or by
        position.
        """
        old, new = self.nodes, newer.nodes
        if old.names is not None and new.names is not None:
            place = {name: i for i, name in enumerate(new.names)}
            found = [place.get(name, -1) for name in old.names]
            return torch.tensor(found, dtype=torch.int64, device=newer.device)
        ids, order = new.ids.sort()
        sought = old.ids.to(newer.device)
        at = torch.searchsorted(ids, sought).clamp_(max=len(ids) - 1)
        return torch.where(ids[at] == sought, order[at], -1)


def read_problem(given: Given, node_type: str | None) -> Problem:
    options = {"num_nodes": given.num_nodes, "edge_type": given.edge_type}
    if given.x is None and given.num_nodes is None and is_dense(given.edge_index, 2):
        options["num_nodes"] = len(given.y) if hasattr(given.y, "__len__") else None
    call, _ = HopSketch()._read(
        given.x, given.edge_index, given.edge_weight, options | {"batch": None, "n_id": None}
    )
    problem = Problem(_as_one_graph(call), _chosen_type(given, [*call.nodes], node_type))
    if not problem.num_nodes:
        raise InputError("The graph has no nodes to label; pass one that has some.")
    return problem


def newer_problem(old: Problem, given: Given) -> Problem:
    """The problem with the features or edges in `given`, and the rest from the old graph."""
    x, edges, typed = given.x, given.edge_index, old.node_type is not None
    whole, extras = hasattr(x, "node_stores"), (given.edge_weight, given.edge_type, given.num_nodes)
    if edges is None and not whole and any(value is not None for value in extras):
        raise InputError("edge_weight, edge_type and num_nodes need edge_index; pass that too.")
    if x is None and edges is None:
        return old
    if x is None and typed:
        nodes = old.call.nodes.items()
        given = given._replace(x={kind: own.x for kind, own in nodes if own.x is not None})
        if given.num_nodes is None:
            given = given._replace(num_nodes={kind: len(own.ids) for kind, own in nodes})
    elif x is None:
        given = given._replace(x=old.nodes.x)
        uncounted = given.x is None and given.y is None and given.num_nodes is None
        if uncounted and is_dense(edges, 2, *INTEGERS):
            last = int(edges.max()) if edges.numel() else 0
            given = given._replace(num_nodes=max(old.num_nodes, last + 1))
    elif edges is None and not typed and not whole:
        pairs, weights, types = listed_edges(old.call.graph)
        given = given._replace(edge_index=pairs, edge_weight=weights, edge_type=types)
    return read_problem(given, old.node_type)


def listed_edges(graph: Graph) -> tuple[Tensor, Tensor | None, Tensor | None]:
    """The `edge_index`, `edge_weight` and `edge_type` from which `graph` can be rebuilt."""
    if not graph.relations:
        return (
            graph.edge_index,
            graph.edge_weight,
            None if graph.relations is None else graph.senders.ids,
        )
    parts = graph.relations
    pairs = [torch.stack([r.senders[r.edges.ids], r.receivers[r.edges.rows()]]) for r in parts]
    weights = torch.cat([r.edges.weights_or_ones() for r in parts])
    types = torch.cat([torch.full_like(r.edges.ids, r.type) for r in parts])
    return torch.cat(pairs, 1), None if graph.edge_weight is None else weights, types


def _as_one_graph(call: Call) -> Call:
    """Remove `batch` and `n_id` from the graph, so that it is sketched as a whole.

    A PyG `Batch` becomes one graph of many components. `n_id` stays in the nodes' ids, where it
    serves only to match them with those of a newer graph.
    """
    graph, nodes = call.graph, {}
    if graph.batch is not None or graph.n_id is not None:
        pairs, weights, types = listed_edges(graph)
        graph = Graph(pairs, weights, num_nodes=graph.num_nodes, edge_type=types)
    for kind, own in call.nodes.items():
        numbers = torch.arange(len(own.ids), dtype=torch.int32, device=graph.device)
        nodes[kind] = own._replace(ids=numbers, part=None) if own.part == "batch" else own
    return call._replace(nodes=nodes, graph=graph)


def _chosen_type(given: Given, kinds: list[Any], node_type: str | None) -> str | None:
    if node_type in kinds:
        return node_type
    if kinds == [None]:
        raise InputError(
            f"The nodes to label have the type {node_type!r}, but this graph has no node types; "
            "pass a HeteroData, or fit without node_type."
        )
    if node_type is not None:
        raise InputError(
            f"node_type is {node_type!r}; choose one of {kinds}." + suggest(node_type, kinds)
        )
    labelled = [kind for kind in kinds if "y" in given.stored(kind)] or kinds
    if len(labelled) != 1:
        raise InputError(f"The graph has the node types {kinds}; choose one with fit(node_type=).")
    return labelled[0]
