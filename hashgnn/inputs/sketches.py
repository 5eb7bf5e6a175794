"""Checks on sketches that users pass in: their dtype, shape and suitability for a metric."""

from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_choice
from hashgnn.inputs.tensors import check_same_device, describe, finite_range, is_dense

KINDS = {torch.int32: "sampled ids", torch.uint8: "packed bits", torch.float32: "floats"}
METRICS = None, "cosine", "dot"
_LARGEST = 1e16  # The squared length of a million such floats is within float32.


def check_sketch(name: str, z: Any, *, single: bool = False) -> Tensor:
    """Return a sketch as a matrix. With `single`, a 1-D tensor is taken as one row."""
    matrix = z.unsqueeze(0) if single and is_dense(z, 1) else z
    if not is_dense(matrix, 2, *KINDS) or matrix.shape[1] == 0:
        remedy = "it as the model returned it"
        if isinstance(z, dict | tuple):
            key = next(iter(z), 0) if isinstance(z, dict) else 0
            remedy = f"the rows of one node type, such as {name}[{key!r}]"
        elif "float" in str(getattr(z, "dtype", "")):
            remedy += f", or other vectors as torch.as_tensor({name}).float()"
        raise InputError(
            f"{name} is {describe(z)}; a sketch is a dense [N, width] matrix of int32 ids, "
            f"uint8 packed bits or float32 vectors, so pass {remedy}."
        )
    return matrix.detach() if matrix.requires_grad else matrix


def check_alike(**sketches: Tensor) -> None:
    """Refuse two sketches of different kind, width or device."""
    (first, a), (second, b) = sketches.items()
    if a.dtype != b.dtype or a.shape[1] != b.shape[1]:
        raise InputError(
            f"{first} holds {KINDS[a.dtype]} ({a.dtype}, width {a.size(1)}) but {second} holds "
            f"{KINDS[b.dtype]} ({b.dtype}, width {b.size(1)}); "
            "make both with the same model and seed."
        )
    if a.device != b.device:
        check_same_device(**sketches)


def check_metric(metric: str | None, name: str, z: Tensor, values: bool = True) -> None:
    """Refuse a sketch that `metric` cannot compare. With `values`, its floats are checked too."""
    if check_choice("metric", metric, METRICS) is not None and not z.is_floating_point():
        raise InputError(
            f"metric={metric!r} compares floats, but {name} holds {KINDS[z.dtype]}; drop metric, "
            f"or pass hashgnn.to_dense({name}, 256)."
        )
    # One norm is cheap enough for a single query. The full check runs only if it is huge or NaN.
    if values and z.is_floating_point() and not torch.linalg.vector_norm(z).item() <= _LARGEST:
        largest = max(map(abs, finite_range(name, z)))
        if metric == "dot" and largest > _LARGEST:
            raise InputError(f"{name} holds {largest:g}; rescale it to below {_LARGEST:g}.")
