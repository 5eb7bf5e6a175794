"""The time of one list, once the tables are built; and how good a folded-in source's list is.

python -m experiments.benchmarks.serving
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
import torch

import hashgnn
from experiments.common import data_folder, hardware, print_table

CALLS, K = 500, 20


def timed(ask: Callable[[int], Any], nodes: Any) -> tuple[list[float], list[Any]]:
    """The median and the 95th percentile in milliseconds, and the lists."""
    ask(int(nodes[0]))
    seconds, lists = [], []
    for node in nodes.tolist():
        start = time.perf_counter()
        lists.append(ask(node)[1].flatten().numpy())
        seconds.append(time.perf_counter() - start)
    return (1e3 * np.percentile(seconds, [50, 95])).tolist(), lists


def gowalla() -> list[list[Any]]:
    """Some users are left out of the fit, and come later with their whole history."""
    train, test = (
        scipy.sparse.csr_array(scipy.sparse.load_npz(data_folder() / f"bipartite/gowalla/{n}.npz"))
        for n in ("train", "test")
    )
    users = np.random.default_rng(0).choice(train.shape[0], CALLS, replace=False)
    edges = torch.from_numpy(np.stack(train.nonzero())).long()
    earlier = edges[:, ~torch.isin(edges[0], torch.from_numpy(users))]
    fitted = hashgnn.LinkPredictor().fit(None, earlier, num_nodes=train.shape)
    histories = np.split(train.indices, train.indptr[1:-1])
    folded = timed(lambda user: fitted.recommend_from(histories[user], K), users)
    fitted = fitted.with_graph(None, edges)
    rebuilt = timed(lambda user: fitted.recommend(user, K), users)
    rows = []
    for name, (times, lists) in (
        ("`recommend`", rebuilt),
        ("`recommend_from`, a new user", folded),
    ):
        found = [
            np.isin(test[[u]].indices, own).mean() for u, own in zip(users, lists, strict=True)
        ]
        rows.append([f"Gowalla, {name}", *times, f"{np.mean(found):.3f}"])
    return rows


def crawl() -> list[Any]:
    edges = torch.from_numpy(np.load(data_folder() / "large/cnr-2000.npz")["edge_index"])
    fitted = hashgnn.LinkPredictor().fit(None, edges)
    nodes = np.random.default_rng(0).choice(int(edges.max()), CALLS)
    return ["cnr-2000, `recommend`", *timed(lambda node: fitted.recommend(node, 10), nodes)[0], ""]


if __name__ == "__main__":
    print(hardware(), "\n")
    print_table(
        ["One list", "Median, ms", "95th percentile, ms", "Recall@20"], [*gowalla(), crawl()]
    )
