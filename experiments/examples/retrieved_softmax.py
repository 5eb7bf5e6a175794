"""Train PyG's LightGCN on Gowalla with a softmax over the items that an `LSHIndex` retrieves.

python -m experiments.examples.retrieved_softmax [valid]

The loss is the cross-entropy of a user's places against a partition function. The full softmax sums
it over all items. Uniform negatives estimate it from a sample. The third way sums it exactly over
the items of largest inner product, and estimates only the rest from the sample. With `valid`, a
fifth of the training visits stand in for the test visits.
"""

import math
import sys
import time

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor
from torch_geometric.nn import LightGCN
from torch_geometric.nn.conv.gcn_conv import gcn_norm
from torch_geometric.utils import to_torch_csr_tensor, to_undirected

import hashgnn
from experiments.benchmarks.recommend import K, best_unseen, recall, splits
from experiments.common import hardware, print_table

LOSSES = "full softmax", "uniform negatives", "retrieved items"
BATCH, SAMPLED, RETRIEVED = 2048, 256, 64


def log_partition(users: Tensor, items: Tensor, loss: str) -> Tensor:
    """The log of the sum of `exp(user . item)` over all items, or its estimate, for each user."""
    if loss == "full softmax":
        return (users @ items.t()).logsumexp(1)
    drawn = torch.randint(len(items), (SAMPLED + RETRIEVED * (loss == "uniform negatives"),))
    logits = users @ items[drawn].t() + math.log(len(items) / len(drawn))  # The logQ correction.
    if loss == "uniform negatives":
        return logits.logsumexp(1)
    best = hashgnn.LSHIndex(metric="dot").add(items).query(users, RETRIEVED)[1]  # -1 for none.
    exact = (torch.embedding(items, best.clamp(min=0)) * users[:, None]).sum(2)
    twice = (drawn[None, :, None] == best[:, None]).any(2)
    parts = exact.masked_fill(best < 0, -math.inf), logits.masked_fill(twice, -math.inf)
    return torch.cat(parts, 1).logsumexp(1)


def run(train: csr_array, test: csr_array, loss: str, epochs: int = 8) -> float:
    """Recall@20 on `test`, where both are matrices of users by items."""
    torch.manual_seed(0)
    sizes = [*train.shape]
    visits = torch.from_numpy(np.stack(train.nonzero())).long() + torch.tensor([[0], [sizes[0]]])
    edges, weights = gcn_norm(to_undirected(visits), num_nodes=sum(sizes), add_self_loops=False)
    adjacency = to_torch_csr_tensor(edges, weights, sum(sizes))
    model = LightGCN(sum(sizes), 64, num_layers=1, normalize=False)
    optimizer = torch.optim.Adam(model.parameters(), lr=0.05)
    for _ in range(epochs):
        for batch in torch.randperm(sizes[0]).split(BATCH):
            users, items = model.get_embedding(adjacency).split(sizes)
            users, (rows, places) = users[batch], map(torch.tensor, train[batch.numpy()].nonzero())
            liked = (users[rows] * items[places]).sum(1)
            optimizer.zero_grad()
            # With the place itself in the sum, a poor estimate cannot drive the loss below 0.
            (log_partition(users, items, loss)[rows].logaddexp(liked) - liked).mean().backward()
            optimizer.step()
    users, items = model.get_embedding(adjacency).detach().split(sizes)
    blocks = iter(users.split(1024))
    return recall(best_unseen(train, lambda _: (next(blocks) @ items.t()).numpy()), test)


def main() -> None:
    (train, test), rows = splits(sys.argv[1:] == ["valid"])["Gowalla"], []
    for loss in LOSSES:
        start = time.perf_counter()
        rows.append([loss, run(train, test, loss), time.perf_counter() - start])
    print(hardware(), "\n")
    print_table(["Loss", f"Recall@{K}", "Seconds"], rows)


if __name__ == "__main__":
    main()
