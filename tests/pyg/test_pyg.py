"""Transforms, learnable modules, and life inside other torch models."""

import copy
import io

import pytest
import torch
import torch_geometric.nn
import torch_geometric.transforms as T
from torch_geometric.data import Batch, Data, HeteroData, InMemoryDataset
from torch_geometric.loader import DataLoader

import hashgnn
from hashgnn.pyg import AddLinkFeatures, AddSketch
from tests import reference
from tests.helpers import NODE_METHODS, each_method, random_graph
from tests.search.test_similarity import plain, sketch

X, EDGES = random_graph(30, 60)
PAIRS = torch.tensor([[0, 4, 9, 17], [3, 4, 1, 22]])


class Graphs(InMemoryDataset):
    def __init__(self, root, **transforms):
        super().__init__(root, log=False, **transforms)
        self.load(self.processed_paths[0])

    processed_file_names = "graphs.pt"

    def process(self):
        graphs = [Data(*random_graph(n, 2 * n, n), edge_label_index=PAIRS % n) for n in (5, 9, 14)]
        self.save(
            [(self.pre_transform or (lambda g: g))(g) for g in graphs], self.processed_paths[0]
        )


@pytest.mark.parametrize("when", ["transform", "pre_transform"])
@each_method
def test_transforms_through_a_data_loader(tmp_path, make, when):
    transform = T.Compose([AddSketch(make()), AddLinkFeatures()])
    batch = next(iter(DataLoader(Graphs(tmp_path, **{when: transform}), batch_size=3)))
    assert torch.equal(batch.sketch, make()(batch.x, batch.edge_index, batch=batch.batch))
    again = transform(batch)
    assert torch.equal(batch.sketch, again.sketch)
    assert torch.equal(batch.link_features, again.link_features)


def test_pyg_notices_a_changed_pre_transform(tmp_path):
    Graphs(tmp_path, pre_transform=AddSketch(hashgnn.HashGNN(8)))
    with pytest.warns(UserWarning, match="pre_transform"):
        Graphs(tmp_path, pre_transform=AddSketch(hashgnn.HashGNN(8, seed=1)))


@pytest.mark.parametrize("split_labels", [False, True])
def test_after_a_link_split_each_part_sees_only_its_own_edges(split_labels):
    torch.manual_seed(0)
    model, data = hashgnn.HashGNN(16), Data(X, EDGES).coalesce()
    split = T.RandomLinkSplit(is_undirected=True, split_labels=split_labels)
    parts = T.Compose([split, AddSketch(model), AddLinkFeatures()])(data)
    prefix = "neg_" * split_labels
    for part in parts:
        assert torch.equal(part.sketch, model(X, part.edge_index))
        counts = hashgnn.SubgraphSketch()(X, part.edge_index).link_features(
            part[f"{prefix}edge_label_index"]
        )
        assert torch.equal(part[f"{prefix}link_features"], counts)
    assert not torch.equal(parts[0].sketch, parts[2].sketch)
    assert "sketch" not in data


def test_weights_and_types_reach_the_models_that_use_them():
    data = Data(X, EDGES, edge_weight=EDGES[0] + 1.0, edge_type=EDGES[1] % 3)
    signatures, typed = hashgnn.NodeSig(64), hashgnn.HashGNN(8)
    assert torch.equal(AddSketch(signatures)(data).sketch, signatures(X, EDGES, data.edge_weight))
    assert torch.equal(AddSketch(typed, "z")(data).z, typed(X, EDGES, edge_type=data.edge_type))
    with pytest.raises(hashgnn.InputError, match="'hash_index'"):
        AddSketch(typed, "hash_index")
    with pytest.raises(hashgnn.InputError, match="RandomLinkSplit"):
        AddLinkFeatures()(data)


def hetero_graph():
    data = HeteroData()
    data["user"].num_nodes = 3
    data["item"].x = torch.tensor([[1.0, 0, 1], [0, 1, 0]])
    data["user", "buys", "item"].edge_index = torch.tensor([[0, 1], [0, 1]])
    data["item", "sold", "user"].edge_index = torch.tensor([[0, 1, 1], [0, 1, 2]])
    return data


def test_hetero_data_equals_the_typed_graph():
    data, model = hetero_graph(), hashgnn.HashGNN(9, 2)
    sets, edges = [{0, 4}, {2}, {1}, {3}, {5}], [(0, 2), (1, 3), (1, 4), (2, 0), (3, 1)]
    expected = reference.hashgnn(sets, edges, 9, 2, 0, types=[0, 0, 0, 1, 1])
    for z in (model(data), model(data.x_dict, data.edge_index_dict, num_nodes={"user": 3})):
        assert (z["item"].tolist(), z["user"].tolist()) == (expected[:2], expected[2:])
    doubled = AddSketch(model)(Batch.from_data_list([data, data]))
    assert doubled["user"].sketch.tolist() == expected[2:] * 2
    with pytest.raises(hashgnn.InputError, match="number of 'user' nodes"):
        model(data.x_dict, data.edge_index_dict)
    with pytest.raises(hashgnn.InputError, match=r"holds 2.*'user'"):
        model(data.x_dict, data.edge_index_dict, num_nodes={"user": 2})


