"""Recall@10 of each user's next item on Amazon Beauty, among all items.

python -m experiments.quality.next_item [valid]

The data has each user's order but no clock, so two clocks are made up. With `valid`, every user's
last item is dropped first, which gives the split that settings are chosen on.
"""

import sys
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
import torch

import hashgnn
from experiments.common import data_folder, print_table
from hashgnn.tasks import LinkSplit, split_links

K = 10


def splits(valid: bool) -> dict[str, LinkSplit]:
    found = np.load(data_folder() / "sequences/beauty.npz")
    users, items, places = (found[name].astype(np.int64) for name in ("user", "item", "pos"))
    kept = places < np.bincount(users)[users] - valid
    users, items, places = users[kept], items[kept], places[kept]
    rng, counts = np.random.default_rng(0), (int(users.max()) + 1, int(items.max()) + 1)
    clocks = {
        "users take turns": 1000 * rng.permutation(counts[0])[users] + places,
        "one common span": (places + 1) / np.bincount(users)[users],
    }
    edges = torch.from_numpy(np.stack([users, items]))
    return {
        name: split_links(edges, num_nodes=counts, edge_time=times, valid=0, per_source=1)
        for name, times in clocks.items()
    }


def predictor(split: LinkSplit, users: Any, timed: bool = True) -> Any:
    train: Any = split.train
    times = train.edge_time if timed else None
    fitted = hashgnn.LinkPredictor().fit(
        None, train.edge_index, num_nodes=train.num_nodes, edge_time=times
    )
    return fitted.recommend(users, K)[1].numpy()


def walk(split: LinkSplit, users: Any) -> Any:
    """Count steps between a user's items, and take one such step from the user's latest ones."""
    train: Any = split.train
    shape, (u, v) = train.num_nodes, train.edge_index.numpy()
    u, v = np.sort(u), v[u.argsort(kind="stable")]
    steps = scipy.sparse.csr_array((shape[1],) * 2)
    for gap in range(1, 11):
        same = u[gap:] == u[:-gap]
        weights = np.full(same.sum(), 0.75 ** (gap - 1))
        steps += scipy.sparse.csr_array((weights, (v[:-gap][same], v[gap:][same])), steps.shape)
    steps += 0.5 * steps.T
    steps = (
        steps * (steps.sum(1)[:, None] + 1e-9) ** -0.5 * (steps.sum(0) + 1e-9) ** -0.25
    ).tocsr()
    back = np.searchsorted(u, u, side="right") - 1 - np.arange(len(u))
    latest, lists = scipy.sparse.csr_array((0.6**back, (u, v)), shape), []
    for block in np.array_split(users, 32):
        scores = (latest[block] @ steps).toarray()
        scores[latest[block].nonzero()] = -1
        lists.append(np.argpartition(-scores, K)[:, :K])
    return np.concatenate(lists)


def main() -> None:
    both, rows = splits(sys.argv[1:] == ["valid"]), []
    jobs: list[Any] = [
        (f"`LinkPredictor`, {name}", predictor, split) for name, split in both.items()
    ]
    jobs.append(("`LinkPredictor` without times", partial(predictor, timed=False), jobs[0][2]))
    jobs.append(("the walk, in SciPy", walk, jobs[0][2]))
    for name, method, split in jobs:
        users, truth = split.test.positive.numpy()
        recall = (method(split, users) == truth[:, None]).any(1).mean()
        rows.append([name, f"{recall:.3f}"])
    print_table(["Beauty", "Recall@10"], rows)


if __name__ == "__main__":
    main()
