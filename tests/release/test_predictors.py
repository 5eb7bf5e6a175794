"""A stored predictor keeps its scores. The figures were given by the code that wrote each file."""

from pathlib import Path

import pytest
import torch

import hashgnn

FILES = Path(__file__).parents[1] / "files"
PAIRS = torch.tensor([[0, 0, 5], [9, 33, 16]])


def test_features_1(tmp_path):
    model = hashgnn.LinkPredictor.load(FILES / "v1.predictor")
    assert model.score(PAIRS).tolist() == pytest.approx([-7.514, -10.77, -4.997], abs=0.02)
    model.save(tmp_path / "again")
    assert torch.equal(
        hashgnn.LinkPredictor.load(tmp_path / "again").score(PAIRS), model.score(PAIRS)
    )


@pytest.mark.parametrize("exact", [True, False])
def test_features_1_recommend_and_follow_newer_edges(exact, monkeypatch):
    monkeypatch.setattr("hashgnn.links.version1.Model.exact_targets", 5000 if exact else 5)
    model = hashgnn.LinkPredictor.load(FILES / "v1.predictor")
    scores, index = model.recommend([0, 33], 2)
    assert index.tolist() == [[18, 30], [5, 2]]
    assert scores.flatten().tolist() == pytest.approx([-0.677, -0.891, -1.049, -1.576], abs=0.02)
    ring = torch.stack([torch.arange(34), torch.arange(34).roll(1)])
    assert model.score(PAIRS, ring).tolist() == pytest.approx([-20.129, -8.354, -18.94], abs=0.02)


def test_features_2():
    model = hashgnn.LinkPredictor.load(FILES / "features2.predictor")
    assert model.score(PAIRS).tolist() == pytest.approx([-0.314, -2.885, 4.699], abs=0.02)
