"""Reading and checking `y` and `train_mask`. Labels outside the mask are never looked at."""

import warnings
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.features import from_numpy
from hashgnn.inputs.tensors import (
    as_nodes,
    check_ids,
    check_same_device,
    check_scale,
    describe,
    finite_range,
    is_dense,
)

Kind = Literal["classes", "multilabel", "numbers"]
MAX_CLASSES = 2**16
_FEW = 50  # Float labels that are all whole numbers below this may be classes, so we warn.


class Labels(NamedTuple):
    """The indices of the K labelled nodes in ascending order, and their labels.

    `values` is int64 `[K]` for classes, bool `[K, C]` for multi-label classification, and float32
    `[K]` or `[K, C]` for regression.
    """

    nodes: Tensor
    values: Tensor

    @property
    def kind(self) -> Kind:
        if self.values.is_floating_point():
            return "numbers"
        return "classes" if self.values.dim() == 1 else "multilabel"


def read_labels(y: Any, train_mask: Any, count: int, device: torch.device) -> Labels:
    """The known labels within `train_mask`, for a graph of `count` nodes."""
    y = _as_tensor(y, count, device)
    nodes = torch.arange(count, device=device)
    if train_mask is not None:
        nodes = _masked(train_mask, count, device)
    values = y[nodes]
    if y.is_floating_point():
        return _numbers(nodes, values)
    if y.dim() == 1 or y.size(1) == 1:
        values = values.long().flatten()
        known = values != -1
        remedy = "number the classes from 0, with -1 for unknown, or pass floats to regress on"
        check_ids("y", values[known], MAX_CLASSES, remedy)
        return Labels(nodes[known], values[known])
    remedy = "pass a bool matrix for several classes a node, or floats to regress on"
    check_ids("The matrix y", values.long(), 2, remedy)
    known = values.bool().any(1) | (train_mask is not None)
    return Labels(nodes[known], values[known].bool())


def renamed(labels: Labels, names: list[str], fitted: list[str]) -> Labels:
    """Renumber the classes from their positions in `names` to their positions in `fitted`."""
    if labels.kind == "numbers" or names == fitted:
        return labels
    values, number = labels.values, {name: i for i, name in enumerate(fitted)}
    used = values.unique() if labels.kind == "classes" else values.any(0).nonzero()[:, 0]
    if new := [names[i] for i in used.tolist() if names[i] not in number]:
        raise InputError(f"The class {new[0]!r} was not there at the fit; drop it, or fit again.")
    places = used.new_tensor([number.get(name, 0) for name in names])
    if labels.kind == "classes":
        return labels._replace(values=places[values])
    table = values.new_zeros(len(values), len(fitted))
    return labels._replace(values=table.index_copy_(1, places[used], values[:, used]))


def _as_tensor(y: Any, count: int, device: torch.device) -> Tensor:
    if isinstance(y, list | tuple) or (hasattr(y, "__array__") and not isinstance(y, Tensor)):
        array = np.asarray(y)
        if array.dtype.kind == "f" and getattr(getattr(y, "dtype", None), "kind", "") in ("i", "u"):
            array = np.nan_to_num(array, nan=-1).astype(np.int64)  # Nullable integers of pandas.
        if array.dtype.kind not in "biuf":
            raise InputError(
                f"y holds values such as {array.ravel()[:3].tolist()}; number the classes, for "
                "example with y, names = pandas.factorize(y), which gives -1 for a missing one."
            )
        y = from_numpy(array).to(device)
    shaped = is_dense(y, 1) or (is_dense(y, 2) and y.size(1) > 0)
    if not shaped or len(y) != count or y.is_complex():
        raise InputError(
            f"y is {describe(y)}; pass one row for each of the {count} nodes: integer classes with "
            "-1 for unknown, a bool matrix for several classes a node, or floats to regress on."
        )
    check_same_device(edge_index=torch.empty(0, device=device), y=y)
    return y.detach()


def _masked(train_mask: Any, count: int, device: torch.device) -> Tensor:
    if getattr(train_mask, "ndim", 1) == 2:
        raise InputError(
            f"train_mask has the shape {[*train_mask.shape]}, which is several splits; pass one, "
            "such as train_mask[:, 0]."
        )
    return chosen_nodes("train_mask", train_mask, count, device).unique()


def chosen_nodes(name: str, given: Any, count: int, device: torch.device) -> Tensor:
    """Node indices, from either indices or a bool mask. A mask of integers is refused."""
    nodes = as_nodes(name, given, count, device)
    if len(nodes) == count > 2 and int(nodes.max()) <= 1:
        raise InputError(
            f"{name} holds a 0 or a 1 for every node, which would be read as node numbers; pass "
            "it as bool."
        )
    return nodes


def _numbers(nodes: Tensor, values: Tensor) -> Labels:
    """Regression labels, without the rows that are NaN."""
    missing = values.isnan() if values.dim() == 2 else values.isnan()[:, None]
    known = ~missing.any(1)
    if len(partial := nodes[~known & ~missing.all(1)]):
        raise InputError(
            f"Node {int(partial[0])} has NaN in only some columns of y; leave such nodes out of "
            "train_mask, or fit a predictor for each column."
        )
    values = values[known]
    low, high = finite_range("y", values)
    check_scale("y", max(abs(low), abs(high)))
    if low in (-1, 0) and 0 < high < _FEW and torch.equal(values, values.round()):
        warnings.warn(
            f"y is a float tensor of whole numbers from {low:g} to {high:g}, so they are regressed "
            "on; if they are classes, pass y.nan_to_num(-1).long().",
            stacklevel=6,
        )
    return Labels(nodes[known], values.float())
