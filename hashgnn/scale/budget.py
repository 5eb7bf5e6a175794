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
    """The sketch that `model` gives, computed a block of rows or a strip of columns at a time.

    States wait on the host, or in memory-mapped files if they are too large for that.

    Args:
        model: A node method, or any `SketchStack` whose layers treat each row on its own.
        x: As for the model, but it may stay on the CPU.
        edge_index: Likewise.
        edge_weight: Likewise.
        max_memory: What the work may take on `device` beyond the inputs and their CSR forms, in
            bytes or as text such as "8G". Two columns of all nodes must fit, or else one node with
            all its neighbours' messages.
        num_nodes: As for the model.
        device: Where to compute. By default that of the inputs.
        scratch: The folder for the files. By default the system's temporary folder.

    Returns:
        The sketch `[N, width]` on the CPU, in a memory-mapped file if it is large.
    """
    budget = parse_size(max_memory)
    x, graph = admit(model, x, edge_index, edge_weight, num_nodes)
    device, graph = torch.device(device or graph.device), graph.to("cpu")
    model, graph = model._for_graph(x, graph)
    model, x = settle(model, moved(x, "cpu"), graph.degree())
    return Runner(graph.senders, 0, device, budget, scratch).sketch(model, FeatureRows(x))
