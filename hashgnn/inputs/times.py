"""Validation and conversion of edge timestamps."""

import datetime
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.tensors import INTEGERS, describe, finite_range, is_dense


def check_times(name: str, times: Any, count: int) -> Tensor:
    """Return `count` timestamps as int64 or float64 on the host. A single one is repeated.

    Dates become seconds since 1970.
    """
    given = times
    if not isinstance(times, Tensor):
        times = _from_array(name, np.asarray(times))
    if is_dense(times, 0):
        times = times.expand(count)
    if not (is_dense(times, 1) and len(times) == count and times.dtype != torch.bool):
        shown = describe(given if times is None else times)
        raise InputError(f"{name} is {shown}; pass {count} numbers or dates.")
    times = times.detach().to("cpu")
    if times.dtype in INTEGERS:
        return times.long().contiguous()
    finite_range(name, times.double() if times.is_floating_point() else times)
    return times.double().contiguous()


def count_before(times: Tensor, limits: Tensor) -> Tensor:
    """How many of the ascending `times` are less than each limit."""
    if times.dtype != limits.dtype:
        times, limits = times.double(), limits.double()
    return torch.searchsorted(times, limits)


def _from_array(name: str, array: Any) -> Tensor | None:
    """Numbers or dates as a tensor, or None if the array holds anything else."""
    if array.dtype == object and all(isinstance(t, datetime.date) for t in array.flat):
        array = np.array([_in_utc(t) for t in array.flat], "datetime64[us]").reshape(array.shape)
    if array.dtype.kind == "M":
        if np.isnat(array).any():
            raise InputError(f"{name} holds NaT; fill or drop such entries first.")
        array = np.asarray(array.astype("datetime64[us]").astype(np.int64) / 1e6)
    if array.dtype.kind not in "iuf":
        return None
    return torch.from_numpy(array.astype(np.float64 if array.dtype.kind == "f" else np.int64))


def _in_utc(date: Any) -> Any:
    zoned = getattr(date, "tzinfo", None) is not None
    return date.astimezone(datetime.UTC).replace(tzinfo=None) if zoned else date
