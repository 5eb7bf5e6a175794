"""NSH, KATH and SCHash against plain statements, and the invariances of a graph's row."""

import hashlib
import itertools
import random
from collections import Counter

import networkx as nx
import numpy as np
import pytest
import scipy.stats
import torch
from torch_geometric.data import Batch, Data

import hashgnn
from hashgnn.methods import cliques
from tests import reference
from tests.helpers import assert_rate

METHODS = {
    "nsh": lambda **kw: hashgnn.NSH(16, 2, **kw),
    "nsh-nested": lambda **kw: hashgnn.NSH([3, 5, 16], 2, nested=True, **kw),
    "kath": lambda **kw: hashgnn.KATH(9, 2, 2, **kw),
    "kath-minhash": lambda **kw: hashgnn.KATH(9, 2, 3, "minhash", **kw),
    "schash": lambda **kw: hashgnn.SCHash(32, 2, 3, **kw),
}
each_method = pytest.mark.parametrize("make", METHODS.values(), ids=METHODS)
LONG = 2**64


def labelled(n, p, seed, kinds=3):
    graph, rng = nx.gnp_random_graph(n, p, seed), random.Random(seed)
    return graph, [rng.randrange(kinds) for _ in graph]


def as_data(graph, labels):
    edges = torch.tensor(list(graph.to_directed().edges), dtype=torch.int64).view(-1, 2).t()
    return Data(torch.tensor(labels, dtype=torch.int64), edges)


def run(model, data, device="cpu"):
    data = data.to(device)
    return model(data.x, data.edge_index, batch=data.batch)


def hash64(value, seed, *salt):
    digest = hashlib.blake2b(ascii((seed, *salt)).encode(), digest_size=8).digest()
    z = (value + int.from_bytes(digest, "little") + 2**63) % LONG
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % LONG
    z = (z ^ z >> 27) * 0x94D049BB133111EB % LONG
    return z ^ z >> 31


def add_count(row, word):
    bucket = word % 2**32 * len(row) >> 32
    row[bucket] += -1 if word >> 63 else 1
    return bucket


@pytest.mark.parametrize("nested", [False, True])
def test_nsh_definition(device, nested):
    graph, labels = labelled(9, 0.4, 0)
    z, expected = (
        run(hashgnn.NSH([3, 5, 16], 2, nested, seed=4), as_data(graph, labels), device),
        [],
    )
    for level, size in enumerate([3, 5, 16]):
        row = [0] * size
        buckets = [add_count(row, hash64(label, 4, "buckets", level)) for label in labels]
        expected += row
        own, sent = (
            [hash64(t, 4, "relabel", level, role) for t in (buckets if nested else labels)]
            for role in ("own", "sent")
        )
        labels = [own[v] + sum(sent[u] for u in graph[v]) for v in graph]
    assert z.tolist() == [expected]


def subtrees(graph, labels, rounds, keep=None):
    """The counts of each level's subtree patterns, as nested tuples."""
    patterns, levels = list(labels), [Counter(labels)]
    for _ in range(rounds):
        heard = [sorted((labels[u], patterns[u]) for u in graph[v])[:keep] for v in graph]
        patterns = [(patterns[v], tuple(heard[v])) for v in graph]
        levels.append(Counter(patterns))
    return levels


def test_nsh_averages_to_the_weisfeiler_lehman_kernel():
    graphs = [labelled(25, 0.08, seed, 2) for seed in (1, 2)]
    a, b = (subtrees(*graph, 3) for graph in graphs)
    kernel = sum(x[pattern] * y[pattern] for x, y in zip(a, b, strict=True) for pattern in x)
    batch = Batch.from_data_list([as_data(*graph) for graph in graphs])
    products = [float(torch.dot(*run(hashgnn.NSH(16, 3, seed=seed), batch))) for seed in range(600)]
    assert abs(np.mean(products) - kernel) < 4 * scipy.stats.sem(products) < kernel / 20
    assert torch.dot(*run(hashgnn.NSH(2**20, 3), batch)) == kernel


