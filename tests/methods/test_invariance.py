"""A sketch depends on the graph, the settings and the seed, and on nothing else."""

import copy
import functools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
import torch
from torch_geometric import EdgeIndex
from torch_geometric.utils import k_hop_subgraph

import hashgnn
from hashgnn.lsh import projection
from hashgnn.ops.cpu import launch
from hashgnn.ops.portable import chunks
from tests.helpers import (
    NODE_METHODS,
    agreement,
    awkward_graph,
    each_method,
    random_graph,
    tensors,
)


def weights_for(model, edge_index):
    if not model.layers[0].uses_edge_weight:
        return None
    rng = torch.Generator().manual_seed(1)
    return torch.rand(edge_index.size(1), generator=rng).to(edge_index.device) + 0.1


@each_method
def test_edge_order(fast_device, make):
    x, edge_index = random_graph(40, 900, device=fast_device)
    model = make()
    weights = weights_for(model, edge_index)
    z = model(x, edge_index, weights)
    for order in (torch.arange(1799, -1, -1), edge_index[0].argsort(), edge_index[1].argsort()):
        order = order.to(fast_device)
        assert torch.equal(
            z, model(x, edge_index[:, order], None if weights is None else weights[order])
        )


@each_method
def test_thread_count(make, monkeypatch, request):
    monkeypatch.setattr(launch, "GRAIN", 16)
    request.addfinalizer(functools.partial(torch.set_num_threads, torch.get_num_threads()))
    x, edge_index = random_graph(300, 1500)
    results = []
    for count in (1, 2, 5):
        torch.set_num_threads(count)
        results.append(make()(x, edge_index))
    assert all(torch.equal(results[0], z) for z in results[1:])


@each_method
def test_chunk_size(fast_device, make, monkeypatch):
    x, edge_index = random_graph(40, 150, device=fast_device)
    z = make()(x, edge_index)
    for module, name in [(chunks, "CHUNK"), (projection, "BLOCK")]:
        monkeypatch.setattr(module, f"CPU_{name}", 50)
        monkeypatch.setattr(module, f"DEVICE_{name}", 50)
    assert torch.equal(z, make()(x, edge_index))


@pytest.mark.parametrize("features", [True, False])
@pytest.mark.parametrize("make", [*NODE_METHODS.values(), lambda: hashgnn.NetHash(60, 2)])
def test_batch_mates(fast_device, make, features):
    graphs = [random_graph(n, e, n, device=fast_device) for n, e in [(9, 30), (4, 0), (25, 40)]]
    model = make()
    alone = [model(x if features else None, e, num_nodes=len(x)) for x, e in graphs]
    x = torch.cat([x for x, _ in graphs]) if features else None
    edge_index = torch.cat([e + shift for (_, e), shift in zip(graphs, (0, 9, 13), strict=True)], 1)
    batch = torch.tensor([0] * 9 + [1] * 4 + [3] * 25, device=fast_device)
    assert torch.equal(model(x, edge_index, batch=batch), torch.cat(alone))
    assert torch.equal(
        model(x, hashgnn.Graph(edge_index, num_nodes=38), batch=batch), torch.cat(alone)
    )


@pytest.mark.parametrize("features", [True, False])
@each_method
def test_k_hop_subgraph_in_any_numbering(fast_device, make, features):
    x, edge_index = random_graph(300, 450, device=fast_device)
    model = make()
    whole = model(x if features else None, edge_index, num_nodes=300)
    for node in (5, 123, 299):
        n_id, edges, place, _ = k_hop_subgraph(
            node, 2, edge_index, relabel_nodes=True, num_nodes=300
        )
        n_id, edges, place = n_id.flip(0), len(n_id) - 1 - edges, len(n_id) - 1 - int(place)
        assert torch.equal(
            model(x[n_id] if features else None, edges, n_id=n_id)[place], whole[node]
        )


@each_method
def test_ids_up_to_the_largest(device, make):
    n_id = torch.tensor([2**31 - 1, 0, 2**30], device=device)
    edge_index = torch.tensor([[0, 1, 2], [1, 2, 0]], device=device)
    z = make()(None, edge_index, n_id=n_id)
    with hashgnn.backend("torch"):
        assert torch.equal(z, make()(None, edge_index, n_id=n_id))
    assert z.dtype == torch.uint8 or set(z.flatten().tolist()) == set(n_id.tolist())


@each_method
def test_only_the_seed_is_random_and_inputs_stay_as_they_were(fast_device, make):
    x, edge_index = random_graph(30, 60, device=fast_device)
    inputs = x, edge_index, weights_for(make(), edge_index)
    before, state = copy.deepcopy(inputs), torch.get_rng_state()
    z = make()(*inputs)
    assert torch.equal(state, torch.get_rng_state())
    assert all(a is None or torch.equal(a, b) for a, b in zip(inputs, before, strict=True))
    torch.manual_seed(99)
    assert torch.equal(z, make()(*inputs))
    assert agreement(z, make(seed=1)(*inputs)) < 0.7


