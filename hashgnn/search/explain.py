"""Why two sketches are similar."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import NOTHING
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.sketches import KINDS, check_sketch


def explain(
    z: Tensor, u: int, v: int, names: Sequence[str] | Mapping[int, str] | None = None
) -> list[tuple[str | int, float]]:
    """The attributes or nodes that two rows of a sketch share, and each one's part of the score.

    Args:
        z: An int32 sketch `[N, dim]`.
        u: A row number.
        v: Another.
        names: A name for each id, as a list or a dict. An id with no name stays a number.

    Returns:
        (name, part) pairs, the largest part first. The parts add up to the rows' `similarity`.
    """
    z = check_sketch("z", z)
    if z.dtype != torch.int32:
        raise InputError(
            f"The sketch holds {KINDS[z.dtype]}, which name nothing; "
            "embed again with a method that samples ids, such as HashGNN or NodeSketch."
        )
    a, b = (
        z[check_int(name, row.item() if isinstance(row, Tensor) else row, 0, len(z) - 1)]
        for name, row in (("u", u), ("v", v))
    )
    ids, counts = a[(a == b) & (a != NOTHING)].unique(return_counts=True)
    known: Any = names
    if not hasattr(names, "items"):
        known = {i: known[i] for i in ids.tolist() if names is not None and i < len(names)}
    shared = sorted(zip(ids.tolist(), counts.tolist(), strict=True), key=lambda pair: -pair[1])
    return [(known.get(id_, id_), count / z.size(1)) for id_, count in shared]
