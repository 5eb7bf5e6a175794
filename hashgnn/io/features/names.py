"""The names of the columns of `x`."""

from collections.abc import Iterator


class FeatureNames:
    """Column ids to names, read like a dict. PyG would batch a real dict key by key."""

    def __init__(self, names: dict[int, str]) -> None:
        self._names = names
        self.get = names.get
        self.keys = names.keys
        self.values = names.values
        self.items = names.items

    def __getitem__(self, column: int) -> str:
        return self._names[column]

    def __iter__(self) -> Iterator[int]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[type, tuple[dict[int, str]]]:
        return FeatureNames, (self._names,)

    def __repr__(self) -> str:
        return f"<{len(self)} names>"
