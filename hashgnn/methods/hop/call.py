"""Converting the arguments of a `HopSketch` call to one form, and matching them with a fit."""

from dataclasses import replace
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets
from hashgnn.inputs import hetero
from hashgnn.inputs.graph import Graph
from hashgnn.methods.hop.channels import find_routes
from hashgnn.methods.hop.checks import check_features, check_relations, warn_of_other_edges
from hashgnn.methods.hop.fit import Fit, Layout


class NodeSet(NamedTuple):
    """The nodes of one type.

    Attributes:
        x: Their features, or None.
        ids: The integer ids under which a fit stores their rows, int32.
        names: Their ids as text, where the graph has those.
        part: "batch" or "n_id" if the call had that argument, and otherwise None.
    """

    x: Tensor | None
    ids: Tensor
    names: list[str] | None = None
    part: str | None = None

    @classmethod
    def of(cls, x: Tensor | None, nodes: Graph, names: Any = None) -> "NodeSet":
        named = isinstance(names, list) and len(names) == nodes.num_nodes
        named = named and all(isinstance(name, str) for name in names[:1])
        part = next((n for n in ("batch", "n_id") if getattr(nodes, n) is not None), None)
        return cls(x, nodes.ids, names if named else None, part)

    @property
    def columns(self) -> int | None:
        """The number of feature columns: 0 for integer labels, and None without features."""
        return None if self.x is None else 0 if self.x.dim() == 1 else self.x.size(1)


class Call(NamedTuple):
    """The input of one call, as a single graph whose nodes are numbered one type after another.

    Attributes:
        nodes: The nodes of each type, in sorted order. A homogeneous graph has the one key None.
        graph: All edges.
        relation_names: The name of each relation number, if the graph has names.
        keys: For a heterogeneous graph, each relation as (source type, name, target type).
    """

    nodes: dict[Any, NodeSet]
    graph: Graph
    relation_names: list[str] | None = None
    keys: list[tuple[str, str, str]] | None = None

    @classmethod
    def of_types(cls, x: Any, edge_index: Any, options: dict[str, Any]) -> "Call":
        """The call for a `HeteroData`, or for dicts by type."""
        found: list[tuple[Tensor | None, Graph]] = []

        def describe(x: Tensor | None, nodes: Graph) -> Sets:
            found.append((x, nodes))
            return Sets(nodes.senders.ptr, nodes.senders.ids)  # No entries.

        joined = hetero.join(describe, x, edge_index, **options)
        names = x.collect("ids", True) if hasattr(x, "node_types") else {}
        pairs = zip(joined.counts, found, strict=True)
        nodes = {kind: NodeSet.of(*own, names.get(kind)) for kind, own in pairs}
        count = sum(joined.counts.values())
        graph = Graph(
            joined.edges.pairs, joined.edges.weights, num_nodes=count, edge_type=joined.edges.types
        )
        return cls(nodes, graph, [*map(str, joined.relations)], joined.relations)

    def layout(self) -> Layout:
        """The `Layout` that a fit on this graph has."""
        kinds, routes = [*self.nodes], find_routes(self.graph)
        hearers: dict[int, int] = {}
        for type_, route in routes.items():
            source, target = (None, None) if self.keys is None else self.keys[type_][::2]
            hearers |= {route[0]: kinds.index(target), route[1]: kinds.index(source)}
        return Layout(
            None if None in self.nodes else kinds,
            [nodes.columns for nodes in self.nodes.values()],
            [len(nodes.ids) for nodes in self.nodes.values()],
            routes,
            [hearers[channel] for channel in sorted(hearers)],
            self.graph.relations is not None,
            self.graph.edge_weight is not None,
            self.relation_names,
        )

    def matched(self, fit: Fit) -> tuple[Fit, list[NodeSet]]:
        """Check that this call suits a fit.

        It returns the fit, renumbered to this call's nodes and relations, and the call's nodes for
        each node type of the fit.
        """
        kinds: list[Any] = fit.layout.node_types or [None]
        if stray := [kind for kind in self.nodes if kind not in kinds]:
            had = "one node type" if kinds == [None] else f"the node types {kinds}"
            has = "no types" if stray == [None] else f"the type {stray[0]!r}"
            raise InputError(
                f"This HopSketch was fitted on {had}, and the graph has {has}; pass a graph of the "
                "same kind, or fit again."
            )
        absent = NodeSet(None, torch.empty(0, dtype=torch.int32, device=self.graph.device))
        nodes = [self.nodes.get(kind, absent) for kind in kinds]
        names = {}
        for number, (kind, own) in enumerate(zip(kinds, nodes, strict=True)):
            if own is not absent:
                check_features(fit, number, own.x, "x" if kind is None else f"x of {kind!r}")
            if own.names is not None and fit.knows_names(number):
                names[number] = own.names
                numbers = torch.arange(len(own.ids), dtype=torch.int32, device=own.ids.device)
                nodes[number] = own._replace(ids=numbers)
        fit = self._with_reverses(fit).renumbered(names, self.relation_names)
        check_relations(fit.layout, self.graph)
        warn_of_other_edges(fit.layout, self.graph, whole=all(n.part != "n_id" for n in nodes))
        return fit, nodes

    def _with_reverses(self, fit: Fit) -> Fit:
        """Give each `rev_` relation added since the fit its original's two channels, swapped."""
        names, routes = [*(fit.layout.relation_names or ())], dict(fit.layout.routes)
        for key in self.keys or ():
            original = str((key[2], key[1].removeprefix("rev_"), key[0]))
            added = key[1].startswith("rev_") and str(key) not in names and original in names
            if added and (route := routes.get(names.index(original))):
                routes[len(names)] = route[1], route[0]
                names.append(str(key))
        if len(routes) == len(fit.layout.routes):
            return fit
        return Fit(replace(fit.layout, routes=routes, relation_names=names), fit.tables)
