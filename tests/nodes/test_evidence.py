"""The evidence and the learners, against plain statements with dense matrices."""

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge
from torch_geometric.data import HeteroData

from hashgnn.nodes import learners
from hashgnn.nodes.blend import fit_blend
from hashgnn.nodes.labels import Labels
from hashgnn.nodes.paths import describe_path
from hashgnn.nodes.target import Target
from tests.nodes.graphs import random_edges, rng, small


def means(matrix):
    return matrix / matrix.sum(1, keepdim=True).clamp(min=1e-30)


@pytest.mark.parametrize("side_by_side", [True, False])
def test_what_a_node_hears(fast_device, side_by_side, monkeypatch):
    if not side_by_side:
        monkeypatch.setattr("hashgnn.nodes.spread._FLOATS", 1)
    n, edges = 40, random_edges(40, 200).unique(dim=1)
    types, weights = edges[0] % 2, 1.0 + edges[1] % 3
    x, y = torch.randn(n, 2, generator=rng()), torch.arange(n) % 4 - 1
    on = [part.to(fast_device) for part in (x, edges, y, types, weights)]
    model = small(*on[:3], edge_type=on[3], edge_weight=on[4])._model

    senders = torch.zeros(2, n, n).index_put_((types, edges[1], edges[0]), weights)
    channels = [senders[0], senders[0].t(), senders[1], senders[1].t()]
    walk = means(0.75 * senders.sum(0) + 0.25 * senders.sum(0).t())
    walks = [
        torch.linalg.multi_dot([torch.eye(n), *(means(channels[c]) for c in path)])
        for path in model.paths
    ]
    walks.append(sum(0.2 * 0.8**k * walk.matrix_power(k + 1) for k in range(8)))
    assert sorted(map(len, model.paths)) == [1] * 4 + [2] * 16

    known = y >= 0
    hot = (y[known, None] == torch.arange(3)).float()
    table = torch.zeros(n, 4)
    table[known] = torch.cat(
        [(hot - hot.mean(0)) / hot.std(0, correction=0), hot[:, :1] * 0 + 1], 1
    )
    groups = torch.full((n,), -1).masked_scatter(known, model.spreader.groups.cpu())
    of_features, of_labels = (part.cpu() for part in model.spreader._product_factors())
    for node in range(n):
        shown = table * (groups != groups[node])[:, None]
        expected = torch.stack([matrix[node] @ shown for matrix in walks])
        assert torch.allclose(model.evidence.sums[node].cpu(), expected, atol=1e-5)
        products = walk[node] @ (of_features * (walk @ shown @ of_labels))
        assert torch.allclose(model.evidence.products[node].cpu(), products, atol=1e-4)


def test_paths_lead_through_other_types_and_back():
    data = HeteroData()
    for kind, count in (("author", 30), ("paper", 30), ("venue", 30)):
        data[kind].num_nodes = count
    data["author", "writes", "paper"].edge_index = random_edges(30, 90)
    data["paper", "in", "venue"].edge_index = random_edges(30, 40, 1)
    model = small(data, y=torch.arange(30) % 2, node_type="author")._model
    writes, venue = "('author', 'writes', 'paper')", "('paper', 'in', 'venue')"
    assert [describe_path(model.described[1].layout, path) for path in model.paths] == [
        f"outgoing {writes}, then incoming {writes}",
        f"outgoing {writes}, then outgoing {venue}, then incoming {venue}, then incoming {writes}",
    ]


def test_many_relations_give_few_paths():
    edges = random_edges(50, 3000)
    model = small(None, edges, torch.arange(50) % 2, edge_type=torch.arange(3000) % 300)._model
    assert len(model.paths) == 128


def examples_of(values):
    target = Target.of(Labels(torch.arange(len(values)), values))
    folds = learners.assign_folds(target.truth(values).argmax(1), np.random.default_rng(0))
    return learners.Examples(target, target.truth(values), target.standardised(values), folds)


def test_folds_share_out_each_class():
    classes = torch.tensor([0] * 80 + [1] * 20)
    folds = examples_of(classes).folds
    assert folds[classes == 1].bincount().tolist() == [2] * 10


def test_each_member_is_a_ridge_regression_without_its_fold():
    inputs = torch.randn(60, 5, generator=rng())
    examples = examples_of(inputs[:, :2] + torch.randn(60, 2, generator=rng(1)))
    layers, penalty = learners.fit_ridge(inputs, examples), 3 * inputs.square().sum(1).mean()
    models = [
        Ridge(float(penalty)).fit(inputs[rest], examples.standardised[rest])
        for rest in (examples.folds != k for k in range(10))
    ]
    members = [
        model.predict(inputs) - examples.standardised[examples.folds != k].mean(0).numpy()
        for k, model in enumerate(models)
    ]
    unseen = learners.predict(layers, inputs, torch.full((60,), -1))
    assert np.allclose(unseen, np.mean(members, 0), atol=1e-5)
    trained = learners.predict(layers, inputs, examples.folds)
    assert np.allclose(trained, np.stack(members)[examples.folds, np.arange(60)], atol=1e-5)


def test_self_training_moves_the_boundary_into_the_gap_between_two_clusters():
    classes = torch.arange(2000) % 2
    rows = torch.randn(2000, 60, generator=rng())
    rows[:, 0] += 4 * classes - 2
    unseen, examples = torch.full((2000,), -1), examples_of(classes[:8])
    plain, taught = (
        (learners.predict(layers, rows, unseen).argmax(1) == classes).float().mean()
        for layers in (learners.fit_ridge(rows[:8], examples, other) for other in (None, rows))
    )
    assert taught > plain + 0.01


def test_the_blend_finds_the_true_weights():
    logits = torch.randn(20_000, 3, 4, generator=rng())
    true = 0.5 * logits[:, 0] + 2 * logits[:, 2]
    examples = examples_of(torch.multinomial(true.softmax(1), 1, generator=rng(1))[:, 0])
    blend = fit_blend(logits, examples.truth, examples.target)
    assert blend.weights.tolist() == pytest.approx([0.5, 0, 2], abs=0.05)


def test_for_numbers_the_blend_never_amplifies_a_network():
    logits = torch.randn(500, 2, 1, generator=rng())
    examples = examples_of(logits[:, 1, 0])
    free, capped = (
        fit_blend(logits / 3, examples.truth, examples.target, networks).weights[1]
        for networks in (slice(0), slice(1, 2))
    )
    assert free > 2.5
    assert capped == pytest.approx(1)
