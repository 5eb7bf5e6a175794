"""The float embeddings: their definitions, their laws, and what must not change them."""

import copy
import functools

import networkx as nx
import numpy as np
import pytest
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch_geometric.data import Data, HeteroData
from torch_geometric.utils import k_hop_subgraph

import hashgnn
from hashgnn import FastRP, SpectralSketch
from hashgnn.methods import spectral, weighting
from hashgnn.methods.registry import VECTOR_METHODS
from hashgnn.methods.weighting import weigh
from hashgnn.ops.cpu import launch
from hashgnn.ops.portable import chunks
from hashgnn.pyg import AddSketch
from tests import reference_floats as reference
from tests.helpers import assert_twins, awkward_graph, feature_kinds, planted, random_graph, tensors

each_embedding = pytest.mark.parametrize("cls", VECTOR_METHODS.values(), ids=VECTOR_METHODS)
# `HopSketch` has its definition in test_hop_sketch.py. It keeps the two ends of an edge apart,
# gives each node type its own space, and spends a column on a constant.
each_smoother = pytest.mark.parametrize(
    "cls", [SpectralSketch, FastRP], ids=["spectralsketch", "fastrp"]
)
KINDS = feature_kinds(14)


def defined(cls, x, edges, n, dim, seed=0, weights=None, **options):
    statement = getattr(reference, cls.__name__.lower())
    x = None if x is None else x.double().numpy()
    return statement(x, reference.adjacency(edges, n, weights), dim, seed, **options)


def accuracy(z, classes):
    """Of each row's nearest class centre."""
    centres = torch.stack([z[classes == c].mean(0) for c in classes.unique()])
    return (torch.cdist(z, centres).argmin(1) == classes).float().mean()


@pytest.mark.parametrize(
    ("cls", "kind", "options"),
    [
        (SpectralSketch, "none", {"num_layers": 2}),
        (SpectralSketch, "mixed", {"num_layers": 1, "self_weight": 0.7}),
        (FastRP, "none", {"strength": -0.5}),
        (FastRP, "words", {"layer_weights": [2, 0, 0.5, 0]}),
    ],
)
def test_the_definition_on_every_back_end(device, cls, kind, options):
    _, edges = awkward_graph()
    x = KINDS[kind] if KINDS[kind] is None else KINDS[kind].to(device)
    z = cls(12, **options, seed=7)(x, tensors([], edges, device)[1], num_nodes=14)
    assert (z.dtype, z.device.type) == (torch.float32, device.type)
    assert_twins(z, defined(cls, KINDS[kind], edges, 14, 12, 7, **options), 0.99999)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", KINDS)
@each_smoother
def test_the_definition_for_every_kind_of_features(fast_device, cls, kind, weighted):
    (_, edges), x = awkward_graph(1), KINDS[kind]
    weights = [(i * 7 % 11) / 4 for i in range(len(edges))] if weighted else None
    expected = defined(cls, x, edges, 14, 21, weights=weights)
    inputs = tensors([], edges)[1], weights and torch.tensor(weights)
    for form in [None] if x is None else [x, x.to_sparse(), scipy.sparse.csr_array(x.numpy())]:
        if fast_device.type == "cpu" or not scipy.sparse.issparse(form):
            moved = (t.to(fast_device) if torch.is_tensor(t) else t for t in (form, *inputs))
            assert_twins(cls(21)(*moved, num_nodes=14), expected, 0.9999)


@each_smoother
@given(data=st.data())
def test_any_small_graph(fast_device, cls, data):
    n = data.draw(st.integers(1, 7))
    node = st.integers(0, n - 1)
    edges = data.draw(st.lists(st.tuples(node, node), max_size=15))
    sets = data.draw(st.lists(st.sets(st.integers(0, 9), max_size=6), min_size=n, max_size=n))
    x, edge_index = tensors(sets, edges, fast_device)
    assert_twins(cls(40)(x, edge_index), defined(cls, x.cpu(), edges, n, 40))


