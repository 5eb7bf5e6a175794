"""No node hears its own label, and no label outside the mask is read."""

import pytest
import torch
from torch_geometric.data import Data
from torch_geometric.utils import add_self_loops, to_undirected

from tests.nodes.graphs import assortative, measured, random_edges, rng, small


@pytest.mark.parametrize("n", [120, 1200])
def test_shuffled_labels_score_at_chance(n):
    """On so sparse a graph, much of what a node would hear at two hops is its own label."""
    y = torch.randperm(n, generator=rng()) % 2
    scores = small(None, to_undirected(random_edges(n, n)), y).cv_scores()["nodepredictor"]
    assert scores["accuracy"] == pytest.approx(0.5, abs=3 * 0.5 / n**0.5)
    assert scores["auc"] < 0.5 + 3 * 0.58 / n**0.5


def test_a_handful_of_labels_on_noise_do_not_score_well():
    x, y = torch.randn(150, 20, generator=rng()), torch.arange(150) % 3
    fits = [small(x, random_edges(150, 900), y, range(i, i + 6)) for i in range(0, 60, 6)]
    assert sum(fit.cv_scores()["nodepredictor"]["accuracy"] for fit in fits) / 10 < 0.5


def test_a_label_moves_its_neighbours_but_never_its_own_node():
    y = torch.arange(900) % 3
    edges = add_self_loops(to_undirected(assortative(y, 1300, 0.8)))[0]
    fitted = small(torch.randn(900, 2, generator=rng()), edges, y)
    before = fitted.predict_proba()
    for node in (0, 1, 77):
        other = fitted.with_graph(y=torch.where(torch.arange(900) == node, (y + 1) % 3, y))
        moved = (other.predict_proba() - before).abs().amax(1)
        assert moved[node] == 0
        assert moved.max() > 1e-3


@pytest.mark.parametrize(
    ("known", "junk"),
    [(torch.arange(200) % 3, -7), (torch.arange(200) % 3, 99), (torch.arange(200.0), torch.inf)],
)
def test_labels_outside_the_mask_are_never_read(known, junk, tmp_path):
    x, edges, _ = measured(200)
    mask = torch.arange(200) < 50
    for name, y in (("true", known), ("junk", known.masked_fill(~mask, junk))):
        small(x, edges, y, mask).save(tmp_path / name)
    assert (tmp_path / "true").read_bytes() == (tmp_path / "junk").read_bytes()


def test_a_newer_data_without_a_mask_does_not_reveal_its_labels():
    (x, edges, _), y = measured(200), torch.arange(200) % 2
    data, mask = Data(x, edges, y=y), torch.arange(200) < 50
    masked = small(data, train_mask=mask)
    assert len(masked.with_graph(data)._model.labels.nodes) == 50
    data.train_mask = torch.arange(200) < 70
    assert len(masked.with_graph(data)._model.labels.nodes) == 70
