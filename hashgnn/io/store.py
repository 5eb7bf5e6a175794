"""Saving and loading sketch files, which hold a sketch with its model and node ids."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import FileError, InputError
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.sketches import check_sketch
from hashgnn.inputs.tensors import describe
from hashgnn.methods.registry import describe_model, fitted_tensors, rebuild_model
from hashgnn.storage import container
from hashgnn.storage.atomic import PathLike

EXPORTS = (".npy", ".csv", ".parquet")


@dataclass(frozen=True, eq=False)
class StoredSketch:
    """The contents of a sketch file, as `load` returns them. A part that was not saved is None.

    Attributes:
        sketch: The sketch `[N, width]`, on the CPU.
        model: The model that made it, rebuilt from its settings. A `HopSketch` that was fitted
            comes back fitted.
        ids: The id of each row: N strings or integers.
        names: Maps the attribute ids (feature columns) in the sketch to their names.

    Examples:
        >>> hashgnn.save("graph.sketch", torch.zeros(2, 8), ids=["ann", "bob"])
        >>> stored = hashgnn.load("graph.sketch")
        >>> stored.sketch.shape, stored.ids, stored.model
        (torch.Size([2, 8]), ['ann', 'bob'], None)
    """

    sketch: Tensor
    model: torch.nn.Module | None = None
    ids: list[Any] | None = None
    names: dict[int, str] | None = None

    def __repr__(self) -> str:
        ids, names = (len(part or ()) for part in (self.ids, self.names))
        return f"StoredSketch({describe(self.sketch)}, {self.model!r}, {ids} ids, {names} names)"


def save(
    path: PathLike,
    z: Tensor,
    *,
    model: torch.nn.Module | None = None,
    ids: Iterable[str | int] | None = None,
    names: Mapping[int, str] | None = None,
) -> None:
    """Save a sketch, and optionally its model and node ids, as one safetensors file.

    The write is atomic: if it fails, an existing file stays as it was.

    Args:
        path: Where to write. The usual suffix is `.sketch`. The suffixes `.npy`, `.csv` and
            `.parquet` are rejected, because the file is in none of those formats.
        z: A sketch `[N, width]`, on any device.
        model: The built-in method or LSH family that made it. Its settings are stored, and so is
            the fitted state of a `HopSketch`.
        ids: The id of each row: N strings or integers, which come back exactly as given.
        names: Maps the attribute ids (feature columns) in `z` to their names, such as the
            `feature_names` from `read_graph`.

    Examples:
        >>> model = hashgnn.HashGNN(dim=16)
        >>> z = model(torch.eye(3), torch.tensor([[0, 1], [1, 2]]))
        >>> hashgnn.save("graph.sketch", z, model=model, ids=["ann", "bob", "cat"])
        >>> torch.equal(hashgnn.load("graph.sketch").sketch, z)
        True
    """
    if (suffix := Path(path).suffix.lower()) in EXPORTS:
        raise FileError(f"{path} would be a sketch file, not {suffix}; end its name in .sketch.")
    store(path, StoredSketch(check_sketch("z", z), model, ids, names))  # type: ignore[arg-type]


def store(path: PathLike, stored: StoredSketch, fill: container.Fill | None = None) -> None:
    """Write a sketch file without checking the sketch.

    With `fill`, the sketch gives only a shape and dtype, and `fill(file, offset)` writes its bytes.
    """
    z, ids, names = stored.sketch, stored.ids, stored.names
    tensors = {"sketch": z} | fitted_tensors(stored.model)
    if ids is not None:
        tensors["ids"] = container.encode_json(check_row_ids(ids, len(z)))
    if names is not None:
        pairs = [[check_int("A key of names", key, 0), str(name)] for key, name in names.items()]
        tensors["names"] = container.encode_json(pairs)
    container.write(path, "sketch", tensors, {"model": describe_model(stored.model)}, fill)


def load(path: PathLike) -> StoredSketch:
    """Load a sketch file that `save` or `hashgnn embed` wrote. Nothing in it is executed.

    Args:
        path: The file to read.

    Returns:
        A `StoredSketch` with the sketch `[N, width]` on the CPU, and any model, ids and names that
        were saved with it.

    Raises:
        FileError: If the file is missing, truncated, damaged, not a sketch file, or written by a
            newer hashgnn.

    Examples:
        >>> x, edge_index = torch.eye(3), torch.tensor([[0, 1], [1, 2]])
        >>> model = hashgnn.HashGNN(dim=16, seed=7)
        >>> hashgnn.save("graph.sketch", model(x, edge_index), model=model)
        >>> stored = hashgnn.load("graph.sketch")
        >>> torch.equal(stored.model(x, edge_index), stored.sketch)  # The same model, rebuilt.
        True
    """
    tensors, header = container.read(path, "sketch")
    names = container.decode_json(tensors.get("names"))
    return StoredSketch(
        tensors["sketch"],
        rebuild_model(path, header["model"], tensors),
        container.decode_json(tensors.get("ids")),
        None if names is None else dict(names),
    )


def check_row_ids(ids: Any, count: int) -> list[str | int]:
    """Return one plain string or integer for each of `count` rows."""
    listed = ids.tolist() if hasattr(ids, "tolist") else ids
    if isinstance(listed, str | bytes | set | Mapping) or not isinstance(listed, Iterable):
        raise InputError(f"ids is a {type(ids).__name__}; pass a list with one id per row.")
    plain = [value if type(value) in (str, int) else _plain_id(value) for value in listed]
    if len(plain) != count:
        raise InputError(f"ids has {len(plain)} entries for {count} rows; pass one id per row.")
    return plain


def _plain_id(value: Any) -> str | int:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    raise InputError(f"ids holds {value!r}; pass strings or integers.")
