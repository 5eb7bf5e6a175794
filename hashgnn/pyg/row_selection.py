"""Patches that let PyG select rows of `ids` (a Python list) and of a sparse `x`.

PyG treats both as node attributes, and `Data.subgraph` slices them correctly. But its sampling
loaders, `HeteroData.subgraph` and `RemoveIsolatedNodes` index them as if they were dense tensors,
which raises an error, and they offer no hook. `ids` must stay a plain list, for `json` and
`torch.load`. So importing this module wraps those three functions of PyG's. Any value that they can
handle themselves is still left to them.
"""

import copy
import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import HeteroData
from torch_geometric.loader import utils as loader_utils
from torch_geometric.transforms import RemoveIsolatedNodes


def support(store: Any) -> None:
    """Mark `ids` as a node attribute of a PyG store, and make the patches follow its pickles."""
    store.is_node_attr("ids")  # PyG remembers this, even if there are as many edges as nodes.
    # This private attribute is not among the store's keys. Unpickling it imports this module, and
    # so applies the patches in a spawned worker process too.
    store._hashgnn_support = support


class _Rows(list[Any]):
    """A list that can also be indexed by a tensor of row numbers, or by a mask."""

    def __getitem__(self, rows: Any) -> Any:
        return _select(self, rows) if isinstance(rows, Tensor) else super().__getitem__(rows)


def _select(values: list[Any], rows: Tensor) -> list[Any]:
    rows = rows.nonzero()[:, 0] if rows.dtype == torch.bool else rows
    return [values[row] for row in rows.tolist()]


def _with_lists_and_sparse(select: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap the loaders' `index_select`, so that it also takes lists and sparse COO tensors."""

    @functools.wraps(select)
    def index_select(value: Any, index: Tensor, dim: int = 0) -> Any:
        if isinstance(value, list):
            return _select(value, index)
        if isinstance(value, Tensor) and value.is_sparse:
            return value.index_select(dim, index.long())
        return select(value, index, dim)

    return index_select


def _with_ids(cut: Callable[..., Any], position: int) -> Callable[..., Any]:
    """Wrap a function that indexes the node attributes of its argument at `position`."""

    @functools.wraps(cut)
    def call(*args: Any, **kwargs: Any) -> Any:
        if len(args) <= position:
            return cut(*args, **kwargs)
        data = _retyped(copy.copy(args[position]), list, _Rows)
        return _retyped(cut(*args[:position], data, *args[position + 1 :], **kwargs), _Rows, list)

    return call


def _retyped(data: Any, old: type, new: type) -> Any:
    """Convert each node store's `ids` from type `old` to type `new`, in place."""
    for store in data.node_stores:
        if type(store.get("ids")) is old:
            store.ids = new(store.ids)
    return data


loader_utils.index_select = _with_lists_and_sparse(loader_utils.index_select)
RemoveIsolatedNodes.forward = _with_ids(RemoveIsolatedNodes.forward, 1)
HeteroData.subgraph = _with_ids(HeteroData.subgraph, 0)
