"""CPU tensors that claim to be on a GPU, so that the GPU path can run without one.

    with PretendDevice("cuda") as gpu:
        model(x.to(gpu.device), edge_index.to(gpu.device))
    gpu.usage.launches

Mixing devices raises, as it would on a real one. On "cuda", the real Triton launchers run up to
where a kernel would start, and Numba supplies its values. "mps" is an early one, without float64,
sparse CSR, int64 `scatter_reduce`, `embedding_bag` and QR. The workspaces of sorts are not seen, so
peak memory is a floor.
"""

import contextlib
import dataclasses
import sys
import types
import weakref
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes
from torch.utils._pytree import tree_leaves

from hashgnn.core.hashing import make_keys
from hashgnn.core.sets import Sets
from hashgnn.lsh.hyperloglog import estimator_table
from hashgnn.ops import abilities, cpu, cuda, dispatch, portable
from hashgnn.ops.cuda import launch

# These do not care where their tensors are.
_ANYWHERE = {"size", "dim", "numel", "__len__", "is_floating_point", "element_size", "__set__"}
_ANYWHERE |= {"backward", "is_contiguous", "_has_compatible_shallow_copy_type", "_parse_to"}
_ANYWHERE |= {"device", "__hash__"}
# After these the host must wait for the device, to learn a value or a size.
_WAITS = {"_local_scalar_dense", "nonzero", "_unique2", "unique_consecutive", "equal", "bincount"}
_WAITS |= {"masked_select", "is_nonzero"}
_NO_WORK = {"empty", "new_empty", "empty_like", "empty_strided", "detach", "lift_fresh"}
_NO_WORK |= {"_unsafe_view", "_local_scalar_dense", "scalar_tensor", "_nnz", "is_coalesced"}
_SORTS = {"sort", "_unique2", "isin"}
_SCATTERS = {"index_put_", "index_copy_", "index_add_"}  # These write only their values.
# Primitives that are torch and other primitives, with no kernel of their own.
_COMPOSED = ("merge_summaries", "search_buckets", "search_products")


class MixedDevices(AssertionError):
    """Not a RuntimeError, so that nothing under test can catch it."""


@dataclasses.dataclass
class Usage:
    launches: int = 0  # Of Triton kernels.
    torch_ops: int = 0
    waits: int = 0
    bytes_up: int = 0
    bytes_down: int = 0
    peak_bytes: int = 0  # Beyond what was held when counting began.
    bytes_written: int = 0  # By torch, and to the first argument of each kernel.
    keys_sorted: int = 0

    @property
    def all_launches(self):
        return self.launches + self.torch_ops


@contextlib.contextmanager
def _unwatched():
    with torch._C.DisableTorchFunction(), _disable_current_modes():
        yield


def _storages(t):
    with _unwatched():
        if t.layout == torch.sparse_coo:
            return [part.untyped_storage() for part in (t._values(), t._indices())]
        parts = (
            [t] if t.layout == torch.strided else [t.values(), t.crow_indices(), t.col_indices()]
        )
        return [part.untyped_storage() for part in parts]


def _tensors(*values):
    return [t for t in tree_leaves(values) if isinstance(t, Tensor)]


def _is_away(t):
    return getattr(_storages(t)[0], "away", False)


def _size(t):
    return t.nbytes if t.layout == torch.strided else sum(s.nbytes() for s in _storages(t))


