"""The forms in which a graph or its features may come, and the slips that are not silent."""

import warnings

import networkx as nx
import numpy as np
import pytest
import torch
from torch_geometric.data import Batch, Data
from torch_geometric.transforms import Constant

import hashgnn
from hashgnn.methods.registry import GRAPH_METHODS, NODE_METHODS
from hashgnn.pyg import AddSketch
from hashgnn.tasks import link_metrics
from tests.helpers import random_graph

X, EDGES = random_graph(12, 20)
ATOMS = torch.tensor([[5, 0, 4, 0], [7, 0, 2, 0], [6, 0, 3, 0], [5, 0, 3, 1], [7, 0, 1, 1]])


@pytest.mark.parametrize("cls", (NODE_METHODS | GRAPH_METHODS).values())
def test_a_method_takes_data_and_batches_and_tells_its_width(cls):
    model, data = cls(64, 2), Data(X, EDGES)
    z = model(X, EDGES)
    assert z.size(1) == model.out_channels
    assert torch.equal(model(data), z)
    assert torch.equal(model.layer_outputs(data)[-1], z)
    if cls is hashgnn.HopSketch:
        model.fit(data)
    if cls is not hashgnn.SpectralSketch:
        torch.testing.assert_close(model(Batch.from_data_list([data] * 2)), z.repeat(2, 1))


def test_an_empty_graph_at_the_end_of_a_batch_keeps_its_row():
    batch = Batch.from_data_list([Data(X, EDGES), Data(X[:0], EDGES[:, :0])])
    assert len(hashgnn.NSH()(batch)) == len(AddSketch(hashgnn.NSH())(batch).sketch) == 2


def test_edges_of_other_libraries():
    pairs = torch.tensor([[2, 0, 0], [0, 1, 2]])
    graph, model = nx.DiGraph(pairs.t().tolist()), hashgnn.NodeSig(64)
    graph.add_node(3)
    matrix, expected = nx.to_scipy_sparse_array(graph, range(4)), model(None, pairs, num_nodes=4)
    for edges in (graph, matrix, matrix.toarray()):
        assert torch.equal(model(None, edges), expected)
    assert torch.equal(model(graph), expected)
    assert torch.equal(model(None, pairs.numpy(), np.ones(3), num_nodes=4), expected)
    assert torch.equal(model(nx.path_graph("bac")), model(nx.path_graph(3)))


def test_a_predictor_takes_them_too():
    graph, pairs = nx.karate_club_graph(), np.array([[0, 1], [9, 9]])
    matrix = nx.to_scipy_sparse_array(graph, weight=None)
    edges = torch.from_numpy(np.stack(matrix.nonzero()))
    forms = (None, edges), (graph,), (None, matrix), (Data(edge_index=edges.long(), num_nodes=34),)
    first, *rest = (hashgnn.LinkPredictor(8, 2).fit(*form).score(pairs) for form in forms)
    assert all(torch.equal(first, other) for other in rest)
    assert hashgnn.LinkPredictor(8, 2).fit(None, matrix[:20]).recommend(None, 2)[1].shape == (20, 2)


def test_read_graph_takes_data_and_pairs():
    data = hashgnn.read_graph([("b", "a", 2), ("b", "c", 3)], {"a": ["red"]}, weight="weight")
    again = hashgnn.read_graph(data)
    assert again.ids == data.ids == ["a", "b", "c"]
    assert again.edge_weight.tolist() == data.edge_weight.tolist() == [2, 2, 3, 3]
    assert torch.equal(again.x.indices(), data.x.indices())
    assert hashgnn.read_graph(Data(X, EDGES[:, :1])).num_nodes == 12
    with pytest.raises(hashgnn.InputError, match=r"\(1,\)"):
        hashgnn.read_graph([(1, 2), (1,)])


@pytest.mark.parametrize(
    "x",
    [
        ATOMS,
        ATOMS.to_sparse(),
        torch.tensor([[0], [0], [1], [2], [0]]),
        Constant()(Data(num_nodes=5)).x,
    ],
    ids=["atoms", "sparse", "labels", "constant"],
)
def test_values_that_sets_would_lose_get_a_warning(x):
    with pytest.warns(UserWarning, match="from_categories"):
        hashgnn.HashGNN()(x, EDGES[:, :0])


def test_counts_and_flags_get_none():
    with warnings.catch_warnings(action="error"):
        for x in (X, X * torch.arange(X.size(1)), X[:, :3], torch.tensor([[0], [1], [0]])):
            hashgnn.HashGNN()(x, EDGES[:, :0])


def test_categories_as_sets(fast_device):
    sets = hashgnn.from_categories(ATOMS.to(fast_device))
    scores = hashgnn.pairwise_similarity(hashgnn.lsh.MinHash(2048)(sets)).cpu()
    shared = (ATOMS[:, None] == ATOMS).sum(2)
    torch.testing.assert_close(scores, shared / (8 - shared), atol=0.05, rtol=0)
    for x, words in ((ATOMS / 2, "2.5"), (-ATOMS, "holds -7")):
        with pytest.raises(hashgnn.InputError, match=words):
            hashgnn.from_categories(x)


def test_labels_in_place_of_scores_get_a_warning():
    scores, labels = torch.tensor([0.9, 0.1, 0.4]), torch.tensor([1, 0, 1])
    for arguments in ((scores, labels), (labels.bool(), scores)):
        with pytest.warns(UserWarning, match="labels == 1"):
            link_metrics(*arguments)


@pytest.mark.parametrize(
    "model", [hashgnn.SpectralSketch(32), hashgnn.FastRP(32), hashgnn.HashGNN(32)]
)
def test_users_and_items_with_named_features(model):
    genres = {f"m{i}": [f"genre {i % 2} {word}" for word in "abcdef"] for i in range(20)}
    seen = [(f"u{i % 30}", f"m{i * 7 % 20}") for i in range(60)]
    shop = hashgnn.read_graph(seen, (None, genres), bipartite=True)
    assert shop["item"].x.coalesce().indices()[1].max() > 2**30
    odd = torch.tensor([int(name[1:]) % 2 for name in shop["item"].ids])
    assert torch.equal(odd[hashgnn.knn_graph(model(shop)["item"], 1)[1][:, 0]], odd)


def test_slips_of_order_and_form_are_named():
    x, edges = torch.eye(3), torch.tensor([[0, 1], [1, 2]])
    for call, message in [
        (lambda: hashgnn.FastRP()(edges), r"\(None, edge_index\)"),
        (lambda: hashgnn.HashGNN()(edges, x.to_sparse()), "features first"),
        (lambda: hashgnn.LinkPredictor().fit(edges, x), "features first"),
        (lambda: hashgnn.knn_graph({"item": x}), r"z\['item'\]"),
        (lambda: hashgnn.knn_graph(x.numpy()), r"as_tensor\(z\).float"),
        (lambda: hashgnn.tasks.ranking_metrics(edges[:1], edges), "pass nodes="),
    ]:
        with pytest.raises(hashgnn.InputError, match=message):
            call()


def test_fastrp_warns_when_one_column_drowns_the_rest():
    x = torch.rand(50, 4, generator=torch.Generator().manual_seed(0))
    ring = torch.stack([torch.arange(50), torch.arange(50).roll(1)])
    with warnings.catch_warnings(action="error"):
        hashgnn.FastRP()(x, ring)
    with pytest.warns(UserWarning, match="standardise the columns"):
        hashgnn.FastRP()(x + torch.tensor([50_000, 0, 0, 0]), ring)
