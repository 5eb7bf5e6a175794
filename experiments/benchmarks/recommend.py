"""Recall@20 against the seconds to fit and to list 20 items for every user, on Gowalla.

python -m experiments.benchmarks.recommend [valid]

The dense core is the 6,000 busiest users and 3,000 busiest places. With `valid`, the test visits
are dropped and a fifth of the training visits stand in for them; settings are chosen on that.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import torch
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

import hashgnn
from experiments.common import data_folder, hardware, print_table

K, CORE = 20, (6000, 3000)
EASE_ITEMS, EASE_PENALTY = 20_000, 100.0  # It inverts a matrix of items x items.


def splits(valid: bool) -> dict[str, tuple[csr_array, csr_array]]:
    train, test = (
        csr_array(
            scipy.sparse.load_npz(data_folder() / f"bipartite/gowalla/{name}.npz"), dtype="f4"
        )
        for name in ("train", "test")
    )
    users, items = (np.argsort(-train.sum(1 - i), kind="stable")[:n] for i, n in enumerate(CORE))
    if valid:
        hidden = np.random.default_rng(0).random(train.nnz) < 0.2
        (u, v), ones = train.nonzero(), np.ones(train.nnz, "f4")
        train, test = (csr_array((ones[m], (u[m], v[m])), train.shape) for m in (~hidden, hidden))
    core = train[users][:, items], test[users][:, items]
    return {"Gowalla": (train, test), "its dense core": core}


def predictor(train: csr_array) -> Any:
    edges = torch.from_numpy(np.stack(train.nonzero()))
    fitted = hashgnn.LinkPredictor().fit(None, edges, num_nodes=train.shape)
    return fitted.recommend(None, K)[1].numpy()


def fit_als(train: csr_array) -> Any:
    from implicit.cpu.als import AlternatingLeastSquares

    with threadpool_limits(1, "blas"):  # As implicit asks; its own threads use the cores.
        model = AlternatingLeastSquares(64, 50, 5, iterations=10, random_state=0)
        model.fit(scipy.sparse.csr_matrix(train), show_progress=False)
    return model


def als(train: csr_array) -> Any:
    model, users = fit_als(train), np.arange(train.shape[0])
    with threadpool_limits(1, "blas"):
        return model.recommend(users, scipy.sparse.csr_matrix(train), K)[0]


def ease(train: csr_array) -> Any:
    gram = torch.from_numpy((train.T @ train).toarray())
    gram.diagonal().add_(EASE_PENALTY)
    inverse = torch.cholesky_inverse(torch.linalg.cholesky(gram))
    weights = (-inverse / inverse.diagonal()).contiguous().numpy()
    return best_unseen(train, lambda rows: rows @ weights)


def walk(train: csr_array) -> Any:
    """Three steps, each divided by the roots of the degrees at both of its ends."""
    steps = (train / np.sqrt(train.sum(1)[:, None] + 1e-9) / np.sqrt(train.sum(0) + 1e-9)).tocsr()
    between_items = (steps.T @ steps).tocsr().astype("f4")
    return best_unseen(train, lambda rows: (rows @ between_items).toarray())


def best_unseen(train: csr_array, scores_of: Callable[[csr_array], Any]) -> Any:
    lists = []
    for start in range(0, train.shape[0], 1024):
        rows = train[start : start + 1024]
        scores = scores_of(rows)
        scores[rows.nonzero()] = -np.inf
        lists.append(torch.from_numpy(scores).topk(K).indices.numpy())
    return np.concatenate(lists)


def recall(lists: Any, test: csr_array) -> float:
    """The mean over the users who have test items."""
    users = np.repeat(np.arange(len(lists)), K)
    hits = (test[users, lists.clip(0).flatten()].reshape(lists.shape) * (lists >= 0)).sum(1)
    counts = test.sum(1)
    return float((hits / counts.clip(1))[counts > 0].mean())


def main() -> None:
    methods = {"`LinkPredictor`": predictor, "ALS": als, "EASE": ease, "the walk": walk}
    graphs, rows = splits(sys.argv[1:] == ["valid"]), []
    predictor(graphs["its dense core"][0][:300])  # Loads the kernels.
    for graph, (train, test) in graphs.items():
        for name, method in methods.items():
            if method is not ease or train.shape[1] <= EASE_ITEMS:
                start = time.perf_counter()
                lists = method(train)
                rows.append([graph, name, time.perf_counter() - start, recall(lists, test)])
    print(hardware(), "\n")
    print_table(["Graph", "Method", "Seconds", "Recall@20"], rows)


if __name__ == "__main__":
    main()
