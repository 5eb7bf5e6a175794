"""Steps that some devices cannot take. Apple's MPS has no float64, and gains operations slowly."""

import functools
import warnings
from collections.abc import Callable

import torch
from torch import Tensor

# Each is tried on the numbers 0 and 1, as int64.
_TRIALS: dict[str, Callable[[Tensor], object]] = {
    "float64": lambda t: t.double(),
    "int64 scatter_reduce": lambda t: t.scatter_reduce(0, t, t, "amin"),
    "embedding_bag": lambda t: torch.nn.functional.embedding_bag(
        t, t.float()[:, None], t, mode="sum", per_sample_weights=t.float()
    ),
    "linalg.qr": lambda t: torch.linalg.qr(t.float()[:, None]),
}


@functools.cache
def able(device: torch.device, step: str) -> torch.device:
    """Where to take a step: on `device` if it can, and else on the CPU. That is said once."""
    if device.type in ("cpu", "cuda"):
        return device
    try:
        _TRIALS[step](torch.arange(2, device=device))
    except (RuntimeError, TypeError):
        warnings.warn(f"{device} lacks {step}, so hashgnn uses the CPU for that.", stacklevel=2)
        return torch.device("cpu")
    return device
