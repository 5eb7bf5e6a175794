"""Sketching within a memory budget."""

import re

import torch
from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.graph import Graph
from hashgnn.methods.stack import SketchStack
from hashgnn.scale.block import admit, settle
from hashgnn.scale.rows import (
    FeatureRows,
    moved,
)
from hashgnn.scale.runner import Runner
from hashgnn.storage.atomic import PathLike


def parse_size(size: int | str) -> int:
    """Bytes, from a number or from text such as "8G" or "1.5 GiB". A kilobyte is 1024 bytes."""
    if not isinstance(size, str):
        return check_int("max_memory", size, 1, 2**62)
    found = re.fullmatch(r"(\d+\.?\d*) *(?:([kmgt])i?)?b?", size.strip().lower())
    count = int(float(found[1]) * 1024 ** " kmgt".index(found[2] or " ")) if found else 0
    if not count:
        raise InputError(f"max_memory is {size!r}; write a size such as 8G or 512M.")
    return count


@eager
def sketch_in_blocks(
    model: SketchStack,
    x: Tensor | None,
    edge_index: Tensor | Graph,
    edge_weight: Tensor | None = None,
    *,
    max_memory: int | str,
    num_nodes: int | None = None,
    device: torch.device | str | None = None,
    scratch: PathLike | None = None,
) -> Tensor:
    """Compute the same sketch as `model(x, edge_index)`, within a memory budget.

    The work is done on a block of rows or a strip of columns at a time. Between steps, the layers'
    states are kept in host memory, or in memory-mapped files if they are too large for that.

    Args:
        model: A node method, or any `SketchStack` whose layers treat each row on its own.
        x: The node features, as for the model. All inputs may stay on the CPU.
        edge_index: The edges, as for the model.
        edge_weight: The edge weights, as for the model.
        max_memory: The memory that the work may use on `device`, not counting the inputs and their
            CSR forms, in bytes or as text such as "8G". It must hold two columns of messages for
            all nodes, or else one node with all its neighbours' messages.
        num_nodes: As for the model.
        device: Where to compute. By default that of the inputs.
        scratch: The folder for memory-mapped files. By default the system's temporary folder.

    Returns:
        The sketch `[N, width]` on the CPU, in a memory-mapped file if it is large.

    Examples:
        >>> x, edge_index = torch.eye(100), torch.randint(100, (2, 500))
        >>> model = hashgnn.HashGNN(dim=32)
        >>> z = hashgnn.sketch_in_blocks(model, x, edge_index, max_memory="1M")
        >>> torch.equal(z, model(x, edge_index))
        True
    """
    budget = parse_size(max_memory)
    x, graph = admit(model, x, edge_index, edge_weight, num_nodes)
    device, graph = torch.device(device or graph.device), graph.to("cpu")
    model, graph = model._for_graph(x, graph)
    model, x = settle(model, moved(x, "cpu"), graph.degree())
    return Runner(graph.senders, 0, device, budget, scratch).sketch(model, FeatureRows(x))
