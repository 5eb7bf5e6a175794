"""Reading an input file, with transparent decompression and extraction from archives."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import pyarrow as pa

from hashgnn.core.errors import FileError
from hashgnn.core.limits import limit, over_limit

_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
}
_PACKING = re.compile(r"(\.(gz|bz2|xz|zstd?))+$")
_PAPERS = re.compile(r"(?i)\.|(read_?me|licen[cs]e|copying|citation|meta)(\.|$)|.*\.(md|html|pdf)$")
_BROKEN = EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError
_RATIO, _LAYERS = 100, 4


class File:
    """An input file, which is read and unpacked in memory on first use, never to disk.

    Args:
        path: Where the file is. Error messages name it by this path.
        main: Whether it is the graph file, as opposed to a file of features or labels. Layout
            options such as `delimiter` apply only to the graph file.
    """

    def __init__(self, path: Path, main: bool = False) -> None:
        self.path, self.main = path, main
        self.text: bytes | None = None  # The decoded text, cached by `read_text`.

    def __str__(self) -> str:
        return str(self.path)

    @property
    def data(self) -> bytes:
        return self._unpacked[1]

    @property
    def suffixes(self) -> list[str]:
        """The suffixes of the unpacked file's name, in lower case and without dots."""
        return self._unpacked[0].split(".")[1:]

    @property
    def ending(self) -> str:
        return ["", *self.suffixes][-1]

    def with_data(self, data: bytes) -> "File":
        """A file of this name that holds only these bytes."""
        part = File(self.path, self.main)
        vars(part)["_unpacked"] = _PACKING.sub("", self.path.name.lower()), data
        return part

    def chunks(self, first: int, size: int) -> Iterator[bytes]:
        """Stream the decompressed bytes: a chunk of `first` bytes, then chunks of `size`."""
        self._room, total = _RATIO * self.path.stat().st_size, 0
        try:
            with self.path.open("rb") as raw:
                opener = _opener(raw.peek(16))
                stream = opener(raw) if opener else raw
                while chunk := stream.read(size if total else first):
                    self._check_size(total := total + len(chunk))
                    yield chunk
        except _BROKEN as error:
            raise FileError(f"{self} is cut off or damaged ({error}); copy it again.") from error

    def remedy(self, by_hand: str, by_option: str) -> str:
        """The advice in an error message. Only for the graph file does it offer the option."""
        return f"{by_hand}, or pass {by_option}" if self.main else by_hand

    @cached_property
    def _unpacked(self) -> tuple[str, bytes]:
        """The name and bytes that remain after up to `_LAYERS` rounds of unpacking."""
        try:
            name, data = self.path.name, self.path.read_bytes()
        except OSError as error:
            raise FileError(f"{self} cannot be read ({error.strerror}); check the path.") from error
        self._room = _RATIO * len(data)
        try:
            for _ in range(_LAYERS):
                if opener := _opener(data):
                    data = self._drained(opener(io.BytesIO(data)))
                elif member := self._member(data):
                    name, data = member[0], self._drained(member[1])
        # zipfile raises RuntimeError for a password or an unsupported compression method.
        except (*_BROKEN, RuntimeError) as error:
            raise FileError(f"{self} is cut off or damaged ({error}); copy it again.") from error
        return _PACKING.sub("", PurePosixPath(name).name.lower()), data

    def _drained(self, stream: Any) -> bytes:
        """Read a stream to its end, within the limit on unpacked size."""
        out = io.BytesIO()
        while chunk := stream.read(2**24):
            self._check_size(out.tell() + out.write(chunk))
        return out.getvalue()

    def _check_size(self, size: int) -> None:
        if size > limit("UNPACKED_BYTES", self._room):
            raise over_limit("UNPACKED_BYTES", f"{self} unpacks to", "bytes", self._room)

    def _member(self, data: bytes) -> tuple[str, Any] | None:
        """The name and stream of the one data file in a tar or zip archive.

        Returns None for anything else, including workbooks and .npz files, which are zip archives
        that have their own readers.
        """
        if data[257:262] == b"ustar" and data[262:263] in b" \0" and b"\0" in data[:257]:
            tar = tarfile.TarFile(fileobj=io.BytesIO(data))
            name = self._only([entry.name for entry in tar if entry.isfile()])
            return name, tar.extractfile(name)
        if not data.startswith(b"PK\3\4"):
            return None
        archive = zipfile.ZipFile(io.BytesIO(data))
        self._check_size(sum(entry.file_size for entry in archive.infolist()))
        names = [entry.filename for entry in archive.infolist() if not entry.is_dir()]
        if {"[Content_Types].xml", "mimetype"} & {*names} or all(n.endswith(".npy") for n in names):
            return None
        return self._only(names), archive.open(self._only(names))

    def _only(self, names: list[str]) -> str:
        """The one data file among an archive's members, ignoring READMEs and the like."""
        found = [name for name in names if not _PAPERS.match(PurePosixPath(name).name)]
        # The KONECT collection names its edge files "out.NAME".
        edges = [name for name in found if PurePosixPath(name).name.startswith("out.")]
        if len(chosen := edges or found) != 1:
            raise FileError(
                f"{self} is an archive of {len(chosen)} data files {chosen[:5]}; "
                "unpack it, and pass the one that is meant."
            )
        return chosen[0]


def _opener(start: bytes) -> Callable[[Any], Any] | None:
    return next((opener for mark, opener in _STREAMS.items() if re.match(mark, start)), None)


def opened(file: "File | Path") -> File:
    return file if isinstance(file, File) else File(file)