@pytest.mark.parametrize("select", ["truncate", "minhash"])
def test_kath_definition(device, select):
    graph, labels = labelled(10, 0.55, 3)
    z = run(hashgnn.KATH(7, 2, 3, select, seed=4), as_data(graph, labels), device)
    patterns, expected = labels, []
    for level in range(3):
        ids = {hash64(pattern, 4, "patterns") % 2**31 for pattern in patterns}
        expected += reference.minhash(ids, 7, 4, ("patterns", level))
        own, sent = (
            [hash64(t, 4, "kath", level, role) for t in patterns] for role in ("own", "sent")
        )
        code = [hash64(label, 4, "kath", level, "label") % 2**31 for label in labels]
        patterns = []
        for v in graph:
            waiting = sorted(graph[v], key=lambda u: (labels[u], sent[u] ^ 2**63))
            kept = waiting[:3] if select == "truncate" else []
            for won in reference.minhash(
                {code[u] for u in waiting}, 3 * (select == "minhash"), 4, ("kath", level)
            ):
                kept += [u for u in waiting if code[u] == won and u not in kept][:1]
            patterns.append(own[v] + sum(sent[u] for u in kept))
    assert z.tolist() == [expected]


def test_kath_estimates_the_jaccard_of_pattern_sets():
    graphs = [labelled(30, 0.15, seed, 2) for seed in (1, 2)]
    a, b = (set(subtrees(*graph, 1, keep=3)[1]) for graph in graphs)
    z = run(hashgnn.KATH(20_000, 1, 3), Batch.from_data_list([as_data(*g) for g in graphs]))
    assert_rate(hashgnn.similarity(*z[:, 20_000:]), len(a & b) / len(a | b), 20_000)


def test_schash_definition(device):
    graph, labels = labelled(7, 0.75, 2)
    z = run(hashgnn.SCHash(32, 2, 3, seed=4), as_data(graph, labels), device).view(3, 4, 256)
    found = [frozenset(clique) for clique in nx.enumerate_all_cliques(graph)]
    simplices = [[s for s in found if len(s) == size] for size in range(6)]
    simplices[5] = []
    assert simplices[4]

    def planes(layer, ids):
        words = [[reference.word(4, ("schash", layer), k, t) for k in range(32)] for t in ids]
        return sum(np.array(words) >> shift & 15 for shift in range(0, 32, 4)) - 60

    for c in range(4):
        below, above = (
            np.array([[a < b for b in simplices[i + 1]] for a in simplices[i]], int).reshape(
                len(simplices[i]), len(simplices[i + 1])
            )
            for i in (c, c + 1)
        )
        laplacian = below.T @ below + above @ above.T
        h = np.array(
            [[any(labels[v] == t for v in s) for t in range(3)] for s in simplices[c + 1]], int
        )
        h = h @ planes(0, [hash64(t, 4, "schash", 0) % 2**31 for t in range(3)])
        codes = [h, np.sign(laplacian @ h)]
        codes.append(np.sign(laplacian @ codes[1] @ planes(1, range(32))))
        for level, signs in enumerate(codes):
            row = [0] * 256
            for band in np.packbits(signs > 0, axis=1).view("<i4")[:, 0].tolist():
                add_count(row, hash64(band, 4, "buckets", level))
            assert z[level, c].tolist() == row


def test_schash_planes_follow_the_simhash_law():
    layer = hashgnn.SCHash(20_000, 1).layers[0]
    one, other = layer._planes(torch.tensor([0, 1], dtype=torch.int32))
    assert_rate(((one > 0) == (one + other > 0)).float().mean(), 3 / 4, 20_000)


def test_the_clique_complex_in_small_chunks(monkeypatch):
    monkeypatch.setattr(cliques, "_CANDIDATES", 7)
    graph = nx.gnp_random_graph(18, 0.5, 0)
    levels = cliques.clique_complex(
        hashgnn.Graph(torch.tensor([*graph.edges, (3, 3)]).t()), 6, 10**6
    )
    found = [tuple(sorted(nodes)) for level in levels for nodes in level.nodes.tolist()]
    assert sorted(found) == sorted(tuple(sorted(c)) for c in nx.enumerate_all_cliques(graph))
    for lower, level in itertools.pairwise(levels):
        for nodes, faces in zip(level.nodes.tolist(), level.faces, strict=True):
            assert lower.nodes[faces].tolist() == [
                nodes[:i] + nodes[i + 1 :] for i in range(len(nodes))
            ]


