"""The base class of modules that derive their hash functions from a seed."""

import functools
import inspect
import json
from typing import Any, cast

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.estimator import Cloneable


class Seeded(torch.nn.Module, Cloneable):
    """A module that keeps each constructor argument, including `seed`, as a read-only attribute.

    Hash constants are derived from the seed when they are needed. No buffer holds them, so changing
    the module's dtype or device cannot alter them. Loading a `state_dict` restores the seed, and
    checks that the other settings match.
    """

    seed: int

    @property
    def settings(self) -> dict[str, Any]:
        """The constructor arguments that rebuild this module."""
        return {
            name: vars(self)[name]
            for name in _setting_names(cast(Any, type(self)))
            if name in vars(self)
        }

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return `settings`, for scikit-learn. `deep` has no effect."""
        return self.settings

    def get_extra_state(self) -> Tensor:
        """Return the class name and settings for the `state_dict`, as JSON in a uint8 tensor.

        It is a tensor because safetensors and `weights_only` loading take only tensors.
        """
        text = json.dumps(self._description()).encode()
        return torch.tensor(list(text), dtype=torch.uint8, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        """Restore the seed from a `state_dict`. Raise `InputError` if another setting differs."""
        stored, own = json.loads(bytes(state.tolist())), json.loads(json.dumps(self._description()))
        for name, value in stored.items():
            if name != "seed" and own.get(name) != value:
                raise InputError(
                    f"The state_dict was saved with {name} {value!r}, but this {self!r} would hash "
                    "differently; build it as it was, or drop the '_extra_state' keys and pass "
                    "strict=False."
                )
        vars(self)["seed"] = stored["seed"]

    def _description(self) -> dict[str, Any]:
        """The name and settings of the nearest hashgnn class, so ignoring a user's subclass."""
        ours = next(cls for cls in type(self).__mro__ if cls.__module__.startswith("hashgnn."))
        return {"class": ours.__name__} | {
            name: vars(self)[name] for name in _setting_names(ours) if name in vars(self)
        }

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self) and name in _setting_names(cast(Any, type(self))):
            raise AttributeError(
                f"{name} is fixed once a {type(self).__name__} is built; "
                f"build another with {name}={value!r}."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.settings.items())
        return f"{type(self).__name__}({arguments})"


@functools.cache
def _setting_names(cls: Any) -> tuple[str, ...]:
    """The argument names of the first constructor in the MRO that takes `seed`."""
    signatures = (inspect.signature(base).parameters for base in cls.__mro__)
    return tuple(next(names for names in signatures if "seed" in names))