@each_method
def test_back_ends_agree_at_a_realistic_size(make):
    x, edge_index = random_graph(500, 4000)
    model = make(dim=104, num_layers=3)
    with hashgnn.backend("torch"):
        portable = model(x, edge_index)
    floats = isinstance(model, hashgnn.NodeSig | hashgnn.NodeSketch)
    assert agreement(portable, model(x, edge_index)) >= (0.999 if floats else 1)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize(
    "make", [NODE_METHODS["hashgnn"], lambda: hashgnn.NodeSig(64, use_features=True)]
)
def test_every_form_of_x(make):
    x, edge_index = tensors(*awkward_graph())
    z = make()(x, edge_index)
    stored_zeros = torch.ones_like(x).to_sparse_csr()
    stored_zeros.values().copy_(x.flatten())
    forms = [x.to(t) for t in (torch.bool, torch.int32, torch.int64, torch.half, torch.bfloat16)]
    forms += [
        x.to_sparse(),
        x.to_sparse_csr(),
        x.to_sparse_csc(),
        stored_zeros,
        x.t().contiguous().t(),
    ]
    forms += [
        x.numpy().astype(">f8"),
        scipy.sparse.csc_array(x.numpy()),
        x.clone().requires_grad_(),
    ]
    for form in forms:
        assert torch.equal(make()(form, edge_index), z)
    labels = torch.arange(14) % 5
    assert torch.equal(make()(labels, edge_index), make()(torch.eye(5)[labels], edge_index))
    assert torch.equal(make()(None, edge_index, num_nodes=14), make()(torch.eye(14), edge_index))


@pytest.mark.filterwarnings("ignore:Sparse")
@each_method
def test_every_form_of_edges(make):
    x, edge_index = tensors(*awkward_graph())
    z = make()(x, edge_index)
    adj_t = torch.zeros(14, 14).index_put_((edge_index[1], edge_index[0]), torch.tensor(1.0))
    forms = [
        edge_index.int(),
        EdgeIndex(edge_index.contiguous()),
        hashgnn.Graph(edge_index, num_nodes=14),
    ]
    for form in [*forms, adj_t.to_sparse(), adj_t.to_sparse_csr(), adj_t.to_sparse_csc()]:
        assert torch.equal(make()(x, form), z)


@each_method
def test_layer_outputs_and_layers_on_their_own(fast_device, make):
    x, edge_index = tensors(*awkward_graph(), fast_device)
    model, h = make(), x
    outputs = model.layer_outputs(x, edge_index)
    for layer, output in zip(model.layers, outputs, strict=True):
        h = layer(h, edge_index)
        assert torch.equal(layer.readout(h), output)
    assert torch.equal(outputs[-1], model(x, edge_index))


@each_method
def test_empty_graphs(device, make):
    nothing = torch.empty(2, 0, dtype=torch.int64, device=device)
    z = make()(None, nothing, num_nodes=3)
    assert len(z) == 3
    for x in (None, torch.empty(0, 5, device=device)):
        assert make()(x, nothing).shape == (0, z.size(1))


@pytest.mark.parametrize("name", ["hashgnn", "mpsketch", "nethash"])
def test_featureless_nodes_match_nothing(device, name):
    z = NODE_METHODS[name]()(
        torch.zeros(3, 4, device=device), torch.tensor([[0], [1]], device=device)
    )
    assert (z == -1).all()
    assert hashgnn.pairwise_similarity(z).max() == 0


@each_method
@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_hub_with_a_million_neighbors(make):
    leaves = torch.arange(1, 1_000_001)
    star = torch.stack([leaves, torch.zeros_like(leaves)])
    model = make(dim=8)
    z = model(None, star)
    with hashgnn.backend("torch"):
        assert torch.equal(z[0], model(None, star)[0])
    assert z.dtype == torch.uint8 or (z[0].min() > 0 and (z[1:] == leaves[:, None]).all())


def test_calls_from_several_threads(monkeypatch):
    monkeypatch.setattr(launch, "GRAIN", 16)
    x, edge_index = random_graph(300, 1500)
    models = [make() for make in NODE_METHODS.values()] * 3
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda model: model(x, edge_index), models))
    assert all(
        torch.equal(z, model(x, edge_index)) for z, model in zip(results, models, strict=True)
    )


@pytest.mark.filterwarnings("ignore:.*fork", "ignore:This DataLoader")
def test_forked_dataloader_workers(monkeypatch):
    monkeypatch.setattr(launch, "GRAIN", 16)
    x, edge_index = random_graph(60, 200)
    x, graph = x.to_sparse(), hashgnn.Graph(edge_index, num_nodes=60)
    models = [make() for make in NODE_METHODS.values()]
    expected = [model(x, graph) for model in models]  # The parent's pool is running.

    def threaded(_):
        monkeypatch.setattr(torch, "get_num_threads", lambda: 2)

    for start in (None, threaded):
        loader = torch.utils.data.DataLoader(
            models,
            batch_size=None,
            collate_fn=lambda model: model(x, edge_index),
            num_workers=2,
            multiprocessing_context="fork",
            worker_init_fn=start,
            timeout=120,
        )
        assert all(np.array_equal(a, b) for a, b in zip(loader, expected, strict=True))
