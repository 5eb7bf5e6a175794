"""Users pickle models, transforms and pipelines, and a pickle names the module of each class.

tests/files/v1.pickles holds `{name: (pickled object, its result)}` for `CASES`, as the first
release wrote them.
"""

import gzip
import pickle
from pathlib import Path

import networkx as nx
import pytest
import torch
from sklearn.pipeline import make_pipeline
from torch_geometric.data import Data

import hashgnn
from hashgnn import lsh, pyg, structured, tasks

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
CASES = {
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


@pytest.fixture(scope="module")
def released():
    return pickle.loads(
        gzip.decompress((Path(__file__).parents[1] / "files/v1.pickles").read_bytes())
    )


@pytest.mark.parametrize("name", CASES)
def test_a_released_pickle_loads_and_gives_the_same(released, name):
    stored, expected = released[name]
    found = CASES[name][1](pickle.loads(stored))
    torch.testing.assert_close(found, torch.from_numpy(expected), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("name", CASES)
def test_a_fresh_pickle_loads_and_gives_the_same(name):
    make, use = CASES[name]
    made = make()
    assert torch.equal(use(pickle.loads(pickle.dumps(made))), use(made))
