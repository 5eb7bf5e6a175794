"""`HopSketch` against its definition, and on the kinds of graph that it is for."""

import numpy as np
import pytest
import torch
import torch_geometric.transforms as T
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression
from torch_geometric.data import Data, HeteroData

import hashgnn
from hashgnn import HopSketch
from tests.helpers import assert_twins, feature_kinds, planted, random_graph, tensors
from tests.reference_hops import hop_sketch_cosines


def rng(seed=0):
    return torch.Generator().manual_seed(seed)


def noise(high, *shape, seed=0):
    return torch.randint(high, shape, generator=rng(seed))


def accuracy(z, y):
    half = len(z) // 2
    return LogisticRegression(C=10, max_iter=300).fit(z[:half], y[:half]).score(z[half:], y[half:])


def kinds_of_x(n):
    gappy = torch.randn(n, 5, generator=rng()).exp()
    gappy[noise(4, n, 5) == 0] = torch.nan
    words = planted(4, n // 4, 0, 0, words=300)[0]
    return feature_kinds(n) | {
        "labels": noise(9, n),
        "missing": gappy,
        "many words": words,
        "many measures": torch.randn(n, 90, generator=rng()) * torch.rand(90, generator=rng()),
        "words and missing": torch.cat([words, gappy], 1),
    }


def shop(seed=0):
    data = HeteroData()
    data["user"].x, data["item"].num_nodes = torch.randn(60, 3, generator=rng(seed)), 40
    data["user", "buys", "item"].edge_index = noise(40, 2, 150, seed=seed)
    data["user", "returns", "item"].edge_index = noise(40, 2, 50, seed=seed + 1)
    data["user", "knows", "user"].edge_index = noise(60, 2, 90, seed=seed + 2)
    return data


@pytest.mark.parametrize("hops", [1, 2])
@pytest.mark.parametrize("kind", ["undirected", "directed", "relations"])
def test_the_definition(kind, hops, device):
    x, edges = noise(3, 60, 2).float() ** 3, noise(59, 2, 200, seed=1).unique(dim=1)
    weights, types = noise(4, edges.size(1)) + 1.0, noise(2, edges.size(1), seed=2)
    matrices = [
        torch.zeros(60, 60).index_put_((*edges[:, chosen].flip(0),), weights[chosen]).numpy()
        for chosen in ((types == 0, types == 1) if kind == "relations" else (types >= 0,))
    ]
    channels = [a for matrix in matrices for a in (matrix, matrix.T)]
    if kind == "undirected":
        channels = [sum(channels)]
        edges, weights = torch.cat([edges, edges.flip(0)], 1), weights.repeat(2)
    options = {"edge_type": types.to(device)} if kind == "relations" else {}
    z = HopSketch(192, hops)(x.to(device), edges.to(device), weights.to(device), **options).cpu()
    np.testing.assert_allclose(z @ z.t(), hop_sketch_cosines(x.numpy(), channels, hops), atol=2e-4)


@pytest.mark.parametrize("kind", kinds_of_x(8))
def test_rows_agree_across_back_ends_layouts_and_edge_orders(kind, fast_device):
    x, edges, types = kinds_of_x(120)[kind], noise(118, 2, 500), noise(3, 500, seed=1)
    model = HopSketch(24, 3)
    with hashgnn.backend("numba"):
        expected = model(x, edges, num_nodes=120, edge_type=types)
    torch.testing.assert_close(expected.norm(dim=1), torch.ones(120))
    other = x if x is None else (x.to_sparse() if x.dim() == 2 else x).to(fast_device)
    edges, types = edges.flip(1).to(fast_device), types.flip(0).to(fast_device)
    assert_twins(model(other, edges, num_nodes=120, edge_type=types), expected)
    assert list(model.state_dict()) == ["_extra_state"]


def test_only_the_order_of_a_measurement_counts():
    x, edges = torch.rand(500, 3, generator=rng()).double(), random_graph(500, 1500)[1]
    model = HopSketch(32)
    assert_twins(model(x * 1e3 + 1.7e9, edges), model(x, edges))
    assert_twins(model((99 * x).long() + 1_700_000_000, edges), model((99 * x).long(), edges))
    assert_twins(model((3 * x).exp(), edges), model(x, edges), 0.99)


def test_it_sees_what_smoothing_destroys(monkeypatch):
    x, edges = torch.randn(1200, 4, generator=rng()), random_graph(1200, 3600)[1].unique(dim=1)
    around = torch.zeros(1200).index_add_(0, edges[1], x[edges[0], 0]) / edges[1].bincount().clamp(
        min=1
    )
    y = around > x[:, 0] / 2
    assert (
        accuracy(HopSketch(64)(x, edges), y)
        > 0.9
        > accuracy(hashgnn.SpectralSketch(64)(x, edges), y)
    )
    highest = torch.zeros(1200).index_reduce_(0, edges[1], x[edges[0], 1], "amax")
    with_extremes = accuracy(HopSketch(64)(x, edges), highest > highest.median())
    monkeypatch.setattr("hashgnn.methods.hop.layers._MOST_EXTREMES", 0)
    assert with_extremes > accuracy(HopSketch(64)(x, edges), highest > highest.median()) + 0.05


def test_a_missing_value_is_information():
    x, y = torch.randn(400, 3, generator=rng()), noise(2, 400)
    x[y == 1, 0] = torch.nan
    assert accuracy(HopSketch(32)(x, random_graph(400, 900)[1]), y) > 0.98


@pytest.mark.parametrize("relations", [2, 300])
def test_relations_are_kept_apart(relations):
    """Each node hears a plus and a minus. Its class is which relation brings the plus."""
    nodes, y = torch.arange(2, 1502), noise(2, 1500)
    x = torch.zeros(1502, 1).index_put_((torch.arange(2),), torch.tensor([[1.0], [-1.0]]))
    edges = torch.stack([torch.cat([y, 1 - y]), nodes.repeat(2)])
    types = torch.cat([nodes * 0, nodes * 0 + 1])
    assert accuracy(HopSketch(use_ids=False)(x, edges)[2:], y) < 0.6
    if relations > 2:
        edges = torch.cat([edges, noise(1502, 2, 3000, seed=1)], 1)
        types = torch.cat([types, noise(relations - 2, 3000, seed=2) + 2])
    model = HopSketch(num_layers=2).fit(x, edges, edge_type=types)
    assert accuracy(model(x, edges, edge_type=types)[2:], y) > 0.95
    assert max(table.numel() for table in model.state_dict().values()) < 4 * 256 * 256


def test_direction_counts():
    y, others = noise(2, 600), noise(600, 600, seed=1)
    nodes = torch.arange(600)
    edges = torch.stack([nodes.where(y == 1, others + 600), nodes.where(y == 0, others + 600)])
    assert accuracy(HopSketch(32)(None, edges)[:600], y) > 0.98


def test_featureless_nodes_get_their_communities():
    _, edges, y = planted(4, 100, 0.08, 0.004)
    assert accuracy(HopSketch(64)(None, edges), y) > 0.95


def test_without_ids_the_numbering_does_not_matter():
    edges, order = random_graph(200, 500)[1], torch.randperm(200, generator=rng())
    for use_ids in (False, True):
        model = HopSketch(32, use_ids=use_ids).fit(None, edges, num_nodes=200)
        z, renumbered = (model(None, e, num_nodes=200) for e in (edges, order[edges]))
        assert torch.allclose(renumbered[order], z, atol=1e-4) != use_ids


def test_every_form_of_a_graph():
    model, data = HopSketch(16, 2), shop()
    rows = model(data)
    assert {kind: z.shape for kind, z in rows.items()} == {"item": (40, 16), "user": (60, 16)}
    assert torch.equal(
        model(data.x_dict, data.edge_index_dict, num_nodes={"item": 40})["user"], rows["user"]
    )
    assert torch.equal(hashgnn.pyg.AddSketch(model)(data)["item"].sketch, rows["item"])
    del data["knows"]
    z, twin = model(data)["user"], model(T.ToUndirected()(data))["user"]
    torch.testing.assert_close(z @ z.t(), twin @ twin.t(), atol=0.1, rtol=0)
    assert len(HopSketch(16, 2).fit(T.ToUndirected()(data))._fit.layout.hearers) == 4

    edges, types = data["buys"].edge_index, noise(3, 150)
    assert [z.shape for z in model(None, edges, num_nodes=(60, 40))] == [(60, 16), (40, 16)]
    expected, plain = (
        model(None, edges, edge_type=types),
        Data(None, edges, edge_type=types, num_nodes=40),
    )
    assert torch.equal(model(None, hashgnn.Graph(edges, edge_type=types)), expected)
    assert torch.equal(hashgnn.pyg.AddSketch(model)(plain).sketch, expected)
    assert torch.equal(model.layer_outputs(plain)[1], expected)


@pytest.mark.parametrize("nodes", [0, 1, 5])
@pytest.mark.parametrize("columns", [None, 0, 3])
@pytest.mark.parametrize("typed", [False, True])
def test_graphs_without_edges(nodes, columns, typed):
    x, edges = None if columns is None else torch.randn(nodes, columns), torch.empty(2, 0).long()
    z = HopSketch(8, 2)(x, edges, num_nodes=nodes, edge_type=edges[0] if typed else None)
    torch.testing.assert_close(z.norm(dim=1), torch.ones(nodes))


def test_inputs_are_left_alone_and_bad_ones_are_named():
    x, edges = kinds_of_x(40)["words and missing"], noise(40, 2, 99)
    before = x.clone()
    HopSketch(16)(x, edges)
    torch.testing.assert_close(x, before, equal_nan=True, rtol=0, atol=0)
    for call, words in [
        (lambda: HopSketch(1), "dim is 1"),
        (lambda: HopSketch(8)(x.index_fill(0, edges[0, :1], torch.inf), edges), "holds inf"),
        (lambda: HopSketch(8)(x, edges, n_id=torch.arange(40)), "Call fit"),
        (lambda: HopSketch(8)(x, edges, batch=torch.zeros(40).long()), "Call fit"),
        (lambda: hashgnn.IncrementalSketch(HopSketch(8), x, edges), "Call fit"),
        (lambda: HopSketch(8)(shop(), edge_type=edges[0]), "drop edge_type"),
        (lambda: HopSketch(8).fit(x[:0], edges[:, :0]), "no nodes"),
    ]:
        with pytest.raises(hashgnn.InputError, match=words):
            call()


@given(data=st.data())
def test_any_small_graph_gives_unit_rows_that_a_fit_repeats(data):
    n = data.draw(st.integers(1, 7))
    node = st.integers(0, n - 1)
    edges = data.draw(st.lists(st.tuples(node, node), max_size=15))
    sets = data.draw(st.lists(st.sets(st.integers(0, 9), max_size=6), min_size=n, max_size=n))
    x, edge_index = tensors(sets, edges)
    types = edge_index.sum(0) % 3 if data.draw(st.booleans()) else None
    z = HopSketch(40)(x, edge_index, edge_type=types)
    torch.testing.assert_close(z.norm(dim=1), torch.ones(n))
    with hashgnn.backend("torch"):
        model = HopSketch(40).fit(x, edge_index, edge_type=types)
        assert_twins(model(x, edge_index, edge_type=types), z)
