"""Checks on the shapes and values of users' tensors, made before any kernel sees them."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.errors import InputError

INTEGERS = (torch.uint8, torch.int8, torch.int16, torch.int32, torch.int64)
# Kernels work in float32. Within these bounds, a weight stays finite when it is multiplied or
# divided by any random draw.
MIN_WEIGHT, MAX_WEIGHT = 1e-30, 1e25


def describe(value: Any) -> str:
    """Describe a value's type, and a tensor's dtype and shape, for an error message."""
    if not isinstance(value, Tensor):
        if hasattr(value, "node_stores"):
            return f"a whole {type(value).__name__}, not its .x or .edge_index"
        return "None" if value is None else _with_article(type(value).__name__)
    layout = "" if value.layout == torch.strided else "sparse "
    dtype = str(value.dtype).removeprefix("torch.")
    return _with_article(f"{layout}{dtype} tensor of shape {[*value.shape]}")


def _with_article(noun: str) -> str:
    return f"an {noun}" if noun.lower().startswith((*"aeio", "nd")) else f"a {noun}"


def is_dense(value: Any, ndim: int, *dtypes: torch.dtype) -> bool:
    """Whether `value` is a strided tensor of this rank and, if any are given, of these dtypes."""
    return (
        isinstance(value, Tensor)
        and value.layout == torch.strided
        and value.dim() == ndim
        and (not dtypes or value.dtype in dtypes)
    )


def check_same_device(**tensors: Any) -> None:
    """Refuse arguments on different devices. Arguments with no device are skipped."""
    found = ((name, getattr(t, "device", None)) for name, t in tensors.items())
    placed = [(name, device) for name, device in found if isinstance(device, torch.device)]
    for name, device in placed[1:]:
        first, expected = placed[0]
        if device != expected:
            raise InputError(
                f"{first} is on {expected} but {name} is on {device}; "
                "move them to one device with .to()."
            )


def check_vector(name: str, vector: Any, length: int | None, per: str) -> Tensor:
    """Return an integer argument with one entry per node or edge as int64."""
    if not is_dense(vector, 1, *INTEGERS) or length not in (None, vector.numel()):
        raise InputError(
            f"{name} is {describe(vector)}; pass an integer tensor with one entry per {per}"
            + ("." if length is None else f", shape [{length}].")
        )
    return vector.long()


def check_ids(name: str, ids: Tensor, count: int, remedy: str) -> int:
    """Refuse ids outside [0, count). Returns the largest id plus one."""
    if ids.numel() == 0:
        return 0
    low, high = ops.value_range(ids)
    if low < 0 or high >= count:
        allowed = f"from 0 to {count - 1}" if count else "absent, as there are no rows"
        raise InputError(
            f"{name} holds {low if low < 0 else high}, but its values must be {allowed}; {remedy}."
        )
    return int(high) + 1


def as_nodes(name: str, nodes: Any, count: int, device: torch.device) -> Tensor:
    """Convert a selection of nodes, given as indices or a mask, to int64 indices below `count`."""
    if not isinstance(nodes, Tensor):
        listed = np.array([*nodes] if isinstance(nodes, set) else nodes)
        if listed.size and listed.dtype.kind not in "biu":
            raise InputError(
                f"{name} is {nodes!r:.60}; pass row numbers, such as data.ids.index(name)."
            )
        nodes = torch.from_numpy(listed if listed.dtype == bool else listed.astype(np.int64))
    if is_dense(nodes, 1, torch.bool):
        if len(nodes) != count:
            raise InputError(f"{name} is a mask of {len(nodes)} nodes; pass one of {count}.")
        nodes = nodes.nonzero()[:, 0]
    nodes = check_vector(name, torch.atleast_1d(nodes), None, "node").to(device)
    check_ids(name, nodes, count, "pass nodes of the fitted graph")
    return nodes


def finite_range(name: str, values: Tensor) -> tuple[float, float]:
    """The least and greatest value, after refusing NaN and infinity. (1, 1) if there are none."""
    if values.is_complex():
        raise InputError(f"{name} is {values.dtype}; pass real numbers.")
    low, high = ops.value_range(values) if values.numel() else (1, 1)
    for value in (low, high):
        if not math.isfinite(value):
            raise InputError(f"{name} holds {value}; fill or drop such entries first.")
    return low, high


def check_scale(name: str, largest: float) -> None:
    """Refuse data whose largest magnitude float32 kernels cannot work with."""
    if largest > MAX_WEIGHT or 0 < largest < 1e-20:
        raise InputError(
            f"The largest magnitude in {name} is {largest:g}; "
            f"rescale it to between 1e-20 and {MAX_WEIGHT:g}."
        )


def check_weights(name: str, weights: Tensor, remedy: str = "") -> tuple[Tensor, Tensor | None]:
    """Check that weights are finite, non-negative and of a usable scale.

    Returns the non-zero weights as float32, and the mask that selects them, which is None if no
    weight is zero.
    """
    low, high = finite_range(name, weights)
    if low < 0:
        raise InputError(
            f"{name} holds {low:g}; weights cannot be negative, so drop or shift it.{remedy}"
        )
    check_scale(name, high)
    keep = weights != 0 if low == 0 else None
    weights = (weights if keep is None else weights[keep]).detach().to(torch.float32)
    return weights.clamp(min=MIN_WEIGHT) if low < MIN_WEIGHT else weights, keep
