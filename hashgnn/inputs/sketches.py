"""What counts as a sketch."""

from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.tensors import check_same_device, describe, is_dense

KINDS = {torch.int32: "sampled ids", torch.uint8: "packed bits", torch.float32: "floats"}


def check_sketch(name: str, z: Any, *, single: bool = False) -> Tensor:
    """Return a sketch as a matrix. With `single`, a 1-D tensor is taken as one row."""
    matrix = z[None] if single and is_dense(z, 1) else z
    if not is_dense(matrix, 2, *KINDS) or matrix.size(1) == 0:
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
    return matrix.detach()


def check_alike(**sketches: Tensor) -> None:
    """Refuse two sketches of different kind, width or device."""
    (first, a), (second, b) = sketches.items()
    if a.dtype != b.dtype or a.size(1) != b.size(1):
        raise InputError(
            f"{first} holds {KINDS[a.dtype]} ({a.dtype}, width {a.size(1)}) but {second} holds "
            f"{KINDS[b.dtype]} ({b.dtype}, width {b.size(1)}); "
            "make both with the same model and seed."
        )
    check_same_device(**sketches)
