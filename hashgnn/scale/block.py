"""Running a layer on a block of nodes, as incremental, budgeted and distributed sketching do."""

import copy
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.sets import Sets
from hashgnn.inputs.adjacency import Adjacency
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.tensors import describe
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.stack import SketchStack
from hashgnn.methods.subgraph_sketch import SubgraphSketch
from hashgnn.methods.whole_graph import GraphMethod
from hashgnn.scale.rows import FeatureRows, map_state


class Block(Adjacency):
    """The subgraph of some target nodes (receivers) and all their incoming edges.

    Nodes are renumbered so that the receivers come first, and their other source nodes (senders)
    follow.

    Args:
        receivers: Ascending node numbers in the whole graph.
        edges: Their CSR rows in the whole graph, which list each one's senders.

    Attributes:
        halo: The senders that are not receivers, in ascending order.
        nodes: The receivers, and then the halo.
    """

    def __init__(self, receivers: Tensor, edges: Sets) -> None:
        senders, slots = edges.ids.unique(return_inverse=True)
        place = torch.searchsorted(receivers, senders.long())
        outside = torch.nn.functional.pad(receivers, (0, 1), value=-1)[place] != senders
        local = torch.where(outside, len(receivers) + outside.cumsum(0) - 1, place).int()
        self.halo = senders[outside].long()
        self.nodes = torch.cat([receivers, self.halo])
        super().__init__(
            Sets(edges.ptr, local[slots], edges.weights, types=edges.types), len(self.nodes)
        )
        self.n_id = self.nodes


class SomeNodes:
    """The stand-in for a graph that `initialize` gets on a block of nodes: their ids and degrees.

    With `part=False`, the nodes are treated as if they were the whole input.
    """

    def __init__(self, nodes: Tensor, degree: Tensor, part: bool = True) -> None:
        self.num_nodes, self.is_part, self.ids, self._degree = len(nodes), part, nodes.int(), degree
        self.n_id: Tensor | None = nodes
        self.batch: Tensor | None = None

    @property
    def device(self) -> torch.device:
        return self._degree.device

    def degree(self) -> Tensor:
        return self._degree

    def __getattr__(self, name: str) -> Any:
        raise InputError(
            "On a block of nodes, initialize() may read only graph.ids and graph.degree()."
        )


def advance(layer: SketchLayer, h: Any, messages: Any, block: Block) -> Any:
    """The receivers' next state, from their own and the messages of all nodes of the block."""
    return layer.update(h, heard_by(block, layer, messages))


def heard_by(block: Block, layer: SketchLayer, messages: Any) -> Any:
    """The aggregated messages of the block's receivers, without rows for the halo."""
    return map_state(lambda part: part[: len(block.senders)], layer.aggregate(messages, block))


def join(first: Any, second: Any) -> Any:
    """Concatenate the rows of two messages, part by part if they are tuples."""
    return map_state(lambda a, b: torch.cat([a, b]), first, second)


def check_node_method(model: Any) -> None:
    if not isinstance(model, SketchStack) or isinstance(model, GraphMethod | SubgraphSketch):
        raise InputError(
            f"model is {describe(model)}; pass a method whose sketch has a row per node."
        )


def admit(
    model: Any, x: Any, edge_index: Any, edge_weight: Any, num_nodes: Any, whole: bool = True
) -> tuple[Any, Graph]:
    """Check a call's arguments as the model would, except whether the state fits in memory.

    Pass `whole=False` if the edges will change or are only a part of the graph. They then cannot
    have types.
    """
    check_node_method(model)
    x, graph = SketchStack._admit(model, x, edge_index, edge_weight, num_nodes=num_nodes)
    relations = None if whole and model._scales_with_edge_type else graph.relations
    if any(extra is not None for extra in (graph.batch, graph.n_id, relations)):
        raise InputError("This Graph has batch, n_id or edge_type; pass its plain edge_index.")
    return x, graph


def settle(model: SketchStack, x: Any, degree: Tensor) -> tuple[SketchStack, Any]:
    """A copy of the model in which all that depends on the whole input is fixed, and its `x`.

    NetHash's default decay is an example. Every block then runs with the same settings.
    """
    model, x = model._settle(x, degree)
    if isinstance(x, Tensor) and (x.layout == torch.strided or x.size(1) < 4096):
        # A single block cannot tell whether the features are continuous, so the model checks
        # an evenly spaced sample of all rows first.
        nodes = torch.arange(0, len(x), len(x) // 256 + 1, device=x.device)
        sample = SomeNodes(nodes, degree.to(x.device)[nodes], part=False)
        model.layers[0].initialize(FeatureRows(x).take(nodes), sample)
    return copy.deepcopy(model), x