def test_the_definition_where_variance_is_spread_thinly():
    x, edges = random_graph(200, 300, width=150)
    expected = defined(SpectralSketch, x, edges.t().tolist(), 200, 128)
    assert_twins(SpectralSketch(128)(x, edges), expected, 0.9999)


def test_fastrp_law():
    """Cosines after one layer estimate those of the neighbourhoods: here 1/2."""
    edges = torch.tensor([[2, 3, 3, 4], [0, 0, 1, 1]])
    z = FastRP(40_000, 1)(None, edges)
    assert abs(z[0] @ z[1] - 0.5) < 4 * 0.75 / 200


def test_spectral_law():
    """The columns come to span the slowest directions of the random walk."""
    _, edges, classes = planted(6, 40, 0.3, 0.01)
    z = SpectralSketch(8)(None, edges)
    a = reference.adjacency(edges.t().tolist(), len(classes))
    values, vectors = np.linalg.eig(a / a.sum(1, keepdims=True))
    slow = vectors[:, np.argsort(-values.real)[1:6]].real
    slow, basis = slow - slow.mean(0), np.linalg.qr((z - z.mean(0)).numpy())[0]
    assert (np.linalg.norm(basis.T @ slow, axis=0) > 0.97 * np.linalg.norm(slow, axis=0)).all()


def test_whitening_keeps_apart_what_averaging_collapses():
    _, edges, classes = planted(8, 40, 0.35, 0.06)
    assert accuracy(SpectralSketch(32)(None, edges), classes) > 0.97
    assert accuracy(FastRP(32, 17)(None, edges), classes) < 0.8


SHAPES = {
    "no edges": nx.empty_graph(30),
    "one node": nx.empty_graph(1),
    "complete": nx.complete_graph(60),
    "star": nx.star_graph(300),
    "path": nx.path_graph(3),
    "cycle": nx.cycle_graph(400),
    "bicliques": nx.disjoint_union_all([nx.complete_bipartite_graph(20, 30)] * 2),
    "pairs and strays": nx.disjoint_union_all([nx.path_graph(2), nx.empty_graph(1)] * 200),
    "dense": nx.gnp_random_graph(400, 0.5, seed=0),
}


@pytest.mark.parametrize("kind", ["none", "words", "constant", "measures"])
@pytest.mark.parametrize("shape", SHAPES)
@each_embedding
def test_odd_graphs_give_unit_rows_on_which_back_ends_agree(cls, shape, kind):
    graph = SHAPES[shape]
    x, (_, edges) = feature_kinds(len(graph))[kind], tensors([], list(graph.to_directed().edges))
    z = cls()(x, edges, num_nodes=len(graph))
    torch.testing.assert_close(z.norm(dim=1), torch.ones(len(graph)))
    with hashgnn.backend("torch"):
        assert_twins(z, cls()(x, edges.flip(1), num_nodes=len(graph)))


@each_smoother
def test_separate_components_are_unlike(cls):
    z = cls()(None, tensors([], list(SHAPES["pairs and strays"].edges))[1], num_nodes=600)
    assert (z[0::3] * z[1::3]).sum(1).min() > 0.9
    assert (z[0::3] * z[2::3]).sum(1).abs().max() < 0.4


@pytest.mark.parametrize("dim", [1, 2, 5])
@each_embedding
def test_few_columns_and_no_rows(device, cls, dim):
    nothing = torch.empty(2, 0, dtype=torch.int64, device=device)
    dim += cls is hashgnn.HopSketch
    for x in (None, torch.empty(0, 5, device=device)):
        assert cls(dim, 1)(x, nothing).shape == (0, dim)
    z = cls(dim, 1)(torch.tensor([0, 0, 1], device=device), nothing)
    assert z.shape == (3, dim)
    assert z.isfinite().all()


