"""The safetensors container that every hashgnn file uses. docs/files.md gives the layout."""

import json
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import safetensors
import torch
from torch import Tensor

from hashgnn.core.errors import FileError
from hashgnn.core.sets import Sets
from hashgnn.storage.atomic import PathLike, replacing
from hashgnn.storage.mapped import WINDOW, as_bytes, windows

VERSION = 1
_PREFIX = "hashgnn."
_LOADERS = {
    "sketch": "hashgnn.load",
    "index": "LSHIndex.load",
    "predictor": "LinkPredictor.load",
    "node predictor": "NodePredictor.load",
    "incremental sketch": "IncrementalSketch.load",
    "stream sketch": "SGSketch.load",
    "stream of graphs": "StreamHash.load",
}
_CODES = {torch.bool: "BOOL", torch.uint8: "U8", torch.bfloat16: "BF16"}
_CODES |= {getattr(torch, f"int{bits}"): f"I{bits}" for bits in (8, 16, 32, 64)}
_CODES |= {getattr(torch, f"float{bits}"): f"F{bits}" for bits in (16, 32, 64)}


Fill = Callable[[Path, int], None]  # Writes a tensor's bytes into a file, from an offset on.


def write(
    path: PathLike, kind: str, tensors: Mapping[str, Tensor], header: Any, fill: Fill | None = None
) -> None:
    """Atomically store tensors and a JSON `header` as a file of this kind.

    The file is written in chunks, because safetensors' own writer would load all of a memory-mapped
    sketch into memory. One tensor may be a placeholder on the meta device; `fill` is then called to
    write its bytes straight into the file.
    """
    # Storing the widest dtypes first keeps every tensor aligned.
    widest_first = sorted(tensors.items(), key=lambda item: -item[1].element_size())
    stored = {n: t if fill and t.is_meta else t.detach().to("cpu") for n, t in widest_first}
    text, end = json.dumps(header, sort_keys=True), 0
    metadata = {"format": _PREFIX + kind, "version": str(VERSION), "header": text, "crc32": "0" * 8}
    index: dict[str, Any] = {"__metadata__": metadata}
    for name, tensor in stored.items():
        start, end = end, end + tensor.nbytes
        index[name] = {
            "dtype": _CODES[tensor.dtype],
            "shape": tensor.shape,
            "data_offsets": (start, end),
        }
    size = -(-len(json.dumps(index)) // 8) * 8
    with replacing(path) as scratch, scratch.open("r+b") as file:

        def written(name: str, tensor: Tensor) -> Iterator[Any]:
            start = file.seek(8 + size + index[name]["data_offsets"][0])
            if fill and tensor.is_meta:
                file.flush()
                fill(scratch, start)
                for done in range(0, tensor.nbytes, WINDOW):
                    yield file.read(min(WINDOW, tensor.nbytes - done))
                return
            for chunk in _chunks(name, tensor):
                file.write(chunk)
                yield chunk

        metadata["crc32"] = _checksum(stored, text, written)
        file.seek(0)
        file.write(size.to_bytes(8, "little") + json.dumps(index).encode().ljust(size))


def read(
    path: PathLike, kind: str, device: torch.device | str = "cpu"
) -> tuple[dict[str, Tensor], Any]:
    """Read the tensors and the header of a file of this kind, and verify its checksum."""
    if not Path(path).is_file():
        raise FileError(f"There is no file {path}; check the path.")
    try:
        with safetensors.safe_open(path, framework="pt", device="cpu") as file:
            metadata = file.metadata() or {}
            _check_format(path, kind, metadata)
            # The copy outlives the memory map, so the file may be overwritten later.
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
    except safetensors.SafetensorError as error:
        raise FileError(
            f"{path} is cut off or is not a hashgnn {kind} file ({error}); "
            f"copy it again, or make it anew{' with embed -o NAME.sketch' * (kind == 'sketch')}."
        ) from error
    if metadata.get("crc32") != _checksum(tensors, metadata.get("header", "")):
        raise FileError(
            f"{path} is damaged: its checksum is wrong. Copy it again, or make it anew."
        )
    moved = {name: tensor.to(device) for name, tensor in tensors.items()}
    return moved, json.loads(metadata["header"])


def encode_json(value: Any) -> Tensor:
    """Encode a value as JSON in a uint8 tensor, for data that may exceed a header's 100 MB."""
    return torch.frombuffer(bytearray(json.dumps(value).encode()), dtype=torch.uint8)


def decode_json(tensor: Tensor | None) -> Any:
    return None if tensor is None else json.loads(tensor.numpy(force=True).tobytes())


def sets_tensors(name: str, sets: Sets) -> dict[str, Tensor]:
    """The named tensors that store `sets` in a file. `checked_sets` reads them back."""
    return {
        f"{name}.ptr": sets.ptr,
        f"{name}.ids": sets.ids,
        f"{name}.values": sets.weights_or_ones(),
    }


def checked_sets(path: PathLike, tensors: Mapping[str, Tensor], name: str) -> Sets:
    """Rebuild the `Sets` stored under `name`, after validating its row pointer.

    Kernels do not check bounds, and a crafted file can have a correct checksum.
    """
    ptr, ids, values = (tensors[f"{name}.{part}"] for part in ("ptr", "ids", "values"))
    if ptr[0] != 0 or (ptr.diff() < 0).any() or not ptr[-1] == len(ids) == len(values):
        raise FileError(f"{path} is damaged: the rows of {name} do not fit. Make it anew.")
    return Sets(ptr.long(), ids.int(), values.float())


def _check_format(path: PathLike, kind: str, metadata: dict[str, str]) -> None:
    found, version = metadata.get("format", ""), metadata.get("version", "")
    if not found.startswith(_PREFIX) or not version.isdecimal() or int(version) < 1:
        raise FileError(f"{path} is a safetensors file from elsewhere; pass one hashgnn wrote.")
    if int(version) > VERSION:
        raise FileError(
            f"{path} has format version {version}, and this hashgnn reads up to {VERSION}; "
            "upgrade hashgnn."
        )
    if found != _PREFIX + kind:
        held = found.removeprefix(_PREFIX)
        loader = _LOADERS.get(held, "a newer hashgnn")
        raise FileError(f"{path} holds a {held}, not a {kind}; open it with {loader}.")


def _chunks(name: str, tensor: Tensor) -> Iterator[Any]:
    return (as_bytes(tensor[rows].contiguous()) for rows in windows(tensor))


def _checksum(tensors: Mapping[str, Tensor], header: str, chunks: Any = _chunks) -> str:
    """The CRC-32, in hexadecimal, of the header and each tensor's name, dtype, shape and bytes."""
    crc = zlib.crc32(header.encode())
    for name, tensor in sorted(tensors.items()):
        dtype = str(tensor.dtype).removeprefix("torch.")
        crc = zlib.crc32(f"{name}{dtype}{list(tensor.shape)}".encode(), crc)
        for chunk in chunks(name, tensor):
            crc = zlib.crc32(chunk, crc)
    return f"{crc:08x}"
