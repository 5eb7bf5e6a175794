"""After `fit`, a row of `HopSketch` depends on its node's surroundings alone, and is stored."""

import pickle
import warnings

import pytest
import torch
import torch_geometric.transforms as T
from sklearn.linear_model import LogisticRegression
from torch_geometric.data import Batch, Data
from torch_geometric.utils import k_hop_subgraph, subgraph

import hashgnn
from hashgnn import HopSketch
from tests.helpers import assert_twins, planted, random_graph
from tests.methods.test_hop_sketch import kinds_of_x, noise, shop

KINDS = ["none", "labels", "missing", "many words", "words and missing"]
SAME = 0.99999


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("form", ["undirected", "directed", "relations"])
def test_a_subgraph_of_its_reach_gives_a_node_its_row(kind, form):
    x, edges = kinds_of_x(400)[kind], noise(400, 2, 500)
    both = torch.cat([edges, edges.flip(0)], 1)
    edges = both if form == "undirected" else edges
    types = edges.sum(0) % 3 if form == "relations" else None
    model = HopSketch(24, 2).fit(x, edges, num_nodes=400, edge_type=types)
    whole = model(x, edges, num_nodes=400, edge_type=types)
    assert_twins(whole, HopSketch(24, 2)(x, edges, num_nodes=400, edge_type=types), SAME)

    def seed_rows(reach):
        nodes = k_hop_subgraph([*range(9)], reach, both, num_nodes=400)[0].flip(0)
        part, own = subgraph(nodes, edges, types, relabel_nodes=True, num_nodes=400)
        return model(x if x is None else x[nodes], part, n_id=nodes, edge_type=own).flip(0)[:9]

    assert_twins(seed_rows(model.num_layers), whole[:9], SAME)
    assert (seed_rows(model.num_layers - 1) * whole[:9]).sum(1).min() < 0.999


def test_a_sampler_may_keep_only_the_edges_towards_its_seeds():
    x, edges = kinds_of_x(400)["missing"], random_graph(400, 600)[1]
    model = HopSketch(24, 2).fit(x, edges)
    nodes, part, seeds, _ = k_hop_subgraph([3, 7], 2, edges, relabel_nodes=True, directed=True)
    assert_twins(model(x[nodes], part)[seeds], model(x, edges)[[3, 7]], SAME)


@pytest.mark.parametrize("features", [True, False])
def test_each_graph_of_a_batch_gets_its_own_rows(features):
    graphs = [Data(*random_graph(30 + i, 70, seed=i)) for i in range(3)]
    graphs = [g if features else Data(None, g.edge_index, num_nodes=g.num_nodes) for g in graphs]
    batch = Batch.from_data_list(graphs)
    model = HopSketch(16).fit(batch)
    assert_twins(model(batch), torch.cat([model(graph) for graph in graphs]), SAME)
    assert not any("stored" in key for key in model.state_dict())


def test_part_of_a_heterogeneous_graph():
    data = T.ToUndirected()(shop())
    model = HopSketch(16, 1).fit(data)
    whole = model(data)
    users = torch.cat(
        [edges[0, edges[1] == 5] for key, edges in data.edge_index_dict.items() if key[2] == "item"]
    )
    data["item"].n_id = torch.arange(40)
    part = data.subgraph({"user": users.unique(), "item": torch.tensor([9, 5])})
    del part["knows"], part["rev_buys"]
    assert_twins(model(part)["item"][1:], whole["item"][5:6], SAME)
    assert model(data.node_type_subgraph(["user"])).keys() == {"user"}


@pytest.mark.parametrize("features", [True, False])
def test_an_old_classifier_works_on_new_nodes(features):
    x, edges, y = planted(4, 150, 0.04, 0.004)
    x, old = x if features else None, edges[:, (edges < 480).all(0)]
    model = HopSketch(64).fit(x if x is None else x[:480], old)
    classifier = LogisticRegression(C=10).fit(model(x if x is None else x[:480], old), y[:480])
    assert classifier.score(model(x, edges)[480:], y[480:]) > 0.9