@pytest.mark.parametrize("kind", ["none", "words", "measures"])
@each_embedding
def test_threads_chunks_order_and_autocast_change_nothing(cls, kind, monkeypatch, request):
    request.addfinalizer(functools.partial(torch.set_num_threads, torch.get_num_threads()))
    request.addfinalizer(functools.partial(torch.set_float32_matmul_precision, "highest"))
    x, (_, edges) = feature_kinds(300)[kind], random_graph(300, 900)
    before, state = copy.deepcopy((x, edges)), torch.get_rng_state()
    z = cls(64)(x, edges)
    assert all(a is None or torch.equal(a, b) for a, b in zip((x, edges), before, strict=True))
    assert torch.equal(state, torch.get_rng_state())
    varied = 63 if cls is hashgnn.HopSketch else 64
    assert (
        torch.cosine_similarity(z[:, :varied], cls(64, seed=1)(x, edges)[:, :varied]).mean() < 0.5
    )
    monkeypatch.setattr(launch, "GRAIN", 16)
    monkeypatch.setattr(chunks, "CPU_CHUNK", 3000)
    monkeypatch.setattr(weighting, "_TRANSPOSED", 1)
    torch.set_num_threads(3)
    torch.set_float32_matmul_precision("medium")
    with torch.autocast("cpu"):
        other = cls(64)(x, edges.flip(1))
    assert other.dtype == torch.float32
    assert_twins(z, other)


@pytest.mark.parametrize("scale", [1e-12, 1e20])
@pytest.mark.parametrize("kind", ["words", "measures"])
@each_embedding
def test_the_units_of_weights_and_features_do_not_matter(cls, kind, scale):
    x, (_, edges) = feature_kinds(60)[kind][2:] + 0, random_graph(58, 200)
    x, weights = x + (~x.any(1, keepdim=True)) * torch.eye(x.size(1))[0], edges.sum(0) % 3 + 1.0
    assert_twins(cls(32)(x * scale, edges, weights * scale), cls(32)(x, edges, weights))


