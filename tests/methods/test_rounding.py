"""On a large graph, messages travel as float16. Here small graphs are made to count as large."""

import pytest
import torch
from torch.testing import assert_close

import hashgnn
from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.methods import spectral_layers
from hashgnn.methods.hop import run
from hashgnn.ops.cpu import lanes
from tests.helpers import planted

X, EDGES, _ = planted(6, 60, 0.1, 0.004)


def both_ways(monkeypatch, call):
    exact = call()
    monkeypatch.setattr(spectral_layers, "ROUNDED", range(2**24))
    return exact, call()


@pytest.mark.parametrize("width", [1, 9, 107])
@pytest.mark.parametrize("native", [True, False])
def test_halves_are_added_up_in_float32(width, native, monkeypatch, device):
    monkeypatch.setattr(lanes, "READS_HALVES", lanes.READS_HALVES and native)
    x = (torch.randn(40, width) * 10.0 ** torch.linspace(-7, 4, 40)[:, None]).to(device)
    rows = Sets(torch.tensor([0, 0, 1, 99]), torch.arange(99).int() % 40, torch.rand(99)).to(device)
    expected = ops.neighbor_reduce(x.half().float(), rows, "sum")
    assert_close(ops.neighbor_reduce(ops.to_half(x), rows, "sum"), expected, atol=0, rtol=1e-6)


@pytest.mark.parametrize("method", [hashgnn.SpectralSketch, hashgnn.HopSketch])
@pytest.mark.parametrize("x", [None, X], ids=["structure", "features"])
def test_rows_keep_their_direction(method, x, monkeypatch):
    monkeypatch.setitem(run.BLOCK_ROWS, "cpu", 100)
    exact, rounded = both_ways(monkeypatch, lambda: method(64)(x, EDGES))
    assert not torch.equal(exact, rounded)
    assert torch.cosine_similarity(exact, rounded).min() > 0.9999


@pytest.mark.parametrize("degree", [46, 400])
def test_faint_directions_are_not_drowned(degree, monkeypatch):
    """In a random bipartite graph, the difference between the two sides dwarfs all else."""
    edges = torch.randint(2000, (2, 2000 * degree), generator=torch.Generator().manual_seed(0))
    edges[1] += 2000
    exact, rounded = both_ways(monkeypatch, lambda: hashgnn.HopSketch()(None, edges))
    assert torch.cosine_similarity(exact, rounded).min() > 0.9998


def test_a_link_predictor_keeps_its_scores(monkeypatch):
    fitted = hashgnn.LinkPredictor(32, 2).fit(None, EDGES)
    assert torch.equal(*both_ways(monkeypatch, lambda: fitted.with_graph(None, EDGES).score(EDGES)))
