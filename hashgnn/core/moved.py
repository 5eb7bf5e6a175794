"""Module paths of earlier releases. A pickle names the module of each class, so they still import.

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
    """The last of Python's module finders, so that it is asked only for what no file provides."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def forward_old_imports() -> None:
    sys.meta_path.append(_Forwarder())
