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
    """The attributes or nodes that two rows of a sketch share, and what each adds to the score.

    Args:
        z: An int32 sketch `[N, dim]`.
        u: The first row number.
        v: The second row number.
        names: A name for each id, as a list or a dict. An id with no name stays a number.

    Returns:
        (name, contribution) pairs, the largest first. A contribution is the fraction of positions
        at which both rows hold that id, so they add up to the rows' `similarity`.

    Examples:
        >>> z = torch.tensor([[0, 2, 2, 1], [0, 2, 2, 0]], dtype=torch.int32)
        >>> hashgnn.explain(z, 0, 1, names=["jazz", "rock", "folk"])
        [('folk', 0.5), ('jazz', 0.25)]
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
