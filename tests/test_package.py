"""The shape of the package: its layers, its public names, and what importing it costs."""

import ast
import inspect
import re
from pathlib import Path

import hashgnn
from hashgnn.io import formats
from tests.helpers import python

PACKAGE = Path(hashgnn.__file__).parent
# A module may import only from its own layer and those before it.
LAYERS = ["core", "storage", "ops", "inputs", "lsh", "methods", "search", "structured", "scale"]
LAYERS += ["pyg", "io", "heads", "links", "nodes", "tasks", "cli", "__main__"]


def test_imports_point_one_way():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "hashgnn":
                for layer in node.module.split(".")[1:2] or [name.name for name in node.names]:
                    assert LAYERS.index(layer) <= own, f"{path} imports {layer}"


def test_no_module_lies_loose():
    assert {path.stem for path in PACKAGE.glob("*.py")} == {"__init__", "__main__"}


def test_every_format_is_in_the_table():
    files = {path.stem for path in (PACKAGE / "io/formats").glob("[a-z]*.py")}
    assert files == {entry.reader for entry in formats.FORMATS}


def test_only_ops_names_a_back_end():
    for path in set(PACKAGE.rglob("*.py")) - set((PACKAGE / "ops").rglob("*.py")):
        assert not re.search(r"ops\.(cpu|cuda|portable)|numba|triton", path.read_text()), path


def test_the_stub_lists_the_public_names():
    stub = ast.parse((PACKAGE / "__init__.pyi").read_text())
    imported = [name.asname for node in stub.body for name in getattr(node, "names", ())]
    assert sorted(imported) == hashgnn.__all__


def test_every_public_name_has_its_own_docstring():
    found = [getattr(hashgnn, name) for name in hashgnn.__all__]
    found += [getattr(m, name) for m in found if inspect.ismodule(m) for name in m.__all__]
    assert [item for item in found if not item.__doc__] == []
    shapeless = {
        item.__name__
        for item in found
        if not inspect.ismodule(item) and not re.search(r"`\[.+\]`", item.__doc__)
    }
    no_tensors = {"DLSH", "backend", "split_text"}
    assert {name for name in shapeless if not name.endswith("Error")} == no_tensors


def test_heavy_packages_load_only_when_needed():
    python("""
import sys, hashgnn.cli
try:
    hashgnn.cli.app(["embed", "--help"])
except SystemExit:
    assert not {"torch", "numpy"} & set(sys.modules)
hashgnn.HashGNN(), hashgnn.save, hashgnn.topk
assert not {"torch_geometric", "numba", "triton", "sklearn", "pyarrow", "ogb"} & set(sys.modules)
""")
