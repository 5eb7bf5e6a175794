"""`NSH` and `KATH` with labelled edges."""

import itertools
from collections import Counter

import networkx as nx
import pytest
import torch
from torch_geometric.data import Batch, Data

import hashgnn
from hashgnn.pyg import AddSketch

MODELS = [hashgnn.NSH(2**16, 2), hashgnn.KATH(64, 2), hashgnn.KATH(64, 2, select="minhash")]


def molecule(seed):
    graph = nx.gnm_random_graph(8, 9, seed)
    pairs = torch.tensor([*graph.edges]).t()
    bonds = torch.randint(2, (9,), generator=torch.Generator().manual_seed(seed)).repeat(2)
    return Data(
        torch.arange(8) % 2,
        torch.cat([pairs, pairs.flip(0)], 1),
        torch.eye(2)[bonds],
        edge_type=bonds,
    )


def subtrees(data, rounds):
    """Weisfeiler-Lehman labels, with each neighbour paired with its edge's label."""
    labels, edges = (
        data.x.tolist(),
        [*zip(*data.edge_index.tolist(), data.edge_type.tolist(), strict=True)],
    )
    found = Counter((0, label) for label in labels)
    for level in range(1, rounds + 1):
        labels = [
            (own, tuple(sorted((t, labels[u]) for u, to, t in edges if to == v)))
            for v, own in enumerate(labels)
        ]
        found.update((level, label) for label in labels)
    return found


def test_nsh_is_the_kernel_of_labelled_subtrees(fast_device):
    graphs = [molecule(seed) for seed in range(4)]
    z = MODELS[0](Batch.from_data_list(graphs).to(fast_device))
    for i, j in itertools.combinations_with_replacement(range(4), 2):
        a, b = subtrees(graphs[i], 2), subtrees(graphs[j], 2)
        assert z[i] @ z[j] == sum(a[tree] * b[tree] for tree in a)


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_labels_count_and_numbering_does_not(model, device):
    data, order = molecule(0).to(device), torch.randperm(8, device=device)
    x, edges, bonds = data.x, data.edge_index, data.edge_type
    z, plain = model(x, edges, edge_type=bonds), model(x, edges)
    assert not torch.equal(z, plain)
    assert not torch.equal(z, model(x, edges, edge_type=1 - bonds))
    assert torch.equal(z, model(x[order], order.argsort()[edges].flip(1), edge_type=bonds.flip(0)))
    assert torch.equal(z, model(x, edges, edge_type=data.edge_attr))
    assert torch.equal(plain, model(x, edges, edge_type=bonds * 0))
    assert torch.equal(model(x, edges[:, :0], edge_type=bonds[:0]), model(x, edges[:, :0]))


def test_the_wrappers_use_them_on_request():
    data, model = molecule(0), hashgnn.NSH(64, 2)
    assert torch.equal(AddSketch(model, edge_label="edge_attr")(data).sketch, model(data))
    assert torch.equal(AddSketch(model)(data).sketch, model(data.x, data.edge_index))
    graph = nx.Graph()
    graph.add_nodes_from((v, {"label": v % 2}) for v in range(8))
    graph.add_edges_from(
        (u, v, {"edge_type": t})
        for u, v, t in zip(*data.edge_index.tolist(), data.edge_type.tolist(), strict=True)
    )
    rows = hashgnn.GraphVectorizer("nsh", 64, 2, edge_label="edge_type").transform([data, graph])
    torch.testing.assert_close(
        torch.from_numpy(rows), torch.nn.functional.normalize(model(data)).expand(2, -1)
    )
    with pytest.raises(hashgnn.InputError, match="NSH or KATH"):
        hashgnn.SCHash()(data.x, data.edge_index, edge_type=data.edge_type)


def test_the_command_uses_them_on_request(cli, tmp_path):
    parts = {
        "A": "1, 2\n2, 1\n3, 4\n4, 3",
        "graph_indicator": "1\n1\n2\n2",
        "edge_labels": "0\n0\n1\n1",
    }
    for name, text in parts.items():
        (tmp_path / f"T_{name}.txt").write_text(text)
    for flags in ([], ["--edge-labels"]):
        said = cli("embed", tmp_path, *flags, "-o", tmp_path / "z")[2]
        assert (
            torch.equal(*hashgnn.load(tmp_path / "z").sketch)
            == (not flags)
            == ("--edge-labels" in said)
        )
