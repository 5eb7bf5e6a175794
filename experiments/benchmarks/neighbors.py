"""Searching real sketches, beside exact search and faiss.

python -m experiments.benchmarks.neighbors [PART ...]
"""

import functools
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

import hashgnn
from experiments.common import data_folder, hardware, measure, print_table
from hashgnn.search.knn.plans import without_self

K, CHECKED = 10, 2048
METHODS = {"SpectralSketch": 0.8, "HashGNN": 0.1, "NodeSig": 0.65}  # With an index's threshold.


@functools.cache
def sketch(graph: str, method: str) -> Tensor:
    folder = data_folder()
    if graph == "cnr-2000":
        edges = torch.from_numpy(np.load(folder / "large/cnr-2000.npz")["edge_index"]).long()
    elif graph == "Gowalla":
        visits = scipy.sparse.load_npz(folder / "bipartite/gowalla/train.npz")
        edges = torch.from_numpy(np.stack(visits.nonzero())) + torch.tensor(
            [[0], [visits.shape[0]]]
        )
    else:
        edges = hashgnn.read_graph(folder / "csv" / graph / "edges.csv").edge_index
    return getattr(hashgnn, method)()(None, torch.cat([edges, edges.flip(0)], dim=1))


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(), time.perf_counter() - start


class Truth:
    """Exact search for some rows, and its time scaled up to all."""

    def __init__(self, z: Tensor) -> None:
        self.rows = torch.randperm(len(z), generator=torch.Generator().manual_seed(7))[:CHECKED]
        hashgnn.knn_graph(z[:15_000])  # Compiles.
        found, seconds = timed(partial(hashgnn.topk, z, z[self.rows], K + 1))
        self.least = without_self(self.rows, *found)[0][:, -1:] - 1e-6
        self.seconds = seconds * len(z) / CHECKED

    def recall(self, scores: Tensor) -> str:
        return f"{(scores >= self.least).float().mean():.3f}"


def peers() -> None:
    import faiss

    z, rows = sketch("cnr-2000", "SpectralSketch"), []
    threads, vectors = torch.get_num_threads(), z.numpy()
    torch.set_num_threads(1)
    faiss.omp_set_num_threads(1)
    truth = Truth(z)
    found, seconds = timed(partial(hashgnn.knn_graph, z, K))
    rows.append(["knn_graph", seconds, truth.recall(found[0][truth.rows])])
    hnsw = faiss.IndexHNSWFlat(z.size(1), 32, faiss.METRIC_INNER_PRODUCT)
    lists = faiss.index_factory(z.size(1), "IVF1024,Flat", faiss.METRIC_INNER_PRODUCT)
    for name, index in {"faiss HNSW32": hnsw, "faiss IVF1024": lists}.items():
        steps = partial(index.train, vectors), partial(index.add, vectors)
        building = sum(timed(step)[1] for step in steps)
        found, seconds = timed(partial(index.search, vectors, K + 1))
        scores = without_self(truth.rows, *(torch.from_numpy(part)[truth.rows] for part in found))[
            0
        ]
        rows.append([name, building + seconds, truth.recall(scores)])
    print_table(["cnr-2000, one thread", "seconds", "recall"], rows)

    flat, rows = faiss.IndexFlatIP(z.size(1)), []
    flat.add(vectors)
    for count in (1, 16, 2048):
        calls = partial(hashgnn.topk, z, z[:count], K), partial(flat.search, vectors[:count], K)
        rows.append([count, *(measure(call, 3).median for call in calls)])
    print_table(["queries, one thread", "topk, s", "faiss flat, s"], rows)
    torch.set_num_threads(threads)


def lists() -> None:
    rows = []
    for graph in ("github", "Gowalla", "cnr-2000"):
        for method in METHODS:
            truth = Truth(z := sketch(graph, method))
            found, seconds = timed(partial(hashgnn.knn_graph, z, K))
            lead, recall = f"{truth.seconds / seconds:.1f}x", truth.recall(found[0][truth.rows])
            rows.append([graph, len(z), method, round(truth.seconds), seconds, lead, recall])
    print_table(["Graph", "Nodes", "Sketch", "Exact, s", "knn_graph, s", "Lead", "Recall"], rows)


def index() -> None:
    rows = []
    for method, threshold in METHODS.items():
        truth, built = Truth(z := sketch("cnr-2000", method)), hashgnn.LSHIndex(threshold)
        building = timed(partial(built.add, z))[1] + timed(partial(built.query, z[:1]))[1]
        found, seconds = timed(partial(built.query, z[truth.rows], K + 1))
        each = 1e3 * seconds / CHECKED, 1e3 * truth.seconds / len(z)
        recall = truth.recall(without_self(truth.rows, *found)[0])
        rows.append([method, threshold, building, *each, recall])
    print_table(["cnr-2000", "threshold", "Build, s", "Query, ms", "Exact, ms", "Recall"], rows)


if __name__ == "__main__":
    print(hardware())
    parts = {part.__name__: part for part in (peers, lists, index)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
