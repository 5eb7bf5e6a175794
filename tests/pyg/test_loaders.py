"""PyG's loaders and transforms take what `read_graph` returns, and keep its rows together."""

import copy
import itertools
import json
import pickle

import pytest
import torch
import torch_geometric.transforms as T
from torch_geometric import loader, sampler
from torch_geometric.nn import GCNConv, SAGEConv

import hashgnn

NAMES = [f"n{i:02}" for i in range(30)]
# A ring of 20, a chain of 6, and 4 nodes with features alone. A node's own feature is its name.
EDGES = [(NAMES[i], NAMES[(i + 1) % 20]) for i in range(20)] + [*itertools.pairwise(NAMES[20:26])]
FEATURES = {name: {name: 3, "common": 1} for name in NAMES}


def read(hetero, **options):
    features = (FEATURES, FEATURES) if hetero else FEATURES
    return hashgnn.read_graph(EDGES, features, bipartite=hetero, binarize=0, **options)


def check_rows(data):
    """Each row of `x` is that of the node which `ids` names."""
    for store in data.node_stores:
        assert type(store.ids) is list
        rows, columns = store.x.to_sparse_coo().coalesce().indices().tolist()
        names = [(row, store.feature_names[c]) for row, c in zip(rows, columns, strict=True)]
        assert [pair for pair in names if pair[1] != "common"] == [*enumerate(store.ids)]


class OneHop(sampler.BaseSampler):
    """The seeds and all that send to them. PyG's own samplers need a compiled extension."""

    def __init__(self, data):
        self.hetero, self.edges = hasattr(data, "node_types"), data.edge_stores[0].edge_index

    def sample_from_nodes(self, index, **_):
        edge = torch.isin(self.edges[1], index.node).nonzero()[:, 0]
        senders, row = self.edges[0, edge].unique(return_inverse=True)
        col = (self.edges[1, edge, None] == index.node).int().argmax(1)
        metadata = index.input_id, None
        if not self.hetero:
            node = torch.cat([index.node, senders])
            return sampler.SamplerOutput(node, row + len(index.node), col, edge, metadata=metadata)
        by_type = ({("user", "to", "item"): part} for part in (row, col, edge))
        nodes = {"user": senders, "item": index.node}
        return sampler.HeteroSamplerOutput(nodes, *by_type, metadata=metadata)

    def sample_from_edges(self, index, neg_sampling=None):
        seeds, places = torch.stack([index.row, index.col]).unique(return_inverse=True)
        out = self.sample_from_nodes(sampler.NodeSamplerInput(index.input_id, seeds))
        out.metadata = index.input_id, places, index.label, None
        return out


@pytest.mark.parametrize("hetero", [False, True])
@pytest.mark.parametrize(
    ("workers", "start"), [(0, None), (1, "fork"), pytest.param(1, "spawn", marks=pytest.mark.slow)]
)
def test_sampled_batches(hetero, workers, start):
    data = read(hetero)
    options = {"batch_size": 16, "num_workers": workers, "multiprocessing_context": start}
    batches = [*loader.NodeLoader(data, OneHop(data), "item" if hetero else None, **options)]
    if not hetero and start != "spawn":
        batches += loader.LinkLoader(data, OneHop(data), **options)
    assert len(batches) >= 2
    for batch in batches:
        check_rows(batch)
        for whole, part in zip(data.node_stores, batch.node_stores, strict=True):
            assert part.ids == [whole.ids[i] for i in part.n_id]


@pytest.mark.parametrize("hetero", [False, True])
@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize(
    "transform",
    [
        T.ToUndirected(),
        T.AddSelfLoops(),
        T.RemoveDuplicatedEdges(),
        T.RemoveIsolatedNodes(),
        T.NormalizeFeatures(),
        T.ToDevice("cpu"),
        T.ToSparseTensor(),
        T.Compose([T.ToDevice("cpu"), T.NormalizeFeatures(), T.RemoveIsolatedNodes()]),
        copy.deepcopy,
        lambda data: pickle.loads(pickle.dumps(data)),
    ],
)
def test_transforms(transform, compact, hetero):
    check_rows(transform(read(hetero, compact=compact)))


def test_subgraphs_and_splits():
    data = read(False)
    assert T.LargestConnectedComponents()(data).ids == NAMES[:20]
    assert T.RemoveIsolatedNodes()(data).ids == NAMES[:26]
    assert T.NormalizeFeatures()(data).x.coalesce().values().unique().tolist() == [0.25, 0.75]
    assert data.x.coalesce().values().unique().tolist() == [1, 3]
    for part in (
        data.subgraph(torch.arange(30) % 3 == 0),
        data.subgraph(torch.tensor([5, 2])),
        read(True).subgraph({"user": torch.arange(30) > 9}),
        T.RandomNodeSplit(num_val=3, num_test=3, key=None)(data),
        *T.RandomLinkSplit(is_undirected=True)(data),
        *T.RandomLinkSplit(edge_types=("user", "to", "item"))(read(True)),
        *loader.RandomNodeLoader(data, 3, num_workers=1),
    ):
        check_rows(part)
    batch = next(iter(loader.DataLoader([data, data], 2, num_workers=1)))
    assert (batch.ids, batch.x.size(0)) == ([NAMES, NAMES], 60)
    check_rows(batch[1])


def test_ids_are_still_a_list_and_x_a_sparse_tensor(tmp_path):
    data = read(False)
    assert data.ids == NAMES == json.loads(json.dumps(data.ids))
    assert (data.ids.index("n07"), data.ids[torch.tensor(7)], data.ids[7:9]) == (
        7,
        "n07",
        NAMES[7:9],
    )
    assert data.x.layout == torch.sparse_coo
    torch.save({"x": data.x, "ids": data.ids}, tmp_path / "parts.pt")
    parts = torch.load(tmp_path / "parts.pt")  # With weights_only, as by default.
    assert parts["ids"] == NAMES
    assert torch.equal(parts["x"].coalesce().indices(), data.x.coalesce().indices())


def test_compact_columns_suit_a_lazy_layer(monkeypatch):
    data = read(False, compact=True)
    assert [*data.feature_names.items()] == [*enumerate(["common", *NAMES])]
    assert torch.equal(data.x, torch.cat([torch.ones(30, 1), 3 * torch.eye(30)], 1))
    for layer in (GCNConv(-1, 4), SAGEConv(-1, 4)):
        assert layer(data.x, data.edge_index).shape == (30, 4)
    monkeypatch.setattr("hashgnn.inputs.memory.total_memory", lambda device: 3000)
    with pytest.raises(hashgnn.InputError, match=r"30 nodes and 31 features.*drop compact"):
        read(False, compact=True)