def test_a_dense_graph_is_refused():
    with pytest.raises(hashgnn.InputError, match=r"2,000,000 .* lower max_simplex_dim to 1"):
        hashgnn.SCHash()(None, torch.combinations(torch.arange(1000)).t())


@pytest.mark.parametrize("features", [True, False])
@each_method
def test_a_row_is_the_same_alone_in_a_batch_and_renumbered(fast_device, make, features):
    graphs = [as_data(*labelled(n, p, n)) for n, p in [(12, 0.5), (3, 0), (20, 0.3), (1, 0)]]
    model, batch = make(), Batch.from_data_list(graphs).to(fast_device)
    alone = [
        model(g.x if features else None, g.edge_index, num_nodes=g.num_nodes)
        for g in (g.to(fast_device) for g in graphs)
    ]
    order = torch.randperm(36, generator=torch.Generator().manual_seed(0)).to(fast_device)
    for nodes in (order.sort().values, order):
        x, edges = batch.x[nodes] if features else None, nodes.argsort()[batch.edge_index]
        assert torch.equal(model(x, edges.repeat(1, 2), batch=batch.batch[nodes]), torch.cat(alone))
    assert not torch.equal(
        alone[0], make(seed=1)(graphs[0].x if features else None, graphs[0].edge_index)
    )


@each_method
def test_forms_of_labels(make):
    data = as_data(*labelled(12, 0.3, 0))
    model, one_hot = make(), torch.eye(3)[data.x]
    z = run(model, data)
    for x in (one_hot, one_hot.to_sparse(), torch.eye(9).bool()[data.x], data.x[:, None].float()):
        assert torch.equal(model(x, data.edge_index), z)
    atoms = torch.tensor([[5, 0, 1], [5, 1, 0], [0, 0, 0]])[data.x]
    assert torch.equal(model(atoms, data.edge_index), model(atoms.double(), data.edge_index))
    assert torch.equal(model.layer_outputs(data.x, data.edge_index)[-1], z)
    assert model(data.x, data.edge_index, batch=data.x * 0, num_graphs=3).shape == (3, z.size(1))
    assert model(data.x[:0], data.edge_index[:, :0], batch=data.x[:0]).shape == (0, z.size(1))


def test_each_distinct_row_is_its_own_label():
    rows = [
        [0, 0],
        [1, 0],
        [0, 1],
        [1, 1],
        [2, 0],
        [0, 2],
        [-1, 0],
        [0.5, 0],
        [0.5 + 1e-12, 0],
        [1, 2],
        [2, 1],
    ]
    x = torch.tensor(rows, dtype=torch.float64)
    z = hashgnn.KATH(4, 1)(x, torch.empty(2, 0, dtype=torch.int64), batch=torch.arange(len(x)))
    assert torch.equal(hashgnn.pairwise_similarity(z), torch.eye(len(x)))


def test_sparse_counts_take_the_inverted_index_and_give_the_same_kernel(monkeypatch):
    batch = Batch.from_data_list([as_data(*labelled(8, 0.3, seed)) for seed in range(40)])
    z = torch.cat([run(hashgnn.NSH(512, 2), batch), torch.zeros(1, 1536)])
    unit = torch.nn.functional.normalize(z.double())
    monkeypatch.setattr("hashgnn.ops.portable.match_all", None)
    torch.testing.assert_close(hashgnn.pairwise_similarity(z, z[5:]), (unit @ unit[5:].t()).float())


@each_method
def test_save_and_load(make, tmp_path):
    data = as_data(*labelled(8, 0.5, 0))
    hashgnn.save(tmp_path / "z", run(make(seed=2), data), model=make(seed=2))
    stored = hashgnn.load(tmp_path / "z")
    assert torch.equal(run(stored.model, data), stored.sketch)
