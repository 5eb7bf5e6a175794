"""Small made-up graphs whose labels follow a known rule."""

import torch
from torch_geometric.utils import scatter, to_undirected

import hashgnn


def rng(seed=0):
    return torch.Generator().manual_seed(seed)


def random_edges(n, e, seed=0):
    return torch.randint(n, (2, e), generator=rng(seed))


def assortative(y, e, share, seed=0):
    """Directed edges, `share` of which are made to join two nodes of one class."""
    edges = random_edges(len(y), 12 * e, seed)
    alike = edges[:, y[edges[0]] == y[edges[1]]][:, : int(share * e)]
    return torch.cat([alike, edges[:, len(edges[0]) - (e - alike.size(1)) :]], 1)


def measured(n=1500, columns=4):
    """Measurements, edges, and each node's mean of its neighbours' measurements."""
    x, edges = torch.randn(n, columns, generator=rng()), to_undirected(random_edges(n, 3 * n))
    return x, edges, scatter(x[edges[0]], edges[1], 0, n, "mean")


def small(*graph, **options):
    return hashgnn.NodePredictor(32).fit(*graph, **options)


def accuracy(predictor, y, nodes):
    return float((predictor.predict(nodes) == y[nodes]).float().mean())
