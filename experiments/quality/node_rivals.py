"""What a user would reach for instead of our node embeddings."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import torch
from sklearn.preprocessing import normalize
from torch import Tensor
from torch.nn import functional

from experiments.quality.node_data import Labelled, Split
from hashgnn.inputs.features import from_scipy

Call = Callable[[], Any]


def scipy_fastrp(graph: Labelled) -> Call:
    def embed() -> Any:
        rng, start = np.random.default_rng(0), graph.features
        height = (graph.adjacency if start is None else start).shape[1]
        h = np.array([1, -1, 0, 0, 0, 0], np.float32)[rng.integers(6, size=(height, 256))]
        layers = [h if start is None else start @ h]
        for _ in range(3):
            layers.append(normalize(graph.adjacency @ layers[-1]))
        return layers[2] + layers[3]

    return embed


def _convolution(graph: Labelled) -> Any:
    looped = graph.adjacency + scipy.sparse.eye_array(graph.adjacency.shape[0], dtype=np.float32)
    scale = scipy.sparse.diags_array(looped.sum(1) ** -0.5)
    return scale @ looped @ scale


def sgc(graph: Labelled) -> Call:
    """Two convolutions of the features. Its vectors are as wide as they are."""

    def embed() -> Any:
        step = _convolution(graph)
        return step @ (step @ normalize(graph.features, "l1").toarray())

    return embed


def node2vec(graph: Labelled) -> Call:
    """fastnode2vec, with ten walks of 40 steps from each node, a window of 10, and p = q = 1."""
    from fastnode2vec import Graph, Node2Vec

    edges = list(
        zip(*map(np.ndarray.tolist, scipy.sparse.triu(graph.adjacency).nonzero()), strict=True)
    )

    def embed(edges: Any = edges) -> Any:
        walks = Graph(edges, directed=False, weighted=False, verbose=False)
        model = Node2Vec(walks, 256, 40, 10, workers=torch.get_num_threads(), seed=0)
        model.train(epochs=10, verbose=False)
        z = np.zeros((graph.adjacency.shape[0], 256), np.float32)
        z[list(model.wv.index_to_key)] = model.wv.vectors
        return z

    embed(edges[:9])  # Compiles its walks.
    return embed


class _Product(torch.autograd.Function):
    """A sparse matrix times a dense one. Torch's own would transpose the matrix at every step."""

    @staticmethod
    def forward(context: Any, matrices: tuple[Tensor, Tensor], dense: Tensor) -> Tensor:
        context.transposed = matrices[1]
        return matrices[0] @ dense

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[None, Tensor]:
        return None, context.transposed @ gradients[0]


def _times(matrix: Any) -> Callable[[Tensor], Tensor]:
    return partial(_Product.apply, (from_scipy(matrix), from_scipy(matrix.T)))


def train_gcn(graph: Labelled, split: Split) -> tuple[float, float]:
    """The test score at the best of 200 epochs on validation nodes, and the seconds of training.

    It has two layers and 64 hidden units. Without features, it learns a vector for each node.
    """
    torch.manual_seed(0)
    step, truth = _times(_convolution(graph)), torch.from_numpy(graph.classes)
    x = None if graph.features is None else _times(normalize(graph.features))
    classes = truth.size(1) if truth.dim() == 2 else int(truth.max()) + 1
    height = (graph.adjacency if x is None else graph.features).shape[1]
    first = torch.nn.init.xavier_uniform_(torch.empty(height, 64))
    second = torch.nn.Linear(64, classes)
    weights = [first.requires_grad_(), *second.parameters()]
    optimizer = torch.optim.Adam(weights, 0.01, weight_decay=5e-4 * (x is not None))

    def logits(training: bool) -> Tensor:
        h = step(first if x is None else x(first)).relu()
        return second(step(functional.dropout(h, 0.5, training)))

    seconds, history = 0.0, []
    for _ in range(200):
        start = time.perf_counter()
        optimizer.zero_grad()
        found, wanted = logits(True)[split.train], truth[split.train]
        if truth.dim() == 2:
            functional.binary_cross_entropy_with_logits(found, wanted.float()).backward()
        else:
            functional.cross_entropy(found, wanted.long()).backward()
        optimizer.step()
        seconds += time.perf_counter() - start
        with torch.no_grad():
            scores = logits(False).numpy()
        history.append([graph.measure(scores[rows], rows) for rows in (split.valid, split.test)])
    return max(history, key=lambda pair: pair[0])[1], seconds
