"""Graph sketching on PyTorch: message passing with random hashes in place of learned weights.

The public interface is `__all__`, here and in the subpackages it names. All else is internal.
Names load on first use, so that the command's `--help` does not wait for torch.
"""

import importlib
from typing import Any

from hashgnn.core import moved as _moved

__version__ = "0.2.0"

_moved.forward_old_imports()

_EXPORTS = {
    "core.errors": ("BackendError", "FileError", "HashGNNError", "InputError"),
    "inputs.graph": ("Graph",),
    "ops.dispatch": ("backend",),
    "lsh.projection": ("binarize",),
    "methods.layer": ("SketchLayer",),
    "methods.stack": ("SketchStack",),
    "methods.spectral": ("SpectralSketch",),
    "methods.hop.sketch": ("HopSketch",),
    "methods.align": ("align",),
    "methods.fastrp": ("FastRP",),
    "methods.extend": ("extend_embedding",),
    "methods.hashgnn": ("HashGNN", "HashGNNLayer"),
    "methods.mpsketch": ("MPSketch", "MPSketchLayer"),
    "methods.nethash": ("NetHash", "NetHashLayer"),
    "methods.nodesketch": ("NodeSketch", "NodeSketchLayer"),
    "methods.nodesig": ("NodeSig", "NodeSigLayer"),
    "methods.lone": ("LoNeSampler", "LoNeSamplerLayer"),
    "methods.nsh": ("NSH",),
    "methods.kath": ("KATH",),
    "methods.schash": ("SCHash",),
    "search.knn.graph": ("knn_graph",),
    "search.index": ("LSHIndex",),
    "scale.incremental": ("IncrementalSketch",),
    "scale.sgsketch": ("SGSketch",),
    "scale.streamhash": ("StreamHash",),
    "scale.budget": ("sketch_in_blocks",),
    "scale.distributed": ("Shard", "sketch_distributed"),
    "search.explain": ("explain",),
    "search.vectorizer": ("GraphVectorizer",),
    "methods.subgraph_sketch": ("Neighborhoods", "SubgraphSketch", "SubgraphSketchLayer"),
    "pyg.encoder": ("LearnableUpdate", "SketchEncoder"),
    "pyg.link_models": ("BUDDY", "ELPH"),
    "search.dense": ("to_dense",),
    "search.similarity": ("link_similarity", "pairwise_similarity", "similarity", "topk"),
    "links.predictor": ("LinkPredictor",),
    "nodes.predictor": ("NodePredictor",),
    "inputs.categories": ("from_categories",),
    "tasks.node_map": ("plot",),
    "io.read": ("read_graph",),
    "io.store": ("StoredSketch", "load", "save"),
}
_SUBPACKAGES = ("lsh", "pyg", "structured", "tasks")
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}

__all__ = sorted([*_HOMES, *_SUBPACKAGES])  # Type checkers read them from __init__.pyi.


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return importlib.import_module(f"hashgnn.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'hashgnn' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"hashgnn.{_HOMES[name]}"), name)
    return globals()[name]
