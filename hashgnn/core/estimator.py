"""The part of scikit-learn's estimator protocol that `sklearn.clone` needs."""

from typing import Any, Self


class Cloneable:
    """A mixin that lets `sklearn.clone` rebuild an object from its constructor's arguments.

    It does not import scikit-learn.
    """

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments by name. `deep` has no effect, as none is an estimator."""
        raise NotImplementedError

    def __sklearn_clone__(self) -> Self:
        """An unfitted object with the same settings.

        By default, `clone` demands that a constructor keep its arguments untouched. Ours check and
        normalise them.
        """
        return type(self)(**self.get_params())