def test_measurements_count_whatever_their_units_and_offsets():
    _, edges = random_graph(300, 600)
    classes = torch.arange(300) % 2
    noise = torch.randn(300, 3, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    x = torch.stack([noise[:, 0] + 5 * classes + 1e9, 1e6 * noise[:, 1], noise[:, 2] * 0 + 7], 1)
    assert accuracy(SpectralSketch(16)(x, edges), classes) > 0.95


@each_embedding
def test_very_wide_features(cls, monkeypatch):
    monkeypatch.setattr(spectral, "_FEWEST_BUCKETS", 100)
    x, edges, classes = planted(4, 50, 0.02, 0.02, words=600)
    rows, columns = x.nonzero().t()
    places = torch.stack([rows, columns * 3_000_017])
    wide = torch.sparse_coo_tensor(places, x[rows, columns], (200, 2**31), check_invariants=True)
    loops = torch.arange(200).repeat(2, 1)
    assert accuracy(cls(64)(wide, edges if cls is SpectralSketch else loops), classes) > 0.9


@each_embedding
def test_a_featureless_node_resembles_its_neighbours(cls):
    x, edges, classes = planted(4, 50, 0.2, 0.01)
    x[::10] = 0
    z = cls(64)(x, edges)
    assert (classes[hashgnn.topk(z, z[::10], 4)[1]] == classes[::10, None]).float().mean() > 0.9


@pytest.mark.parametrize("told_by", ["senders", "receivers", "direction"])
@each_embedding
def test_both_ends_of_a_directed_edge_are_evidence(cls, told_by):
    """Nodes 0 to 99 are of two classes, and have edges only with two groups of ten hubs."""
    nodes = torch.arange(100).repeat(4)
    hubs = 100 + nodes % 2 * 10 + torch.randint(10, (400,), generator=torch.manual_seed(0))
    edges = {
        "senders": torch.stack([hubs, nodes]),
        "receivers": torch.stack([nodes, hubs]),
        "direction": torch.stack([torch.cat([hubs, nodes]), torch.cat([nodes, 219 - hubs])]),
    }
    assert accuracy(cls(64)(None, edges[told_by])[:100], torch.arange(100) % 2) > 0.95


@pytest.mark.parametrize("described", [False, True])
@each_smoother
def test_users_and_items_share_one_space(cls, described):
    rng = torch.Generator().manual_seed(0)
    users = torch.arange(120).repeat(6)
    pairs = torch.stack([users, users % 4 + 4 * torch.randint(15, (720,), generator=rng)])
    x = torch.randn(60, 9, generator=rng) + 3 * torch.eye(9)[torch.arange(60) % 4]
    x, weights = x if described else None, pairs[1] % 3 + 1.0
    z_users, z_items = cls(64)((None, x), pairs, weights, num_nodes=(120, 60))
    liked = hashgnn.topk(z_items, z_users, 5)[1]
    assert (liked % 4 == torch.arange(120)[:, None] % 4).float().mean() > 0.95

    data = HeteroData()
    data["users"].num_nodes, data["items"].num_nodes, data["items"].x = 120, 60, x
    data["users", "rate", "items"].update({"edge_index": pairs, "edge_weight": weights})
    data = AddSketch(cls(64))(data)
    assert torch.equal(data["users"].sketch, z_users)
    assert torch.equal(data["items"].sketch, z_items)
    assert not torch.equal(cls(64)((None, x), pairs, num_nodes=(120, 60))[0], z_users)


@each_embedding
def test_data_layers_and_files(cls, tmp_path):
    (x, edges), model = random_graph(30, 60), cls(16, 2, seed=3)
    data = Data(x, edges, edge_weight=edges[0] % 3 + 1.0)
    z = model(x, edges, data.edge_weight)
    assert torch.equal(model(data), z)
    assert torch.equal(AddSketch(model)(data).sketch, z)
    first, last = model.layer_outputs(x, edges, data.edge_weight)
    assert torch.equal(last, z)
    assert_twins(first, cls(16, 1, seed=3)(data))
    hashgnn.save(tmp_path / "z", z, model=model)
    assert torch.equal(hashgnn.load(tmp_path / "z").model(data), z)
    other = cls(16, 2)
    other.load_state_dict(model.state_dict())
    assert torch.equal(other(data), z)


@pytest.mark.parametrize("features", [True, False])
def test_fastrp_is_local(fast_device, features):
    x, edges = random_graph(300, 350, device=fast_device)
    x, one_way, model = x if features else None, edges[:, :350], FastRP(32)
    whole = model(x, one_way, num_nodes=300)
    for node in (5, 123, 299):
        n_id, _, place, kept = k_hop_subgraph(node, 3, edges, num_nodes=300)
        n_id, place = n_id.flip(0), len(n_id) - 1 - int(place)
        inner = (one_way[:, kept[:350], None] == n_id).int().argmax(2)
        assert_twins(model(x if x is None else x[n_id], inner, n_id=n_id)[[place]], whole[[node]])
    batch = torch.arange(600, device=fast_device) // 300
    both = torch.cat([one_way, one_way + 300], 1)
    assert_twins(model(x if x is None else x.repeat(2, 1), both, batch=batch), whole.repeat(2, 1))


EDGES = torch.tensor([[0, 1], [1, 2]])
TYPED = {("a", "r", "a"): EDGES}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m(None, EDGES, n_id=torch.arange(3)), "n_id.*extend_embedding.*FastRP"),
        (lambda m: m(None, EDGES, batch=torch.zeros(3).long()), "batch.*FastRP"),
        (lambda m: m(None, TYPED, n_id={"a": torch.arange(3)}), "n_id.*FastRP"),
        (
            lambda m: hashgnn.IncrementalSketch(m, None, EDGES),
            "IncrementalSketch.*extend_embedding",
        ),
        (lambda m: m(torch.eye(3) * torch.nan, EDGES), "x holds nan"),
        (lambda m: m(torch.eye(3), EDGES, num_nodes=(3, 3)), "x is a pair"),
        (lambda m: m(None, EDGES, num_nodes=(3, 2)), "holds 2.*'items'"),
        (lambda m: m(None, TYPED, {("a", "s", "a"): EDGES[0]}, num_nodes={"a": 3}), "'s'"),
        (lambda m: SpectralSketch(self_weight=2), "self_weight is 2"),
        (lambda m: FastRP(8, 2, [0, 1, 1]), "num_layers 2.*for each layer"),
        (lambda m: FastRP(layer_weights=[0, 0]), "not all 0"),
        (lambda m: hashgnn.extend_embedding(EDGES.int(), EDGES), "sampled ids.*IncrementalSketch"),
        (lambda m: hashgnn.extend_embedding(torch.eye(5), EDGES, num_nodes=3), "3 nodes.*5 rows"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(hashgnn.InputError, match=message):
        call(SpectralSketch(8))


def test_extend_embedding_by_hand(device):
    """Node 2 hears 0 and 1. Nodes 3 to 7 hang from node 1 in a chain, and 8 has no edge."""
    edges = torch.tensor([[0, 1, 1, 3, 4, 5, 6], [2, 2, 3, 4, 5, 6, 7]], device=device)
    z, weights = torch.eye(2, device=device), torch.tensor([3.0, 4, 1, 1, 1, 1, 1], device=device)
    found = hashgnn.extend_embedding(z, edges, weights, num_nodes=9).cpu()
    expected = torch.tensor([[1, 0], [0, 1], [0.6, 0.8], *[[0, 1]] * 5, [0, 0]])
    torch.testing.assert_close(found, expected)
    assert torch.equal(hashgnn.extend_embedding(z, edges[:, :0]), z)


@each_embedding
def test_new_nodes_land_among_their_kind(cls):
    x, edges, classes = planted(4, 50, 0.2, 0.01)
    z = cls(64)(x[:170], edges[:, (edges < 170).all(0)])
    extended = hashgnn.extend_embedding(z, edges)
    assert torch.equal(extended[:170], z)
    assert (classes[hashgnn.topk(z, extended[170:], 1)[1][:, 0]] == classes[170:]).all()


@pytest.mark.parametrize(("name", "least"), [("Cora", 0.82), ("facebook", 0.88), ("ACM", 0.9)])
def test_quality_on_validation_nodes(data, name, least):
    from experiments.quality.node_data import GRAPHS

    graph = GRAPHS[name]()
    z = (
        SpectralSketch()(graph.typed)["paper"]
        if graph.typed
        else SpectralSketch()(*graph.tensors())
    )
    assert graph.classify(z.numpy(), "valid") > least


@pytest.mark.parametrize("columns", [3, 40])
def test_the_measurements_of_a_few_nodes_stay_sparse(columns):
    x, edge_index = torch.zeros(300, columns), random_graph(300, 1500)[1]
    x[[5, 77, 299]] = torch.rand(3, columns, generator=torch.Generator().manual_seed(0)) + 0.1
    measures = weigh(x.to_sparse())[0].measures
    assert (measures.ids if columns > 4 else measures).numel() == (
        3 if columns > 4 else 300
    ) * columns
    model = hashgnn.SpectralSketch(32)
    expected = model(x, edge_index)
    for z in (
        model(x.to_sparse(), edge_index),
        hashgnn.sketch_in_blocks(model, x.to_sparse(), edge_index, max_memory="200K"),
    ):
        assert (z * expected).sum(1).min() > 0.999
    typed = [model((m, None), edge_index, num_nodes=(300, 300))[0] for m in (x, x.to_sparse())]
    assert (typed[0] * typed[1]).sum(1).min() > 0.999
