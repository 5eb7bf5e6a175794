"""A CPU fallback for torch operations that a device does not support.

Apple's MPS has no float64, and which other operations it has depends on the torch release.
"""

import functools
import warnings
from collections.abc import Callable

import torch
from torch import Tensor

# A trial call of each operation. Its argument is the int64 tensor [0, 1].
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
    """The device on which to run the operation `step`, a key of `_TRIALS`.

    That is `device` if it supports the operation. Otherwise it is the CPU, with a warning the first
    time.
    """
    if device.type in ("cpu", "cuda"):
        return device
    try:
        _TRIALS[step](torch.arange(2, device=device))
    except (RuntimeError, TypeError):
        warnings.warn(f"{device} lacks {step}, so hashgnn uses the CPU for that.", stacklevel=2)
        return torch.device("cpu")
    return device
