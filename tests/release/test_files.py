"""A file that a release wrote opens in every later one, and gives the same results.

`tests/files/VERSION` holds one file for each of `KINDS`, and in `results` what that release got
from each. Files of the first two releases are tested beside the classes that read them.
"""

import pytest
import torch
from safetensors.torch import load_file

import hashgnn
from tests.release.test_pickles import CASES, EDGES, FILES, X, on_graph, updated

RELEASES = ["0.2.0"]


def like_its_pickle(case, cls):
    make, use = CASES[case]
    return lambda path: make().save(path), lambda path: use(cls.load(path))


def save_fitted_sketch(path):
    model = hashgnn.HopSketch(16, 2).fit(None, EDGES)
    hashgnn.save(path, model(None, EDGES), model=model, ids=[f"n{i}" for i in range(24)])


def sketch_and_its_model(path):
    stored = hashgnn.load(path)
    assert stored.ids[-1] == "n23"
    return torch.cat([stored.sketch, stored.model(None, EDGES[:, ::2], num_nodes=24)])


def save_state_dict(path):
    torch.save(CASES["HopSketch"][0]().state_dict(), path)


def from_state_dict(path):
    model = hashgnn.HopSketch(16, 2)
    model.load_state_dict(torch.load(path, weights_only=True))
    return on_graph(model)


# How to write each file, and how to get a result from it.
KINDS = {
    "hop.sketch": (save_fitted_sketch, sketch_and_its_model),
    "hop.state_dict": (save_state_dict, from_state_dict),
    "hop.incremental": (
        lambda path: hashgnn.IncrementalSketch(CASES["HopSketch"][0](), X, EDGES).save(path),
        lambda path: updated(hashgnn.IncrementalSketch.load(path)),
    ),
    "dot.index": like_its_pickle("LSHIndex by inner product", hashgnn.LSHIndex),
    "graphs.stream": like_its_pickle("StreamHash", hashgnn.StreamHash),
    "weights.predictor": like_its_pickle("used LinkPredictor", hashgnn.LinkPredictor),
    "times.predictor": like_its_pickle("LinkPredictor with relations", hashgnn.LinkPredictor),
    "dense.predictor": like_its_pickle("LinkPredictor of busy users", hashgnn.LinkPredictor),
    "nodes.predictor": like_its_pickle("NodePredictor", hashgnn.NodePredictor),
    "networks.predictor": like_its_pickle("NodePredictor with networks", hashgnn.NodePredictor),
}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("release", RELEASES)
def test_a_released_file_opens_and_gives_the_same(release, name):
    expected = load_file(FILES / release / "results")[name]
    found = KINDS[name][1](FILES / release / name)
    torch.testing.assert_close(found, expected, rtol=2e-3, atol=2e-3)