def test_nodes_and_relations_are_known_by_name(tmp_path):
    rows = [f"n{u},r{(u + v) % 3 + 1},n{v}" for u, v in noise(50, 2, 150).t().tolist()]

    def read(*more):
        (tmp_path / "g.csv").write_text("\n".join(["head,relation,tail", *more]))
        return hashgnn.read_graph(tmp_path / "g.csv", directed=True)

    old = read("x,r0,y", *rows)
    model, new = HopSketch(16, 2).fit(old), read("a,r2,b", *rows)  # Both are numbered anew.
    assert_twins(model(new)[2:], model(old)[:-2], SAME)
    with pytest.raises(hashgnn.InputError, match="relation likes had no edges"):
        model(read("a,likes,b", *rows))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("directed", [False, True])
def test_incremental_sketch(kind, directed, tmp_path):
    x, edges = kinds_of_x(80)[kind], noise(76, 2, 120)
    edges, weights = (edges, edges[0] + 1.0) if directed else (random_graph(76, 90)[1], None)
    first = x if x is None else x[:76]
    first = first.to_sparse() if "words" in kind else first
    model = HopSketch(16, 2).fit(first, edges, weights, num_nodes=76)
    live = hashgnn.IncrementalSketch(model, first, edges, weights, num_nodes=76)
    live.add_nodes(4 if x is None else x[76:])
    live.add_edges(torch.tensor([[76, 3, 5], [1, 77, 6]]), torch.ones(3) if directed else None)
    live.remove_edges(edges[:, :5])
    assert_twins(live.sketch, model(x, live.graph), SAME)
    live.save(tmp_path / "live")
    assert_twins(hashgnn.IncrementalSketch.load(tmp_path / "live").sketch, live.sketch, SAME)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("typed", [False, True])
def test_a_budget_gives_the_same_rows(kind, typed):
    x, edges = kinds_of_x(300)[kind], random_graph(299, 700)[1]
    graph = hashgnn.Graph(
        edges, edges.sum(0) + 1.0, num_nodes=300, edge_type=edges[0] % 3 if typed else None
    )
    model = HopSketch(16, 3)
    expected = model(x, graph)
    assert_twins(hashgnn.sketch_in_blocks(model, x, graph, max_memory="200K"), expected)
    assert list(model.state_dict()) == ["_extra_state"]
    assert_twins(
        hashgnn.sketch_in_blocks(model.fit(x, graph), x, graph, max_memory="200K"), expected
    )


@pytest.mark.parametrize(
    "graph", [shop(), Data(kinds_of_x(40)["words and missing"], noise(40, 2, 99))]
)
def test_the_fit_goes_through_state_dicts_pickles_and_files(graph, tmp_path):
    def rows(model):
        z = model(
            graph.subgraph(
                {"user": torch.arange(30)} if hasattr(graph, "node_types") else torch.arange(30)
            )
        )
        return z["user"] if isinstance(z, dict) else z

    model, restored = HopSketch(16, 2, seed=3).fit(graph), torch.nn.Sequential(HopSketch(16, 2))
    expected = rows(model)
    assert not torch.allclose(rows(HopSketch(16, 2, seed=3)), expected, atol=0.01)
    torch.save(torch.nn.Sequential(model).state_dict(), tmp_path / "state")
    restored.load_state_dict(torch.load(tmp_path / "state"))
    hashgnn.save(tmp_path / "z", expected, model=model)
    for other in (
        restored[0],
        pickle.loads(pickle.dumps(model)),
        hashgnn.load(tmp_path / "z").model,
    ):
        assert torch.equal(rows(other.half()), expected)
        assert repr(other) == repr(model)
    with pytest.raises(hashgnn.InputError, match="dim 16"):
        HopSketch(8, 2).load_state_dict(model.state_dict())
    model.load_state_dict(HopSketch(16, 2).state_dict())
    assert torch.equal(rows(model), rows(HopSketch(16, 2)))


