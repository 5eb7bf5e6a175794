"""Users pickle models, transforms and pipelines, and a pickle names the module of each class.

Each file of `RELEASES` holds `{name: (pickled object, its result)}`, as that release wrote it.
`python -m tests.release.record` writes the file of a new release.
"""

import functools
import gzip
import pickle
from pathlib import Path

import networkx as nx
import pytest
import torch
from sklearn.pipeline import make_pipeline
from torch_geometric.data import Data, HeteroData

import hashgnn
from hashgnn import lsh, pyg, structured, tasks

FILES = Path(__file__).parents[1] / "files"
NODES = torch.arange(24)
EDGES = torch.stack([NODES.repeat(2), torch.cat([(NODES + 1) % 24, NODES**2 % 7])])
EDGES = torch.cat([EDGES, EDGES.flip(0)], dim=1)
X = ((NODES[:, None] * torch.arange(1, 21) + NODES[:, None] // 5) % 7 == 1).float()
METHODS = "HashGNN MPSketch NetHash NodeSketch NodeSig LoNeSampler NSH KATH SCHash"


def used_graph():
    graph = hashgnn.Graph(EDGES, EDGES[0] + 0.5)
    hashgnn.NodeSig(8)(None, graph)  # What it has worked out is pickled with it.
    return graph


def searched_index():
    index = hashgnn.LSHIndex().add(lsh.MinHash(8)(X))
    index.query(lsh.MinHash(8)(X))
    return index


def updated(live):
    live.add_edges(torch.tensor([[0], [9]]))
    return live.sketch


def streamed(stream):
    stream.update(EDGES)
    return stream.sketch


# How to make each object, and how to use it.
FIRST = {
    name: (lambda name=name: getattr(hashgnn, name)(32, 2, seed=3), lambda model: model(X, EDGES))
    for name in METHODS.split()
} | {
    "stack": (
        lambda: hashgnn.SketchStack([hashgnn.HashGNNLayer(8), hashgnn.MPSketchLayer(8, layer=1)]),
        lambda model: model(X, EDGES),
    ),
    "AddSketch": (
        lambda: pyg.AddSketch(hashgnn.NodeSig(16)),
        lambda transform: transform(Data(X, EDGES)).sketch,
    ),
    "AddLinkFeatures": (
        pyg.AddLinkFeatures,
        lambda transform: transform(Data(X, EDGES, edge_label_index=EDGES[:, :4])).link_features,
    ),
    "pipeline": (
        lambda: make_pipeline(hashgnn.GraphVectorizer("kath", 8, num_features=16)),
        lambda pipeline: torch.from_numpy(pipeline[0].transform([nx.star_graph(4)])),
    ),
    "SimHash": (lambda: lsh.SimHash(16), lambda family: family(X)),
    "BUDDY": (lambda: hashgnn.BUDDY(20, 4).eval(), lambda model: model(X, EDGES, EDGES[:, :4])),
    "Graph": (used_graph, lambda graph: hashgnn.NodeSig(16)(None, graph)),
    "typed Graph": (
        lambda: hashgnn.Graph(EDGES, edge_type=EDGES[0] % 2),
        lambda graph: hashgnn.HashGNN(8)(X, graph),
    ),
    "LinkSplit": (lambda: tasks.split_links(EDGES), lambda split: split.train.edge_index),
    "LinkPredictor": (
        lambda: hashgnn.LinkPredictor(8, 2).fit(X[:8, :6], EDGES[:, (EDGES < 8).all(0)]),
        lambda predictor: predictor.score(torch.tensor([[0, 1], [5, 6]])),
    ),
    "LSHIndex": (searched_index, lambda index: index.query(lsh.MinHash(8)(X), 2)[1]),
    "IncrementalSketch": (lambda: hashgnn.IncrementalSketch(hashgnn.NetHash(8), X, EDGES), updated),
    "SGSketch": (lambda: hashgnn.SGSketch(8), streamed),
    "HistoSketch": (
        lambda: structured.HistoSketch(2, 4, table_width=2),
        lambda histograms: histograms.sketch,
    ),
    "Data": (
        lambda: hashgnn.read_graph(nx.path_graph(2), {0: ["red"], 1: ["blue"]}),
        lambda data: torch.tensor(sorted(data.feature_names)),
    ),
    "StoredSketch": (lambda: hashgnn.StoredSketch(X[:2]), lambda stored: stored.sketch),
    "error": (
        lambda: hashgnn.InputError("bad"),
        lambda error: torch.tensor(type(error) is hashgnn.InputError),
    ),
}


def used(predictor):
    predictor.recommend(0, 2)  # What it has worked out may be pickled with it.
    return predictor


def shop():
    data = HeteroData(user={"num_nodes": 24}, item={"x": X})
    data["user", "buys", "item"].update({"edge_index": EDGES, "edge_time": EDGES[0] * 3 % 11})
    data["user", "knows", "user"].update({"edge_index": EDGES[:, :9], "edge_time": NODES[:9]})
    return data


def scores(predictor):
    return predictor.score(EDGES[:, 30:36].flip(0))


def on_graph(model):
    return model(X, EDGES)


def live(method):
    return lambda: hashgnn.IncrementalSketch(getattr(hashgnn, method)(8), X, EDGES), updated


def first_rows(index):
    return index.query(X[:5] + 0.01 * NODES[:20], 2)[0]


def graphs_streamed(stream):
    stream.update(EDGES, EDGES[0] % 2, graph=EDGES[1] % 3)
    return stream.sketch


def stream_of_graphs():
    graphs_streamed(stream := hashgnn.StreamHash(64))
    return stream


def predictor_with_networks():
    """It takes 200 labels for the head to have networks."""
    rng = torch.Generator().manual_seed(0)
    x, edges = torch.randn(240, 3, generator=rng), torch.randint(240, (2, 900), generator=rng)
    return hashgnn.NodePredictor(16).fit(x, edges, (x[:, 0] * x[:, 1] > 0).long())


def predictor_of_busy_users():
    """With 15 or more items a user, a predictor has other features."""
    bought = (NODES[:, None] * torch.arange(1, 41) % 7 < 4).nonzero().t()
    return hashgnn.LinkPredictor(8, 2).fit(None, bought, num_nodes=(24, 40))


SECOND = FIRST | {
    "SpectralSketch": (lambda: hashgnn.SpectralSketch(8), on_graph),
    "FastRP": (lambda: hashgnn.FastRP(8), on_graph),
    "live NodeSig": live("NodeSig"),
    "live FastRP": live("FastRP"),
    "live NodeSketch": live("NodeSketch"),
    "live LoNeSampler": live("LoNeSampler"),
    "used LinkPredictor": (
        lambda: used(hashgnn.LinkPredictor(8, 2).fit(X, EDGES, edge_weight=EDGES[0] % 3 / 2)),
        scores,
    ),
    "LinkPredictor with relations": (
        lambda: used(hashgnn.LinkPredictor(8, 2).fit(shop(), edge_type="buys")),
        scores,
    ),
    "LinkSplit with times": (
        lambda: tasks.split_links(EDGES, num_nodes=(24, 24), edge_time=torch.arange(96)),
        lambda split: split.train.edge_index,
    ),
    "LSHIndex of floats": (lambda: hashgnn.LSHIndex().add(X), first_rows),
    "KMeansHash": (lambda: lsh.KMeansHash(2, 3).fit(X), lambda family: family(X)),
}
CASES = SECOND | {
    "HopSketch": (lambda: hashgnn.HopSketch(16, 2).fit(X, EDGES), on_graph),
    "NodePredictor": (
        lambda: hashgnn.NodePredictor(16).fit(X, EDGES, NODES % 3, NODES < 18),
        lambda predictor: predictor.predict_proba(),
    ),
    "NodePredictor with networks": (predictor_with_networks, lambda p: p.predict_proba()[:24]),
    "LinkPredictor of busy users": (predictor_of_busy_users, scores),
    "LSHIndex by inner product": (lambda: hashgnn.LSHIndex(metric="dot").add(X), first_rows),
    "FlyHash": (lambda: lsh.FlyHash(64), lambda family: family(X[:, :16])),
    "StreamHash": (stream_of_graphs, graphs_streamed),
}
RELEASES = {"v1": FIRST, "v2": SECOND, "0.2.0": CASES}


@functools.cache
def stored_by(release):
    return pickle.loads(gzip.decompress((FILES / f"{release}.pickles").read_bytes()))


@pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in RELEASES[release]]
)
def test_a_released_pickle_loads_and_gives_the_same(release, name):
    stored, expected = stored_by(release)[name]
    found = CASES[name][1](pickle.loads(stored))
    torch.testing.assert_close(found, torch.from_numpy(expected), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_a_fresh_pickle_loads_and_gives_the_same(name):
    make, use = CASES[name]
    made = make()
    assert torch.equal(use(pickle.loads(pickle.dumps(made))), use(made))
