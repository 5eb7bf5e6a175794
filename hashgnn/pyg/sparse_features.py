"""`SparseFeatures`: a sparse `x` that PyG's transforms can slice and normalise."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor


class SparseFeatures(Tensor):
    """A sparse COO matrix with the few dense operations that PyG applies to any `x`."""

    @classmethod
    def of(cls, matrix: Tensor) -> "SparseFeatures":
        return Tensor._make_subclass(cls, matrix)

    @classmethod
    def __torch_function__(
        cls, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        """Use `_OPERATIONS` where they apply, and keep this class only for sparse matrices."""
        with torch._C.DisableTorchFunctionSubclass():
            special = _OPERATIONS.get(getattr(function, "__name__", ""))
            result = special(*args, **kwargs or {}) if special else NotImplemented
            if result is NotImplemented:
                result = function(*args, **kwargs or {})
            plain = type(result) is Tensor and result.is_sparse and not result.requires_grad
            return cls.of(result) if plain and result.dim() == 2 else result

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle as a plain tensor, so that `torch.load` needs no class of ours."""
        return self._plain().__reduce_ex__(protocol)

    def __deepcopy__(self, memo: Any) -> "SparseFeatures":
        return SparseFeatures.of(self._plain().clone())

    def __repr__(self) -> str:  # type: ignore[override]
        return repr(self._plain())

    def _plain(self) -> Tensor:
        with torch._C.DisableTorchFunctionSubclass():
            return self.detach()


def _rows(x: Tensor, key: Any) -> Any:
    if isinstance(key, slice):
        key = torch.arange(*key.indices(len(x)))
    if not (isinstance(key, Tensor) and key.dim() == 1):
        return NotImplemented
    rows = torch.arange(len(x), device=x.device)[key]  # This resolves masks and negative numbers.
    return x.index_select(0, rows)


# `NormalizeFeatures` is `x = x - x.min()`, then `x.div_(x.sum(-1, keepdim=True).clamp_(min=1))`.
# The functions below do those steps on a sparse matrix, and return NotImplemented for other uses.


def _least(x: Tensor, *args: Any, **kwargs: Any) -> Any:
    if args or kwargs:
        return NotImplemented
    values = x.coalesce().values()
    return torch.nn.functional.pad(values, (0, int(len(values) < x.numel()))).min()


def _minus(x: Any, shift: Any, **options: Any) -> Any:
    if options or not (isinstance(shift, Tensor) and shift.dim() == 0):
        return NotImplemented
    if shift != 0:
        raise ValueError(
            f"A sparse x cannot be shifted by {float(shift):g}; "
            "make it dense, with read_graph(..., compact=True)."
        )
    return x.coalesce().clone()


def _row_sums(x: Tensor, dim: Any = None, keepdim: bool = False, **options: Any) -> Any:
    if options or not keepdim or dim not in (1, -1):
        return NotImplemented
    return x._values().new_zeros(len(x)).index_add_(0, x._indices()[0], x._values())[:, None]


def _divide_rows(x: Tensor, by: Any, **options: Any) -> Any:
    if options or not (x.is_sparse and isinstance(by, Tensor) and by.shape == (len(x), 1)):
        return NotImplemented
    x._values().div_(by[x._indices()[0], 0])
    return x


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "__getitem__": _rows,
    "min": _least,
    "sub": _minus,
    "sum": _row_sums,
    "div_": _divide_rows,
}
