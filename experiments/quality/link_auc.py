"""Link AUC from sketch similarity, beside the authors' programs.

python -m experiments.quality.link_auc
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

import hashgnn
from experiments.common import load_mat, print_table
from hashgnn.core.hashing import generator
from hashgnn.tasks import link_metrics
from hashgnn.tasks.sampling import sample_non_edges

GRAPHS = ("twitter", "facebook", "blog", "flickr")
# For each graph, the number of layers and a single run of the authors' program.
REFERENCE: dict[Any, list[tuple[int, float | None]]] = {
    hashgnn.HashGNN: [(3, 0.988), (3, 0.984), (4, 0.717), (1, 0.865)],
    hashgnn.MPSketch: [(2, 0.986), (2, 0.980), (2, None), (2, None)],
    hashgnn.NetHash: [(1, 0.913), (1, 0.968), (1, 0.720), (1, 0.853)],
    hashgnn.NodeSig: [(3, 0.992), (3, 0.993), (3, 0.881), (3, 0.922)],
    hashgnn.LoNeSampler: [(2, None)] * 4,
}


def held_out(graph: str, seed: int) -> tuple[Tensor, Tensor]:
    """The authors' held-out edges, and as many random non-edges."""
    train, test = (
        load_mat(f"attributed/{graph}_0.8.mat", part)[1] for part in ("trainGraph", "testGraph")
    )
    positive, known = test[:, test[0] < test[1]], torch.cat([train, test], dim=1).numpy()
    negative = sample_non_edges(
        known, int(known.max()) + 1, positive.size(1), generator(seed, "negatives")
    )
    return positive, torch.from_numpy(negative)


def auc(z: Tensor, links: tuple[Tensor, Tensor]) -> float:
    return link_metrics(*(hashgnn.link_similarity(z, pairs) for pairs in links))["auc"]


def main() -> None:
    rows: dict[Any, list[str]] = {method: [method.__name__] for method in REFERENCE}
    for column, graph in enumerate(GRAPHS):
        x, edge_index = load_mat(f"attributed/{graph}_0.8.mat", "trainGraph")
        links = [held_out(graph, seed) for seed in range(5)]
        for method, settings in REFERENCE.items():
            layers, theirs = settings[column]
            ours = np.mean(
                [auc(method(num_layers=layers, seed=s)(x, edge_index), links[s]) for s in range(5)]
            )
            missed = " MISSED" if theirs and ours < theirs - 0.015 else ""
            rows[method].append(
                f"{ours:.3f} / {f'{theirs:.3f}' if theirs else 'n/a'} ({layers}){missed}"
            )
    print_table(["ours / authors' (layers)", *GRAPHS], list(rows.values()))


if __name__ == "__main__":
    main()
