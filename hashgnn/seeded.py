"""The base of every module whose only state is its settings."""

import functools
import inspect
from typing import Any, cast

import torch
from torch import Tensor


class Seeded(torch.nn.Module):
    """A module that keeps each constructor argument, `seed` among them, as an attribute.

    Hash constants are derived from the seed when they are needed. No buffer holds them, so no cast
    or move can alter them. The seed is the module's entry in a `state_dict`.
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

    def get_extra_state(self) -> Tensor:
        return torch.tensor(self.seed, dtype=torch.int64, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        vars(self)["seed"] = int(state)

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
    """The arguments of the nearest constructor that names a seed."""
    signatures = (inspect.signature(base).parameters for base in cls.__mro__)
    return tuple(next(names for names in signatures if "seed" in names))