@each_method
def test_layers_in_pyg_sequential(make):
    model = make()
    steps = [(layer, "x, edge_index -> x") for layer in model.layers]
    chain = torch_geometric.nn.Sequential("x, edge_index", [*steps, model.layers[-1].readout])
    assert torch.equal(chain(X, EDGES), model(X, EDGES))


@each_method
def test_hashes_survive_copies_casts_and_state_dicts(make):
    model = make(seed=5)
    z, stream = model(X, EDGES), io.BytesIO()
    assert not list(model.parameters())
    torch.save(model.state_dict(), stream)
    stream.seek(0)
    restored = make(seed=6)
    restored.load_state_dict(torch.load(stream, weights_only=True))
    assert repr(restored) == repr(model)
    for other in (restored, copy.deepcopy(model).half(), model.to(torch.float64), model.to("cpu")):
        assert torch.equal(other(X, EDGES), z)
    for backend in ("torch", "numba"):
        with torch.autocast("cpu", torch.bfloat16), hashgnn.backend(backend):
            assert torch.equal(model(X, EDGES), z)


@pytest.mark.parametrize("name", ["hashgnn", "nodesig"])
def test_inside_a_compiled_model(name):
    class Net(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.sketch, self.encode = NODE_METHODS[name](), hashgnn.SketchEncoder(4)

        def forward(self, x, edge_index):
            z = self.sketch(x + x, edge_index)
            return self.encode(z).sum(1) + hashgnn.similarity(z, z.flip(0))

    net = Net()
    out = torch.compile(net, backend="aot_eager")(X, EDGES)
    torch.testing.assert_close(out, net(X, EDGES))
    out.square().sum().backward()
    assert net.encode.weight.grad.any()


@pytest.mark.parametrize(("kind", "width"), [("ids", 50), ("bits", 12), ("counts", 70)])
def test_to_dense_estimates_similarity(kind, width):
    z = sketch(kind, 6, width, 0)
    grams = torch.stack([(v := hashgnn.to_dense(z, 32, seed)) @ v.t() for seed in range(400)])
    expected = torch.tensor(plain(z, z)).float()
    assert ((grams.mean(0) - expected).abs() <= 4 * grams.std(0) / 20 + 1e-6).all()
    assert grams.std(0).max() < 1.5 / 32**0.5
    assert torch.equal(hashgnn.to_dense(z[2:3], 32), hashgnn.to_dense(z, 32)[2:3])
    if kind != "ids":
        torch.testing.assert_close((v := hashgnn.to_dense(z, 100)) @ v.t(), expected)


@pytest.mark.parametrize("kind", ["ids", "bits", "counts"])
def test_the_encoder_learns_from_any_sketch(kind):
    torch.manual_seed(0)
    z, target = sketch(kind, 4, 20, 0), torch.randn(4, 6)
    z = z * torch.arange(1, 5, dtype=z.dtype)[:, None].int().to(z.dtype) if kind == "ids" else z
    encoder = hashgnn.SketchEncoder(6, num_embeddings=16)
    optimizer, losses = torch.optim.Adam(encoder.parameters(), 0.05), []
    for _ in range(100):
        optimizer.zero_grad()
        losses.append((encoder(z) - target).square().mean())
        losses[-1].backward()
        optimizer.step()
    assert losses[-1] < losses[0] / 5
    assert encoder.half()(z).dtype == torch.half


def count_calls(module):
    calls = []
    module.register_forward_hook(lambda *_: calls.append(1))
    return calls


@pytest.mark.parametrize("whole", [True, False])
@each_method
def test_a_learnable_update_sketches_once_a_graph(make, whole):
    head = hashgnn.LearnableUpdate(make() if whole else make().layers[0], 5)
    calls, edges = count_calls(head.model), EDGES.clone()
    with torch.inference_mode():
        first = head(X, edges).clone()
    for _ in range(2):
        head(X, edges).square().sum().backward()
    assert len(calls) == 1
    assert all(parameter.grad.any() for parameter in head.parameters())
    edges[0] = 0
    assert not torch.equal(head(X, edges), first)
    assert torch.equal(copy.deepcopy(head)(X, EDGES), first)


@pytest.mark.parametrize("cls", [hashgnn.ELPH, hashgnn.BUDDY])
@pytest.mark.parametrize("x", [X, X.to_sparse(), None], ids=["dense", "sparse", "none"])
def test_link_models(cls, x):
    torch.manual_seed(0)
    model = cls(0 if x is None else 50, 16, num_hops=3, seed=2).eval()
    calls = count_calls(model.sketch)
    logits = model(x, EDGES, PAIRS, num_nodes=30)
    assert torch.equal(logits, model(x, EDGES, PAIRS.flip(0), num_nodes=30))
    assert len(calls) == 1
    logits.sum().backward()
    assert all(parameter.grad.any() for parameter in model.parameters())
    other = cls(model.in_channels, 16, num_hops=3).eval()
    other(x, EDGES, PAIRS, num_nodes=30)
    other.load_state_dict(model.state_dict())
    assert torch.equal(other(x, EDGES, PAIRS, num_nodes=30), logits)
    torch.testing.assert_close(
        other.half()(x, EDGES, PAIRS, num_nodes=30).float(), logits, atol=0.01, rtol=0
    )
