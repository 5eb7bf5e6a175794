"""`sklearn.clone` gives an unfitted object with the same settings."""

import inspect

import pytest
import torch
from sklearn import clone

import hashgnn
from hashgnn.methods.registry import MODELS
from tests.release.test_pickles import EDGES, NODES, X


@pytest.mark.parametrize("name", sorted({*MODELS} - {"banding"}))
def test_a_clone_gives_the_same_sketch(name):
    cls = MODELS[name]
    model = cls(seed=5)
    twin, inputs = clone(model), (X,) if cls.__name__ in hashgnn.lsh.__all__ else (X, EDGES)
    assert twin is not model
    assert {*twin.get_params()} == {*inspect.signature(cls).parameters}
    assert torch.equal(twin(*inputs), model(*inputs))
    assert not torch.equal(twin(*inputs), cls()(*inputs))


def test_a_clone_of_a_fitted_method_is_unfitted():
    fitted = hashgnn.HopSketch(16, 2, use_ids=False).fit(X, EDGES)
    twin = clone(fitted)
    assert repr(twin) == repr(fitted)
    assert [key for key in fitted.state_dict() if key.startswith("fitted.")]
    assert [key for key in twin.state_dict() if key.startswith("fitted.")] == []


@pytest.mark.parametrize(
    ("predictor", "labels", "use"),
    [
        (hashgnn.LinkPredictor(8, 2, directed=True, seed=3), (), lambda p: p.score(EDGES[:, :5])),
        (hashgnn.NodePredictor(16, seed=3), (NODES % 3,), lambda p: p.predict_proba()),
    ],
)
def test_a_clone_of_a_predictor_fits_to_the_same_scores(predictor, labels, use):
    twin = clone(predictor.fit(X, EDGES, *labels))
    assert {*twin.get_params()} == {*inspect.signature(type(twin)).parameters}
    with pytest.raises(hashgnn.InputError, match="not fitted"):
        use(twin)
    assert torch.equal(use(twin.fit(X, EDGES, *labels)), use(predictor))
