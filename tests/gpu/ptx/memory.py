"""Global and shared memory, with every access checked."""

import ctypes
from collections.abc import Iterator

import numpy as np
from torch import Tensor

from tests.gpu.ptx.arithmetic import Array

_SPACING = 44  # Tensors lie 2**44 bytes apart, so that a stray pointer does not hit a neighbour.


class Fault(RuntimeError):
    """The kernel did what on a GPU would be an error, or undefined."""


def _check_alignment(addresses: Array, size: int) -> None:
    if (wrong := addresses & (size - 1) != 0).any():
        raise Fault(f"Misaligned access of {size} bytes at {int(addresses[wrong][0]):#x}")


class GlobalMemory:
    """The tensors of one launch, used in place. A view's bounds are its own, not its storage's."""

    def __init__(self) -> None:
        self._tensors: dict[int, tuple[str, int, Array]] = {}

    def add(self, name: str, tensor: Tensor) -> int:
        """The address given to `tensor`. It is aligned as the real one is."""
        if tensor.device.type != "cpu":
            raise ValueError(f"{name} is on {tensor.device}; the machine needs CPU tensors.")
        last = sum((n - 1) * step for n, step in zip(tensor.shape, tensor.stride(), strict=True))
        size = (last + 1) * tensor.element_size() if tensor.numel() else 0
        buffer = (ctypes.c_uint8 * size).from_address(tensor.data_ptr())
        data = np.frombuffer(memoryview(buffer), np.uint8)
        region = len(self._tensors) + 1
        base = (region << _SPACING) + (1 << _SPACING - 1) + tensor.data_ptr() % 64
        self._tensors[region] = name, base, data
        return base

    def locate(self, addresses: Array, size: int) -> Iterator[tuple[Array | slice, Array, Array]]:
        """For each tensor touched: which of the accesses, its bytes, and their offsets in them."""
        _check_alignment(addresses, size)
        regions = addresses >> _SPACING
        several = regions.min() != regions.max()
        for region in np.unique(regions) if several else regions[:1]:
            which = regions == region if several else slice(None)
            if region not in self._tensors:
                raise Fault(f"Access at {int(addresses[which][0]):#x}, which is in no tensor")
            name, base, data = self._tensors[region]
            offsets = addresses[which] - base
            if (wrong := (offsets < 0) | (offsets + size > len(data))).any():
                raise Fault(
                    f"Out of bounds: {size} bytes at offset {offsets[wrong][0]} of `{name}`, "
                    f"which has {len(data)}"
                )
            yield which, data, offsets


class SharedMemory:
    """The shared memory of several blocks.

    Running in lockstep would hide a missing barrier. So each byte remembers which warps have
    touched it since the last one, a bit for each warp.
    """

    def __init__(self, blocks: int, size: int) -> None:
        self.size, shape = size, (blocks, -(-size // 16) * 16)
        self.data, self._written = np.zeros(shape, np.uint8), np.zeros(shape, bool)
        self._writers, self._readers = np.zeros(shape, np.uint32), np.zeros(shape, np.uint32)

    def locate(
        self, blocks: Array, warps: Array, addresses: Array, size: int, store: bool
    ) -> Array:
        """The offsets of the accesses in the flattened `data`."""
        _check_alignment(addresses, size)
        if addresses.min() < 0 or addresses.max() + size > self.size:
            raise Fault(f"Out of bounds in {self.size} bytes of shared memory")
        offsets = blocks * self.data.shape[1] + addresses
        span, own = offsets[:, None] + np.arange(size), np.uint32(1) << warps.astype("u4")[:, None]
        if store:
            self._written.ravel()[span] = True
        elif not self._written.ravel()[span].all():
            raise Fault("Read of uninitialised shared memory")
        mine, other = (self._writers, self._readers) if store else (self._readers, self._writers)
        if (other.ravel()[span] & ~own).any():
            raise Fault("Race: two warps read and write a shared byte with no barrier between")
        np.bitwise_or.at(mine.ravel(), span.ravel(), np.broadcast_to(own, span.shape).ravel())
        return offsets

    def barrier(self, blocks: Array) -> None:
        self._writers[blocks] = self._readers[blocks] = 0


def elements(data: Array, dtype: np.dtype) -> Array:
    """The whole elements of `dtype` among some bytes, without a copy."""
    return data.ravel()[: data.size - data.size % dtype.itemsize].view(dtype)


def traffic(addresses: Array, active: Array, size: int) -> tuple[int, int]:
    """Distinct 32-byte sectors and distinct bytes, summed over the warps of one instruction."""
    ordered = np.sort(np.where(active, addresses, -1).reshape(-1, 32))

    def distinct(x: Array) -> int:
        return int(np.count_nonzero(x[:, 1:] != x[:, :-1]) + np.count_nonzero(x[:, 0] >= 0))

    return distinct(ordered >> 5), distinct(ordered) * size
