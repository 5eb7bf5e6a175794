"""The built-in methods by name, for files, configs and the command line."""

import inspect
from collections.abc import Mapping
from typing import Any

from torch import Tensor

from hashgnn import lsh
from hashgnn.core.errors import FileError, InputError
from hashgnn.inputs.arguments import suggest
from hashgnn.lsh.learned import Learned
from hashgnn.methods.embedding import Embedding
from hashgnn.methods.fastrp import FastRP
from hashgnn.methods.hashgnn import HashGNN
from hashgnn.methods.hop.sketch import HopSketch
from hashgnn.methods.kath import KATH
from hashgnn.methods.lone import LoNeSampler
from hashgnn.methods.mpsketch import MPSketch
from hashgnn.methods.nethash import NetHash
from hashgnn.methods.nodesig import NodeSig
from hashgnn.methods.nodesketch import NodeSketch
from hashgnn.methods.nsh import NSH
from hashgnn.methods.schash import SCHash
from hashgnn.methods.spectral import SpectralSketch


def by_name(*classes: type) -> dict[str, type]:
    return {cls.__name__.lower(): cls for cls in classes}


VECTOR_METHODS = by_name(SpectralSketch, HopSketch, FastRP)
HASH_METHODS = by_name(HashGNN, MPSketch, NetHash, NodeSketch, NodeSig, LoNeSampler)
NODE_METHODS = VECTOR_METHODS | HASH_METHODS
GRAPH_METHODS = by_name(NSH, KATH, SCHash)
_FAMILIES = [getattr(lsh, name) for name in lsh.__all__]
# Every class that can be rebuilt from its settings alone.
MODELS: dict[str, Any] = (
    NODE_METHODS | GRAPH_METHODS | by_name(*(f for f in _FAMILIES if not issubclass(f, Learned)))
)


def build(choices: Mapping[str, type], name: str, settings: Mapping[str, Any]) -> Any:
    """The class called `name` among `choices`, built with `settings`."""
    cls = _find(choices, name)
    known = inspect.signature(cls).parameters
    for key in settings:
        if key not in known:
            raise InputError(
                f"{name} has no setting {key!r}; it takes {', '.join(known)}." + suggest(key, known)
            )
    return cls(**settings)


def share_settings(
    choices: Mapping[str, type], names: list[str], settings: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """For each named method, the settings that its constructor takes.

    A setting that no method takes is given to all of them, so that `build` reports it.
    """
    known = {name: inspect.signature(_find(choices, name)).parameters for name in names}
    taken = set().union(*known.values())
    return {
        name: {key: value for key, value in settings.items() if key in own or key not in taken}
        for name, own in known.items()
    }


def _find(choices: Mapping[str, type], name: str) -> type:
    if name.lower() not in choices:
        raise InputError(
            f"There is no method {name!r} here; choose from {', '.join(choices)}."
            + suggest(name, choices)
        )
    return choices[name.lower()]


def default_node_method(features: bool, weights: bool) -> tuple[str, dict[str, Any]]:
    """The name and settings of a method that uses the features and edge weights a graph has."""
    if features and not weights:
        return "hashgnn", {}
    return "nodesig", {"use_features": True} if features else {}


def reads_features(model: Any) -> bool:
    """Whether a node method reads more of `x` than its row count."""
    return getattr(model, "use_features", not isinstance(model, NodeSketch))


def features_for(model: Any, x: Any, values: Any) -> Any:
    """The features to pass to a node method, or None if it reads none.

    Hashing methods get the attribute sets `x`, and float embeddings get the numeric `values` that
    those sets were made from.
    """
    if not reads_features(model):
        return None
    return values if isinstance(model, Embedding) else x


def describe_model(model: Any) -> dict[str, Any] | None:
    """A built-in model's name and settings, as plain data that a file can store."""
    if model is None:
        return None
    name = type(model).__name__.lower()
    if MODELS.get(name) is not type(model):
        raise InputError(
            f"model is a {type(model).__name__}, which cannot be rebuilt from settings alone; "
            "pass a built-in method, or leave model out."
        )
    return {"name": name, "settings": model.settings}


def fitted_tensors(model: Any) -> dict[str, Tensor]:
    """The learned tensors that a file stores for a model. Their names start with "fitted."."""
    return model._fitted_tensors() if isinstance(model, HopSketch) else {}


def rebuild_model(
    path: object, description: dict[str, Any] | None, tensors: Mapping[str, Tensor]
) -> Any:
    """The inverse of `describe_model` and `fitted_tensors`."""
    if description is None:
        return None
    try:
        model = build(MODELS, description["name"], description["settings"])
        if isinstance(model, HopSketch):
            model._load_fitted(tensors)
        return model
    except InputError as error:
        raise FileError(f"{path} needs a newer hashgnn, so upgrade it: {error}") from error