def test_a_graph_of_another_kind_is_refused():
    x, edges = kinds_of_x(40)["many words"], noise(40, 2, 99)
    model, typed = HopSketch(8).fit(x, edges), HopSketch(8).fit(None, edges, edge_type=edges[0] % 2)
    newer = shop()
    newer["user", "likes", "item"].edge_index = edges
    for call, words in [
        (lambda: model(None, edges), "fitted with x"),
        (lambda: model(x[:, 1:], edges), "299 columns, but the fit had 300"),
        (lambda: model(x, edges, edge_type=edges[0]), "fitted without edge_type"),
        (lambda: model(shop()), "fitted on one node type"),
        (lambda: model.layer_outputs(x, edges), "one projection"),
        (lambda: typed(None, edges), "fitted with edge_type"),
        (lambda: typed(x, edges, edge_type=edges[0] % 2), "fitted without x"),
        (lambda: typed(None, edges, edge_type=edges[0] % 3), "relation 2 had no edges"),
        (lambda: hashgnn.sketch_in_blocks(typed, None, edges, max_memory="1M"), "with edge_type"),
        (lambda: HopSketch(8).fit(shop())(newer), "likes.* had no edges"),
    ]:
        with pytest.raises(hashgnn.InputError, match=words):
            call()
    with pytest.warns(UserWarning, match="shares no column"):
        model(torch.cat([x * 0, x], 1).to_sparse(), edges)


@pytest.mark.parametrize("graph", [shop(), Data(kinds_of_x(200)["missing"], noise(200, 2, 700))])
def test_a_large_graph_is_sampled_and_cut_into_blocks(graph, monkeypatch):
    def rows():
        z = HopSketch(16, 3)(graph)
        return torch.cat([*z.values()]) if isinstance(z, dict) else z

    unsampled = rows()
    monkeypatch.setattr("hashgnn.methods.hop.layers._SAMPLE", 30)
    expected = rows()
    assert not torch.allclose(expected, unsampled, atol=0.01)
    monkeypatch.setattr("hashgnn.methods.hop.run.BLOCK_ROWS", {"other": 26})
    assert_twins(rows(), expected, SAME)
    for x in () if hasattr(graph, "node_types") else (graph.x, None):
        model, options = HopSketch(16, 3), {"num_nodes": 200}
        within = hashgnn.sketch_in_blocks(model, x, graph.edge_index, max_memory="99K", **options)
        assert_twins(within, model(x, graph.edge_index, **options))


def test_a_graph_that_was_read_in_another_way_gets_a_warning():
    x, edges = torch.rand(40, 3) + 1, noise(40, 2, 99)
    model, ones = HopSketch(8).fit(x, edges, edges[0] + 1.0), torch.ones(99)
    split = T.ToUndirected()(shop())
    typed = HopSketch(8).fit(split)
    split["buys"].edge_index = split["buys"].edge_index[:, ::2]
    for call, words in [
        (lambda: model(x[:, :2].to_sparse(), edges, ones), "lacks 1 of the fit's measurements"),
        (lambda: model(x, edges), "fitted with edge weights"),
        (lambda: model(x, torch.cat([edges, edges.flip(0)], 1), ones.repeat(2)), "all run both"),
        (lambda: model(Data(x, edges, edge_weight=ones, input_id=edges[0, :1])), "only a node's"),
        (lambda: typed(split), "held out of only one is still seen"),
    ]:
        with pytest.warns(UserWarning, match=words):
            call()
    with warnings.catch_warnings(action="error"):
        model(x, edges, ones)


def test_reverse_relations_may_be_added_after_the_fit():
    data = shop()
    del data["knows"]
    model = HopSketch(16, 2).fit(data)
    assert_twins(model(T.ToUndirected()(data))["user"], model(data)["user"], SAME)
