"""The base class of the hash families that are trained on data."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import derive_seed
from hashgnn.inputs.vectors import Vectors
from hashgnn.lsh.family import Family


class Learned(Family):
    """A family whose buffers are empty until `fit`, or until a `state_dict` is loaded.

    The buffers follow the module between devices, and stay float32 when it is cast.
    """

    def _declare(self, *names: str) -> None:
        """Register an empty buffer under each name, for `fit` to replace."""
        for name in names:
            self.register_buffer(name, torch.empty(0, dtype=torch.float32))

    def _generator(self, *role: int | str) -> np.random.Generator:
        return np.random.default_rng(derive_seed(self.seed, (*self.salt, *role)))

    def _examples(self, x: Any) -> Vectors:
        """Validate the training data."""
        vectors = Vectors.read(x)
        if not len(vectors.rows):
            raise InputError("x has no rows; fit on at least one vector.")
        return vectors

    def _input(self, x: Any, learned: Tensor) -> Vectors:
        """Validate `x` against the fitted buffer `learned`, which has a row per input column."""
        if not learned.numel():
            raise InputError(f"This {type(self).__name__} has learned nothing; call fit(x) first.")
        vectors = Vectors.read(x)
        if vectors.width != learned.size(-2):
            raise InputError(
                f"x has {vectors.width} columns, but the fit had {learned.size(-2)}; pass the same "
                "columns, or fit again."
            )
        return vectors

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        def uncast(tensor: Tensor) -> Tensor:
            changed = fn(tensor)
            return changed if changed.dtype == tensor.dtype else tensor.to(changed.device)

        return super()._apply(uncast, recurse)

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        """Resize the buffers to the stored shapes, so that an unfitted module can load them."""
        if prefix + "_extra_state" in state:  # Refuse mismatched settings before changing buffers.
            self.set_extra_state(state[prefix + "_extra_state"])
        for name, own in [*self.named_buffers()]:
            if prefix + name in state:
                setattr(self, name, own.new_empty(state[prefix + name].shape))
        super()._load_from_state_dict(state, prefix, *rest)
