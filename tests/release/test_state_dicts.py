"""A user's checkpoint names our submodules, so those names are a stored format too."""

from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

import hashgnn
from hashgnn import lsh
from hashgnn.methods.registry import GRAPH_METHODS, HASH_METHODS
from tests.release.test_golden import EDGES, X

MODULES = {
    **{name: lambda cls=cls: cls(32, 2) for name, cls in (HASH_METHODS | GRAPH_METHODS).items()},
    "elph": lambda: hashgnn.ELPH(20, 4),
    "buddy": lambda: hashgnn.BUDDY(20, 4),
    "head": lambda: hashgnn.LearnableUpdate(hashgnn.HashGNN(8, 1), 2),
    "histograms": lambda: hashgnn.structured.HistoSketch(24, 4, num_labels=2, table_width=2),
}


def output(name, module):
    if name == "histograms":
        module.update(*EDGES)
        return module.sketch
    return module.eval()(X, EDGES, *[EDGES[:, :9]] * (name in ("elph", "buddy")))[:9, ...]


@pytest.mark.parametrize(
    ("other", "named"),
    [
        (hashgnn.HashGNN(), "dim 64"),
        (hashgnn.HashGNN(64, neighbor_weight=4), "neighbor_weight 1.0"),
        (hashgnn.MPSketch(64, 3), "class 'HashGNN'"),
    ],
)
def test_other_settings_are_refused(other, named):
    with pytest.raises(hashgnn.InputError, match=named):
        other.load_state_dict(hashgnn.HashGNN(64).state_dict())


@pytest.mark.parametrize("name", MODULES)
def test_a_released_state_dict_loads_and_gives_the_same(name):
    stored = load_file(Path(__file__).parents[1] / "files/v1.state_dicts")
    state = {key.split("/")[1]: t for key, t in stored.items() if key.startswith(f"{name}/")}
    module = MODULES[name]()
    module.load_state_dict(state)
    torch.testing.assert_close(output(name, module), stored[name], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ["kmeans", "semantic"])
def test_a_learned_family_keeps_its_codes(name):
    stored = load_file(Path(__file__).parents[1] / "files/learned.state_dicts")
    family = {"kmeans": lsh.KMeansHash(2, 3), "semantic": lsh.SemanticHash(8, 4, steps=20)}[name]
    family.load_state_dict({k.split("/")[1]: t for k, t in stored.items() if f"{name}/" in k})
    assert torch.equal(family(X), stored[name])
