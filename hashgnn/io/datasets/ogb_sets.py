"""Open Graph Benchmark data sets, through the ogb package.

That package checks its version over the network at import, asks on stdin before it deletes or
downloads data, and caches a pickle beside the data. To prevent all that, its version check is
disabled, and it is given a temporary folder of symbolic links to files that are already there.
"""

import contextlib
import importlib
import io
import pickle
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import torch

from hashgnn.core.errors import FileError, InputError
from hashgnn.io.options import Folder, flag

_PACKAGES = {
    "ogbl": ("linkproppred", "LinkPropPredDataset"),
    "ogbg": ("graphproppred", "GraphPropPredDataset"),
}


def package(name: str) -> ModuleType:
    """Import the ogb subpackage for a data set, blocking `outdated`, its online version check."""
    blocked = "outdated" not in sys.modules
    sys.modules.setdefault("outdated", None)  # type: ignore[arg-type]
    try:
        return importlib.import_module(f"ogb.{_PACKAGES[name[:4]][0]}")
    except ImportError as error:
        raise InputError(f"{name} needs the ogb package; install hashgnn's 'ogb' extra.") from error
    finally:
        if blocked:
            del sys.modules["outdated"]


@contextlib.contextmanager
def open_ogb(name: str, root: Folder | None) -> Iterator[Any]:
    """Open an OGB data set. Its split files are readable only inside the `with` block."""
    folder, module = name.replace("-", "_"), package(name)
    source = Path(root or ".", folder).resolve()
    if not (source / "raw/edge.csv.gz").is_file() or not (source / "split").is_dir():
        raise FileError(
            f"{name} is not in {source}; download it with ogb's own loader, and give "
            f"{flag('root')} the folder that holds {folder}."
        )
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, folder)
        (copy / "processed").mkdir(parents=True)
        for part in ("raw", "split"):
            try:
                (copy / part).symlink_to(source / part, target_is_directory=True)
            except OSError:  # Windows lets only some users create symbolic links.
                shutil.copytree(source / part, copy / part)
        for version in range(10):
            (copy / f"RELEASE_v{version}.txt").touch()
        try:
            with (
                contextlib.redirect_stdout(io.StringIO()),
                contextlib.redirect_stderr(io.StringIO()),
                torch.serialization.safe_globals(_array_types()),
            ):
                yield getattr(module, _PACKAGES[name[:4]][1])(name, scratch)
        except pickle.UnpicklingError as error:
            raise FileError(
                f"A split file in {source} holds more than arrays; replace it."
            ) from error
        except (OSError, ValueError, KeyError, EOFError) as error:
            raise FileError(f"{name} in {source} cannot be read ({error}); replace it.") from error


def _array_types() -> list[Any]:
    """The globals needed to unpickle a NumPy array, under their NumPy 1 and NumPy 2 names."""
    rebuild = np.zeros(0).__reduce__()[0]
    dtypes = [type(np.dtype(code)) for code in ("i4", "i8", "f4", "f8")]
    return [rebuild, (rebuild, "numpy.core.multiarray._reconstruct"), np.ndarray, np.dtype, *dtypes]
