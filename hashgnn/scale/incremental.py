"""`IncrementalSketch`: updating a sketch as edges, nodes and features change."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID, Sets
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.edges import check_edge_weight, check_pairs
from hashgnn.inputs.features import as_matrix, as_vectors, sets_to_matrix
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.memory import check_room
from hashgnn.inputs.tensors import check_ids, check_same_device, check_vector, describe
from hashgnn.methods.registry import MODELS, describe_model, fitted_tensors, rebuild_model
from hashgnn.methods.stack import SketchStack
from hashgnn.scale.block import Block, SomeNodes, admit, advance, settle
from hashgnn.scale.rows import (
    FeatureRows,
    RaggedRows,
    leaves,
    map_state,
    put,
    stored_rows,
    take,
)
from hashgnn.storage import container
from hashgnn.storage.atomic import PathLike

_ADD_NODES = "call add_nodes first"


class IncrementalSketch:
    """A node sketch that is kept up to date while its graph changes.

    The sketch always equals what the model would give on the current graph. Every layer's state is
    stored. An update recomputes the nodes whose edges or features changed, and at each layer the
    nodes that receive a message from one whose state changed. Each update returns the nodes whose
    sketch was recomputed.

    Args:
        model: A node method, or any `SketchStack` whose layers treat each row on its own.
        x: The initial node features, as for the model.
        edge_index: The initial edges. They are used as given, so list an undirected one both ways.
        edge_weight: Their weights. If they are given, new edges need weights too.
        num_nodes: The initial number of nodes, as for the model.

    Shapes:
        `sketch` is `[N, width]`. Updates take edges `[2, E]`, and return int64 nodes `[R]`.

    Attributes:
        model: A copy of the model. Settings that it derives from the graph, such as NetHash's
            default decay, are fixed at their values for the initial graph.
        num_nodes: The current number of nodes.

    Examples:
        >>> model, x = hashgnn.HashGNN(dim=32), torch.eye(4)
        >>> live = hashgnn.IncrementalSketch(model, x, torch.tensor([[0, 1], [1, 0]]))
        >>> live.add_edges(torch.tensor([[2, 3], [3, 2]])).tolist()  # The recomputed nodes.
        [2, 3]
        >>> torch.equal(live.sketch, model(x, live.graph))
        True
    """

    def __init__(
        self,
        model: SketchStack,
        x: Tensor | None,
        edge_index: Tensor | Graph,
        edge_weight: Tensor | None = None,
        *,
        num_nodes: int | None = None,
    ) -> None:
        x, graph = admit(model, x, edge_index, edge_weight, num_nodes, whole=False)
        for layer in model.layers:
            layer._check_local(type(model).__name__, "IncrementalSketch")
        self.model, self.num_nodes = settle(model, x, graph.degree())[0], graph.num_nodes
        self._device, edges = graph.device, graph.senders
        check_room(
            self.num_nodes, getattr(model, "dim", 1), 4 * len(model.layers) + 8, self._device
        )
        self._x, self._senders = FeatureRows(x, own=True), RaggedRows(edges)
        self._compute_all(graph)

    @property
    def sketch(self) -> Tensor:
        """A copy of the current sketch, `[N, width]`."""
        return self.rows(torch.arange(self.num_nodes, device=self._device))

    @property
    def graph(self) -> Graph:
        """A copy of the current graph."""
        edges = self._senders.take(slice(self.num_nodes))
        return Graph(
            torch.stack([edges.ids.long(), edges.rows()]), edges.weights, num_nodes=len(edges)
        )

    def rows(self, nodes: Tensor) -> Tensor:
        """The current sketch of some nodes, `[len(nodes), width]`."""
        self._recover()
        return self.model.layers[-1].readout(take(self._states[-1], self._check_nodes(nodes)))

    def add_edges(self, edge_index: Tensor, edge_weight: Tensor | None = None) -> Tensor:
        """Add edges `[2, E]`, and return the recomputed nodes.

        An edge that is already there is not duplicated, but its weights add up. Pass `edge_weight`
        `[E]` if, and only if, the initial graph had weights.
        """
        pairs = self._check_edges(edge_index)
        if (edge_weight is None) != (self._senders.weights is None):
            raise InputError(
                f"edge_weight is {describe(edge_weight)}; "
                "pass it if, and only if, the first graph had it."
            )
        weights, keep = (
            (None, None) if edge_weight is None else check_edge_weight(edge_weight, pairs)
        )
        pairs = pairs if keep is None else pairs[:, keep]
        return self._change_edges(pairs, weights, remove=False)

    def remove_edges(self, edge_index: Tensor) -> Tensor:
        """Remove edges `[2, E]`, whatever their weight, and return the recomputed nodes.

        An edge that is not there is ignored.
        """
        return self._change_edges(self._check_edges(edge_index), None, remove=True)

    def add_nodes(self, x: Tensor | int) -> Tensor:
        """Add nodes with no edges, and return their node numbers.

        Args:
            x: The features of the new nodes, or how many to add if the graph has no features.
        """
        features = None if self._x.rows is None else self._check_features(x)
        added = check_int("The number of new nodes", x, 0) if features is None else len(features)
        total = check_int("The number of nodes", self.num_nodes + added, 0, MAX_ID)
        check_room(total, getattr(self.model, "dim", 1), 4 * len(self._states) + 4, self._device)
        nodes = torch.arange(self.num_nodes, total, device=self._device)
        self._try_features(nodes, features)
        with self._changing():
            for part in leaves((self._x.rows, self._senders, self._hearers, *self._states)):
                part.reserve(total)
            self.num_nodes = total
            return self._refresh(nodes, features)

    def set_features(self, nodes: Tensor, x: Tensor) -> Tensor:
        """Replace the features of distinct `nodes` with `x`, and return the recomputed nodes."""
        (nodes, order), features = self._check_nodes(nodes).sort(), self._check_features(x)
        if len(features) != len(nodes) or (nodes.diff() == 0).any():
            raise InputError(
                f"x has {len(features)} rows; pass one for each of as many distinct nodes."
            )
        features = FeatureRows(features).take(order)
        self._try_features(nodes, features)
        with self._changing():
            return self._refresh(nodes, features)

    def save(self, path: PathLike) -> None:
        """Store the settings, graph and features, atomically. Loading recomputes the states."""
        graph, x = self.graph, take(self._x.rows, slice(0, self.num_nodes))
        tensors = {"edges": graph.edge_index.int(), "weights": graph.edge_weight}
        tensors |= container.sets_tensors("x", x) if isinstance(x, Sets) else {"x": x}
        model = describe_model(self.model) if type(self.model) in MODELS.values() else None
        tensors |= fitted_tensors(self.model)
        header = {"model": model, "nodes": self.num_nodes, "columns": self._x.width}
        container.write(
            path, "incremental sketch", {k: t for k, t in tensors.items() if t is not None}, header
        )

    @classmethod
    def load(
        cls, path: PathLike, device: torch.device | str = "cpu", model: SketchStack | None = None
    ) -> Self:
        """Resume from a file that `save` wrote. A stack of your own must be passed as `model`."""
        tensors, header = container.read(path, "incremental sketch", device)
        model = rebuild_model(path, header["model"], tensors) if model is None else model
        if model is None:
            raise InputError(f"{path} was made with a custom stack; pass it as model=.")
        x = tensors.get("x")
        if "x.ptr" in tensors:
            x = sets_to_matrix(container.checked_sets(path, tensors, "x"), header["columns"])
        return cls(model, x, tensors["edges"], tensors.get("weights"), num_nodes=header["nodes"])

    def _compute_all(self, graph: Graph) -> None:
        x, edges = self._x.take(slice(0, self.num_nodes)), graph.senders
        two_way = self.model._two_way  # Only then do a node's out-edge weights matter to it.
        # The transpose of `_senders`: for each node, the targets of its out-edges.
        self._hearers = RaggedRows(
            ops.transpose(edges if two_way else Sets(edges.ptr, edges.ids), len(edges))
        )
        graph = self.model._for_graph(x, graph)[1]
        states = [self.model.layers[0].initialize(x, graph)]
        for layer in self.model.layers:
            states.append(layer.update(states[-1], layer._propagate(states[-1], graph)))
        stored: dict[int, Any] = {}  # A part that several layers share is stored once.

        def store(part: Tensor | Sets) -> Any:
            if id(part) not in stored:
                stored[id(part)] = stored_rows(
                    part if isinstance(part, Sets) else part.contiguous()
                )
            return stored[id(part)]

        self._states, self._stale = [map_state(store, state) for state in states], False

    def _recover(self) -> None:
        if self._stale:
            self._compute_all(self.graph)

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """Wrap an update. If it is interrupted, the next use recomputes all from the graph."""
        self._recover()
        self._stale = True
        yield
        self._stale = False

    def _change_edges(self, pairs: Tensor, weights: Tensor | None, remove: bool) -> Tensor:
        with self._changing():
            two_way = self.model._two_way
            senders = _edit(self._hearers, pairs[0], pairs[1], weights if two_way else None, remove)
            touched = _edit(self._senders, pairs[1], pairs[0], weights, remove)
            return self._propagate(torch.cat([senders, touched]).unique() if two_way else touched)

    def _heard_by(self, nodes: Tensor) -> Sets:
        """For each of these nodes, the neighbours whose messages it aggregates, as CSR rows."""
        senders = self._senders.take(nodes)
        if self.model._two_way:
            return self.model._two_way_rows(senders, self._hearers.take(nodes), nodes)
        return senders

    def _hearing(self, nodes: Tensor) -> Tensor:
        """The nodes that receive messages from any of these, with repeats."""
        return (self._heard_by(nodes) if self.model._two_way else self._hearers.take(nodes)).ids

    def _replace_rows(self, nodes: Tensor, edges: Sets) -> Tensor:
        """Replace the in-edges of ascending `nodes`. `edges` must keep all their old senders."""
        with self._changing():
            _edit(self._hearers, edges.ids.long(), nodes[edges.rows()], None, remove=False)
            self._senders.put(nodes, edges)
            return self._propagate(nodes)

    def _refresh(self, nodes: Tensor, x: Tensor | None) -> Tensor:
        """Store new features for these nodes, if there are any, and recompute from them."""
        if x is not None:
            put(
                self._x.rows,
                nodes,
                as_vectors(x, missing=True) if isinstance(self._x.rows, RaggedRows) else x,
            )
        return self._propagate(nodes)

    def _propagate(self, touched: Tensor) -> Tensor:
        """Recompute from nodes whose edges or features changed."""
        fresh = self.model.layers[0].initialize(
            self._x.take(touched), SomeNodes(touched, self._heard_by(touched).sizes())
        )
        changed = touched[_differs(take(self._states[0], touched), fresh, touched)]
        put(self._states[0], touched, fresh)
        nodes = touched
        for layer, before, after in zip(
            self.model.layers, self._states, self._states[1:], strict=False
        ):
            nodes = torch.cat([touched, changed, self._hearing(changed)]).unique()
            block = Block(nodes, self._heard_by(nodes))
            h = advance(layer, take(before, nodes), layer.message(take(before, block.nodes)), block)
            # A changed node stays marked as changed. A tensor that is shared with an earlier
            # layer's state is already overwritten, so comparing it would show no difference.
            changed = torch.cat([changed, nodes[_differs(take(after, nodes), h, nodes)]]).unique()
            put(after, nodes, h)
        return nodes

    def _check_nodes(self, nodes: Any) -> Tensor:
        check_same_device(sketch=self._senders.sizes, nodes=nodes)
        nodes = check_vector("nodes", nodes, None, "node")
        check_ids("nodes", nodes, self.num_nodes, _ADD_NODES)
        return nodes

    def _check_edges(self, edge_index: Any) -> Tensor:
        pairs = check_pairs("edge_index", edge_index)
        check_same_device(sketch=self._senders.sizes, edge_index=pairs)
        check_ids("edge_index", pairs, self.num_nodes, _ADD_NODES)
        return pairs

    def _check_features(self, x: Any) -> Any:
        stored, x = self._x.rows, as_matrix(x)
        check_same_device(sketch=self._senders.sizes, x=x)
        if stored is None or (x.size(1) if x.dim() == 2 else None) != self._x.width:
            first = "no features" if stored is None else f"{self._x.width or 'label'} columns"
            raise InputError(f"x is {describe(x)}, but the first graph had {first}; pass the same.")
        if isinstance(stored, RaggedRows):
            return x
        cast = x.to_dense().to(stored.data.dtype)
        if not cast.to(x.dtype).isclose(x.to_dense(), 0, 0, equal_nan=True).all():
            raise InputError(
                f"x does not fit {stored.data.dtype}, the first graph's type; convert it."
            )
        return cast

    def _try_features(self, nodes: Tensor, x: Tensor | None) -> None:
        """Let the model refuse features before anything has changed."""
        self.model.layers[0].initialize(x, SomeNodes(nodes, torch.zeros_like(nodes)))


def _edit(
    lists: RaggedRows, rows: Tensor, ids: Tensor, weights: Tensor | None, remove: bool
) -> Tensor:
    """Add (row, id) entries to `lists` or remove them, and return the distinct rows touched."""
    touched, places = rows.unique(return_inverse=True)
    old = lists.take(touched)
    old_places, old_ids = old.rows(), old.ids.long()
    if remove:
        keep = ~torch.isin(old_places << 32 | old_ids, places << 32 | ids)
        places = old_places[keep]
        ids = old_ids[keep]
        weights = None if old.weights is None else old.weights[keep]
    else:
        places, ids = torch.cat([old_places, places]), torch.cat([old_ids, ids])
        weights = None if weights is None else torch.cat([old.weights_or_ones(), weights])
    lists.put(touched, ops.compress(places, ids, weights, len(touched)))
    return touched


def _differs(old: Any, new: Any, nodes: Tensor) -> Tensor:
    """Which rows of two states are not the same."""
    found = torch.zeros_like(nodes, dtype=torch.bool)
    for a, b in zip(leaves(old), leaves(new), strict=True):
        if isinstance(a, Tensor):
            found |= (a != b).unsqueeze(-1).flatten(1).any(1)
        elif torch.equal(a.ptr, b.ptr):
            found[a.rows()[(a.ids != b.ids) | (a.weights_or_ones() != b.weights_or_ones())]] = True
        else:
            found[:] = True
    return found