class PretendDevice(contextlib.ExitStack):
    def __init__(self, kind="cuda"):
        super().__init__()
        self.device, self.usage = torch.device(kind, 0), Usage()
        self.held = self.base = self.pinned = 0
        self.working = 0  # How many calls on the device are under way.

    def __enter__(self):
        super().__enter__()
        self._forget()
        self.callback(self._forget)
        fastest = {"cpu": "numba", "cuda": "triton", "mps": "torch"}
        self._patch(dispatch, _automatic=lambda device: fastest[device.type])
        self._patch(cuda, obstacle=lambda device: None)
        self._patch(launch, start=self._count_launch)
        self._patch(
            torch.cuda,
            device=type("device", (contextlib.nullcontext,), {}),
            device_count=lambda: 1,
            get_device_properties=lambda _: types.SimpleNamespace(
                name="a pretend GPU", total_memory=24 * 2**30
            ),
            synchronize=lambda _=None: None,
            reset_peak_memory_stats=lambda _=None: self.restart_count(),
            max_memory_allocated=lambda _=None: self.base + self.usage.peak_bytes,
        )
        for name in portable.__all__:
            if getattr(cuda, name) is not getattr(portable, name) and name not in _COMPOSED:
                self._shadow(name)
        self.enter_context(_Placement(self))
        self.enter_context(_Accounts(self))
        return self

    def restart_count(self):
        self.usage, self.base = Usage(), self.held

    def claim(self, result):
        """Declare that the tensors in `result` are on the device."""
        for t in _tensors(result):
            if self.device.type == "mps" and (t.dtype == torch.float64 or t.is_sparse_csr):
                raise TypeError(f"MPS has no {t.layout} tensors of {t.dtype}.")
            for storage in _storages(t):
                if not getattr(storage, "away", False):
                    storage.away, self.held = True, self.held + storage.nbytes()
                    self.usage.peak_bytes = max(self.usage.peak_bytes, self.held - self.base)
                    weakref.finalize(storage, self._free, storage.nbytes())
        return result

    def is_named(self, device):
        return torch.device(device).type == self.device.type

    def _free(self, size):
        self.held -= size

    def _count_launch(self, kernel, programs, args, constants):
        if not all(map(_is_away, _tensors(args))):
            raise MixedDevices(f"{kernel} was given a tensor that is on the host.")
        self.usage.launches += 1
        self.usage.bytes_written += _size(args[0])

    def _patch(self, owner, **attributes):
        self.enter_context(mock.patch.multiple(owner, **attributes))

    def _shadow(self, name):
        launcher = getattr(cuda, name)

        def call(*args):
            inputs = args
            if (
                name == "keep_best"
            ):  # The CPU's kernel overwrites its rows, and takes them as heaps.
                with _unwatched():
                    inputs = args[0].sort(descending=True).values, *args[1:]
            out = launcher(*args)
            with _unwatched():
                found = getattr(cpu, name)(*inputs)
                if not isinstance(found, Sets):
                    return out.copy_(found)
            return Sets(*self.claim([found.ptr, found.ids, found.weights]))

        for module in [m for key, m in sys.modules.items() if key.startswith(cuda.__name__)]:
            if getattr(module, name, None) is launcher:
                self._patch(module, **{name: call})

    @staticmethod
    def _forget():
        """What these remember of a device holds only while it is pretended."""
        for cached in (make_keys, estimator_table, abilities.able, dispatch.obstacle):
            cached.cache_clear()


