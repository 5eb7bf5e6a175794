"""`HopSketch` beside `SpectralSketch` and a hand-made baseline; then new nodes, memory, relations.

python -m experiments.quality.hop_sketch
"""

from functools import partial
from typing import Any

import numpy as np
import torch
from sklearn.linear_model import LogisticRegression
from torch_geometric.data import Data

import hashgnn
from experiments.common import hardware, measure, print_table
from experiments.quality.role_data import CHOSEN_ON, HELD_OUT, Task, neighbour_means

SEEDS = 3


def compare(task: Task) -> list[str]:
    """Test scores as means over seeds and splits, and then seconds."""
    methods = hashgnn.HopSketch, hashgnn.SpectralSketch
    scores: list[Any] = [
        np.mean([task.classify(task.rows(method(seed=seed)(task.data))) for seed in range(SEEDS)])
        for method in methods
    ]
    scores.append(task.classify(neighbour_means(task)))
    seconds = [measure(partial(method(), task.data), 5).median for method in methods]
    return [*(f"{score:.3f}" for score in scores), *(f"{s:.2f}" for s in seconds)]


def new_nodes(task: Task, seed: int) -> list[float]:
    """A fifth of the nodes arrive later. The accuracy on them of three ways to cope."""
    order = torch.randperm(len(task.y), generator=torch.Generator().manual_seed(seed))
    old, new = order.tensor_split([len(order) * 4 // 5])
    x = task.data.get("x")
    after = Data(x if x is None else x.to_dense(), task.data.edge_index, num_nodes=len(order))
    after.n_id = torch.arange(len(order))
    before, whole = after.subgraph(old), Data(after.x, after.edge_index, num_nodes=len(order))

    def accuracy(trained_on: Any, z: Any) -> float:
        model = LogisticRegression(C=10, max_iter=1000).fit(trained_on, task.y[old])
        return model.score(z[new], task.y[new])

    fitted, fresh = hashgnn.HopSketch(seed=seed).fit(before), hashgnn.HopSketch(seed=seed)(whole)
    z = fitted(before)
    aligned = hashgnn.align(fresh, z, old)
    return [accuracy(z, fitted(after)), accuracy(z, aligned), accuracy(fresh[old], fresh)]


def costs() -> list[list[Any]]:
    """On 200,000 nodes and 4 million directed edges, with 32 measurements or none."""
    torch.manual_seed(0)
    x, edges = torch.randn(200_000, 32), torch.randint(200_000, (2, 4_000_000))
    rows: list[list[Any]] = []
    for features, relations in ((x, 0), (x, 4), (x, 400), (None, 0), (None, 400)):
        types = torch.randint(relations, edges.shape[1:]) if relations else None
        took = measure(partial(hashgnn.HopSketch(), features, edges, edge_type=types), 1)
        name = "none" if features is None else "32"
        rows.append([name, max(1, relations), took.median, took.peak * 2**20 / (len(x) * 1024)])
    return rows


def main() -> None:
    print(hardware(), "\n")
    header = ["HopSketch", "SpectralSketch", "means by hand", "HopSketch, s", "SpectralSketch, s"]
    for title, tasks in (("Chosen on", CHOSEN_ON), ("Held out", HELD_OUT)):
        print_table([title, *header], [[name, *compare(load())] for name, load in tasks.items()])
    later = {"Photo": CHOSEN_ON["Photo"](), "facebook": HELD_OUT["facebook"]()}
    print_table(
        ["New nodes", "fitted model", "embedded anew and aligned", "all trained anew"],
        [
            [name, *np.mean([new_nodes(task, s) for s in range(SEEDS)], 0)]
            for name, task in later.items()
        ],
    )
    print_table(["Features", "Relations", "Seconds", "Peak memory over the result's"], costs())


if __name__ == "__main__":
    main()
