"""Keeps the module paths of earlier releases importable, because old pickles refer to them.

A module that moves gets a line here if it holds a public name, or a class inside a public object.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "hashgnn.errors": "hashgnn.core.errors",
    "hashgnn.graph": "hashgnn.inputs.graph",
    "hashgnn.io.feature_matrix": "hashgnn.io.features.names",
    "hashgnn.links.head": "hashgnn.links.training.head",
    "hashgnn.links.problem": "hashgnn.links.graph.problem",
    "hashgnn.sets": "hashgnn.core.sets",
    "hashgnn.tasks.head": "hashgnn.links.version1",
    "hashgnn.tasks.pair_features": "hashgnn.links.version1",
    "hashgnn.tasks.predictor": "hashgnn.links.predictor",
    "hashgnn.tasks.vectorizer": "hashgnn.search.vectorizer",
}


class _Forwarder:
    """An import hook that resolves each old name in `MOVED` to its new module.

    It comes last in `sys.meta_path`, so Python asks it only for modules that no file provides.
    """

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def forward_old_imports() -> None:
    """Install the import hook for the old module paths."""
    sys.meta_path.append(_Forwarder())
