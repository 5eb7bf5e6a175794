"""PyG's data sets by name.

PyG caches a data set as a pickle beside the raw files, and unpickles what it finds there. So
processing happens in a scratch folder, which also lets `root` be read-only.
"""

import contextlib
import io
import pickletools
import tempfile
from pathlib import Path
from typing import Any

from hashgnn.core.errors import FileError
from hashgnn.io.options import Folder, flag

# Maps the name that users give to PyG's data set class and its `name` argument.
NODE_SETS = {
    "cora": ("Planetoid", "Cora"),
    "citeseer": ("Planetoid", "CiteSeer"),
    "pubmed": ("Planetoid", "PubMed"),
    "computers": ("Amazon", "Computers"),
    "photo": ("Amazon", "Photo"),
    "cs": ("Coauthor", "CS"),
    "physics": ("Coauthor", "Physics"),
    "cora_ml": ("CitationFull", "Cora_ML"),
    "dblp": ("CitationFull", "DBLP"),
    "karateclub": ("KarateClub", ""),
}

# Planetoid publishes pickles. They may name these plain containers and nothing else.
_CONTAINERS = {
    "__builtin__ list",
    "collections defaultdict",
    "numpy dtype",
    "numpy ndarray",
    "numpy.core.multiarray _reconstruct",
    "scipy.sparse.csr csr_matrix",
}


def open_dataset(kind: str, name: str, root: Folder | None) -> Any:
    """An in-memory data set of `torch_geometric.datasets`."""
    import torch_geometric.datasets

    if root is None:
        raise FileError(f"{name} is a data set; name its folder with {flag('root')}.")
    folder = name.lower() if kind == "CitationFull" else name
    base: Any = getattr(torch_geometric.datasets, kind)
    with tempfile.TemporaryDirectory() as scratch:

        class Scratch(base):
            processed_dir = scratch

            def process(self) -> None:
                if kind == "Planetoid":
                    for path in self.raw_paths:
                        if not path.endswith(".index"):
                            _refuse_code(Path(path))
                super().process()

        try:
            with contextlib.redirect_stderr(io.StringIO()):
                return Scratch(str(root), name)
        except FileError:
            raise
        except Exception as error:  # Downloading and parsing raise many unrelated types.
            raise FileError(
                f"{name} could not be loaded from {root} or downloaded ({error}); "
                f"give {flag('root')} the folder that holds {folder}/raw."
            ) from error


def _refuse_code(path: Path) -> None:
    """Scan a pickle's opcodes without running them, and reject imports outside `_CONTAINERS`."""
    for opcode, argument, _ in pickletools.genops(path.read_bytes()):
        imports = opcode.name in ("GLOBAL", "STACK_GLOBAL", "INST", "EXT1", "EXT2", "EXT4")
        if imports and argument not in _CONTAINERS:
            raise FileError(
                f"{path} is not the published Planetoid file: it would load "
                f"{argument or 'an object'!r}. Delete it, so that it is downloaded again."
            )