class _Placement(TorchFunctionMode):
    """Decides where each result is, and refuses what a real device would."""

    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_function__(self, function, _, args=(), kwargs=None):
        kwargs, name, gpu = dict(kwargs or {}), getattr(function, "__name__", ""), self.gpu
        if name == "__get__" and function.__self__.__name__ == "device" and _is_away(args[0]):
            return gpu.device
        if name == "__get__" or name in _ANYWHERE:
            return function(*args, **kwargs)
        if name == "pin_memory":
            gpu.pinned += _size(args[0])
            return args[0].clone()
        if name in ("to", "cpu") and (moved := self._move(name, *args, **kwargs)) is not None:
            return moved
        given = _tensors(args, kwargs)
        away = any(map(_is_away, given))
        if away and name in ("numpy", "__array__", "tolist"):
            return self._download(name, args[0], kwargs)
        if kwargs.get("device") is not None:
            away, kwargs["device"] = gpu.is_named(kwargs["device"]), "cpu"
            if away and kwargs.get("generator") is not None:
                raise MixedDevices(f"{name} draws for the device from a generator on the host.")
        elif hosts := [t for t in given if away and t.dim() and not _is_away(t)]:
            away = self._mix(name, args, hosts)
        if away and name in ("tensor", "new_tensor", "as_tensor"):
            gpu.usage.waits += not isinstance(args[-1], Tensor)
        if away and gpu.device.type == "mps":
            scatters = name.startswith("scatter_reduce") and args[0].dtype == torch.int64
            if scatters or name in ("embedding_bag", "linalg_qr"):
                raise NotImplementedError(f"MPS has no {name} for this type.")
        gpu.working += away
        try:
            result = function(*args, **kwargs)
        finally:
            gpu.working -= away
        return gpu.claim(result) if away else result

    def _move(self, name, t, *args, device=None, dtype=None, copy=False, **_):
        places = [a for a in args if isinstance(a, str | torch.device)]
        device = "cpu" if name == "cpu" else device or next(iter(places), None)
        if device is None:
            return None
        dtype = dtype or next((a for a in args if isinstance(a, torch.dtype)), t.dtype)
        up, usage = self.gpu.is_named(device), self.gpu.usage
        crosses = up != _is_away(t)
        with _disable_current_modes():
            result = t.to(dtype, copy=crosses or copy)
        usage.waits += crosses
        usage.bytes_up += _size(t) * (crosses and up)
        usage.bytes_down += _size(t) * (crosses and not up)
        return self.gpu.claim(result) if up else result

    def _download(self, name, t, kwargs):
        if name != "tolist" and not kwargs.get("force"):
            raise MixedDevices("A tensor on the device was read as a NumPy array.")
        self.gpu.usage.waits += 1
        self.gpu.usage.bytes_down += _size(t)
        with _unwatched():
            return t.tolist() if name == "tolist" else t.detach().clone().numpy()

    def _mix(self, name, args, hosts):
        """Torch lets a copy, and an index, cross over. Returns whether the result is away."""
        away = isinstance(args[0], Tensor) and _is_away(args[0])
        if name in ("__getitem__", "__setitem__", "index_put_"):
            indexed = _tensors(args[1])
            values_cross = name != "__getitem__" and any(t is args[-1] for t in hosts) == away
            allowed = not (indexed and values_cross) and (away or not any(map(_is_away, indexed)))
        else:
            allowed = name == "copy_"
        if not allowed:
            raise MixedDevices(f"{name} was given tensors on the host and on the device.")
        self.gpu.usage.waits += 1
        self.gpu.usage.bytes_up += sum(map(_size, hosts)) * away
        self.gpu.usage.bytes_down += 0 if away else _size(args[-1])
        return away


class _Accounts(TorchDispatchMode):
    """Counts torch's own work on the device, and sees the temporaries inside its functions."""

    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_dispatch__(self, function, _, args=(), kwargs=None):
        kwargs, name = kwargs or {}, function._schema.name.removeprefix("aten::")
        with torch._C.DisableTorchFunction():
            result = function(*args, **kwargs)
            if self.gpu.working:
                indices = _tensors(args[1]) if name in ("index", "index_put_") else ()
                masks = any(index.dtype == torch.bool for index in indices)
                unsized = name == "repeat_interleave" and kwargs.get("output_size") is None
                self.gpu.usage.waits += name in _WAITS or masks or unsized
                self.gpu.usage.torch_ops += not function.is_view and name not in _NO_WORK
                if not function.is_view and name not in _NO_WORK:
                    written = _tensors(args)[-1] if name in _SCATTERS else result
                    self.gpu.usage.bytes_written += sum(map(_size, _tensors(written)))
                if name in _SORTS:
                    self.gpu.usage.keys_sorted += sum(t.numel() for t in _tensors(args[:2]))
                if not function.is_view and not function._schema.is_mutable:
                    self.gpu.claim(result)
        return result
