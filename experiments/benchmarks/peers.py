"""Other libraries on the same inputs. Each function prepares a call that is then timed."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hashgnn.io.datasets.collections import Collection


def graphembed(edge_index: Tensor, order: int, alpha: float) -> Callable[[], Any]:
    """It takes and writes only files, so its time includes both."""
    from graphembed_rs import graphembed_rs

    folder = tempfile.TemporaryDirectory()
    edges = Path(folder.name, "edges.tsv")
    np.savetxt(edges, edge_index[:, edge_index[0] < edge_index[1]].t(), "%d", "\t")
    return lambda: graphembed_rs.embed_sketching(
        str(edges), alpha, 128, order - 1, True, f"{folder.name}/out"
    )


def grakel(graphs: Collection, rounds: int) -> Callable[[], Any]:
    """The normalised Weisfeiler-Lehman subtree kernel."""
    from grakel.kernels import VertexHistogram, WeisfeilerLehman

    assert graphs.x is not None
    assert graphs.graph.batch is not None
    owners, listed = graphs.graph.batch.tolist(), [[{}, {}] for _ in range(graphs.size)]  # type: ignore[var-annotated]
    for node, label in enumerate(graphs.x[:, 0].tolist()):
        listed[owners[node]][0][node], listed[owners[node]][1][node] = [], label
    for u, v in graphs.graph.edge_index.t().tolist():
        listed[owners[u]][0][u].append(v)
    kernel = WeisfeilerLehman(n_iter=rounds, base_graph_kernel=VertexHistogram, normalize=True)
    return lambda: kernel.fit_transform(listed)


def datasketch_minhash(x: Tensor) -> Callable[[], Any]:
    from datasketch import MinHash

    rows = x.col_indices().split(x.crow_indices().diff().tolist())
    sets = [[str(column).encode() for column in row.tolist()] for row in rows]
    return lambda: MinHash.bulk(sets, num_perm=200)


def cleora(edge_index: Tensor, dim: int, num_nodes: int) -> Callable[[], Tensor]:
    """Three of its diffusion steps."""
    from pycleora import SparseMatrix

    lines = [f"{u} {v}" for u, v in edge_index[:, edge_index[0] < edge_index[1]].t().tolist()]

    def embed() -> Tensor:
        matrix = SparseMatrix.from_iterator(iter(lines), columns="complex::reflexive::node")
        h = matrix.initialize_deterministically(dim)
        for _ in range(3):
            h = matrix.left_markov_propagate(h)
            h /= np.linalg.norm(h, axis=1, keepdims=True)
        z = torch.zeros(num_nodes, dim)
        z[list(map(int, matrix.entity_ids))] = torch.from_numpy(h)
        return z

    return embed


def gcn_forward(x: Tensor, edge_index: Tensor) -> Callable[[], Tensor]:
    """One pass through an untrained GCN of four layers and 200 columns."""
    from torch_geometric.nn.models import GCN

    torch.manual_seed(0)
    model, dense = GCN(x.size(1), 200, 4).eval(), x.to_dense()
    return torch.no_grad()(lambda: model(dense, edge_index))
