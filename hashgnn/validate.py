"""Checks on the values in users' tensors. Each reads its tensor once."""

import math

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.errors import InputError
from hashgnn.tensors import check_pairs, check_same_device, describe, is_dense

# Kernels work in float32. These bounds keep a weight times or over any draw finite.
MIN_WEIGHT, MAX_WEIGHT = 1e-30, 1e25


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


def check_weights(name: str, weights: Tensor) -> tuple[Tensor, Tensor | None]:
    """The non-zero weights as float32, and the mask that selects them if some were zero."""
    low, high = finite_range(name, weights)
    if low < 0:
        raise InputError(f"{name} holds {low:g}; weights cannot be negative, so drop or shift it.")
    check_scale(name, high)
    keep = weights != 0 if low == 0 else None
    weights = (weights if keep is None else weights[keep]).detach().to(torch.float32)
    return weights.clamp(min=MIN_WEIGHT) if low < MIN_WEIGHT else weights, keep


def check_links(edge_label_index: Tensor, rows: Tensor) -> Tensor:
    """Return pairs of row numbers of `rows` as int64 `[2, E]`."""
    pairs = check_pairs("edge_label_index", edge_label_index)
    check_same_device(sketch=rows, edge_label_index=pairs)
    check_ids("edge_label_index", pairs, len(rows), "pass pairs of the nodes that were sketched")
    return pairs


def check_edge_weight(edge_weight: Tensor, pairs: Tensor) -> tuple[Tensor, Tensor | None]:
    """`check_weights`, for one weight per edge."""
    if not is_dense(edge_weight, 1) or edge_weight.numel() != pairs.size(1):
        raise InputError(
            f"edge_weight is {describe(edge_weight)}; "
            f"pass one number per edge, shape [{pairs.size(1)}]."
        )
    check_same_device(edge_index=pairs, edge_weight=edge_weight)
    return check_weights("edge_weight", edge_weight)
