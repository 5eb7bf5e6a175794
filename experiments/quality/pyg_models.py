"""Which sketches help which PyG models: `python -m experiments.quality.pyg_models`.

Each figure is the test score at the epoch of best validation score, as a mean over seeds.
"""

import statistics
import sys
from collections.abc import Callable
from typing import Any

import torch
import torch_geometric.transforms as T
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, normalize
from torch_geometric.data import Batch, Data
from torch_geometric.nn import global_add_pool
from torch_geometric.nn.models import GCN, GIN, MLP

import hashgnn
from experiments.common import data_folder, print_table
from hashgnn.io.datasets.pyg_sets import open_dataset
from hashgnn.pyg import AddLinkFeatures
from hashgnn.tasks import link_metrics


def fitted(
    modules: list[nn.Module],
    loss: Callable[[], Tensor],
    scores: Callable[[], tuple[float, float]],
    epochs: int,
    rate: float = 0.01,
) -> float:
    whole, history = nn.ModuleList(modules), []
    optimizer = torch.optim.Adam(whole.parameters(), rate, weight_decay=5e-4)
    for epoch in range(epochs):
        whole.train()
        optimizer.zero_grad()
        loss().backward()
        optimizer.step()
        if epoch % 5 == 4:
            with torch.no_grad():
                whole.eval()
                history.append(scores())
    return max(history, key=lambda pair: pair[0])[1]


def accuracies(logits: Tensor, y: Tensor, valid: Tensor, test: Tensor) -> tuple[float, float]:
    right = (logits.argmax(1) == y).float()
    return float(right[valid].mean()), float(right[test].mean())


def nodes(data: Any, choice: str, seed: int) -> float:
    kind, inputs = choice.split(" on ")
    x, encoder = data.x, hashgnn.SketchEncoder(64, data.num_features)
    if "SpectralSketch" in inputs:
        z = hashgnn.SpectralSketch(seed=seed)(data)
        x = torch.cat([x, z], 1) if inputs.startswith("x") else z
    ids = hashgnn.HashGNN(64, seed=seed)(data) if "HashGNN" in inputs else None
    sizes = x.size(1) + 64 * (ids is not None), 32, int(data.y.max()) + 1
    net = (
        GCN(*sizes[:2], 2, sizes[2], dropout=0.5)
        if kind == "GCN"
        else MLP([*sizes], dropout=0.5, norm=None)
    )

    def logits() -> Tensor:
        h = x if ids is None else torch.cat([x, encoder(ids)], 1)
        return net(h, data.edge_index) if kind == "GCN" else net(h)

    return fitted(
        [net, encoder],
        lambda: cross_entropy(logits()[data.train_mask], data.y[data.train_mask]),
        lambda: accuracies(logits(), data.y, data.val_mask, data.test_mask),
        100,
    )


def links(data: Any, choice: str, seed: int) -> float:
    split = T.RandomLinkSplit(0.05, 0.1, is_undirected=True, disjoint_train_ratio=0.3)
    train, valid, test = parts = AddLinkFeatures()(split(Data(data.x, data.edge_index)))
    for part in parts:
        columns = [part.link_features.log1p() * ("counts" in choice)]
        z = hashgnn.SpectralSketch(seed=seed)(part) if "cosine" in choice else part.x[:, :1] * 0
        part.pairs = torch.cat(
            [*columns, 10 * hashgnn.link_similarity(z, part.edge_label_index)[:, None]], 1
        )
    gcn, head = GCN(data.num_features, 64, 2, 64), MLP([9, 32, 1], norm=None)

    def logits(part: Any) -> Tensor:
        h, (u, v) = gcn(part.x, part.edge_index), part.edge_label_index
        return (h[u] * h[v]).sum(1) * ("GCN" in choice) + head(part.pairs)[:, 0]

    def auc(part: Any) -> float:
        scores = logits(part)
        return link_metrics(scores[part.edge_label == 1], scores[part.edge_label == 0])["auc"]

    return fitted(
        [gcn, head],
        lambda: binary_cross_entropy_with_logits(logits(train), train.edge_label),
        lambda: (auc(valid), auc(test)),
        60,
    )


def graphs(data: Any, choice: str, seed: int) -> float:
    order = torch.randperm(data.num_graphs)
    test, valid, train = order.tensor_split([len(order) // 5, 2 * len(order) // 5])
    z = normalize(hashgnn.to_dense(hashgnn.KATH(seed=seed)(data), 1024)) * 10 * ("KATH" in choice)
    gin, out, linear = (
        GIN(data.num_features, 32, 3, norm="batch_norm"),
        nn.Linear(32, 2),
        nn.Linear(1024, 2),
    )

    def logits() -> Tensor:
        if "GIN" not in choice:
            return linear(z)
        return out(global_add_pool(gin(data.x, data.edge_index), data.batch) / 10) + linear(z)

    return fitted(
        [gin, out, linear],
        lambda: cross_entropy(logits()[train], data.y[train]),
        lambda: accuracies(logits(), data.y, valid, test),
        60,
    )


CHOICES = {
    nodes: (
        "GCN on x",
        "GCN on x and HashGNN through SketchEncoder",
        "GCN on x and SpectralSketch",
        "GCN on SpectralSketch",
        "MLP on SpectralSketch",
    ),
    links: ("GCN", "GCN and counts", "GCN, counts and cosine", "counts and cosine"),
    graphs: ("GIN", "GIN and KATH", "Linear on KATH"),
}


def main() -> None:
    folder = data_folder()
    cited = {
        n: open_dataset("Planetoid", n, str(folder / "planetoid"))[0] for n in ("Cora", "CiteSeer")
    }
    collections = {
        name: Batch.from_data_list([*open_dataset("TUDataset", name, str(folder / "tu"))])
        for name in ("MUTAG", "PTC_MR", "BZR")
    }
    for task, sets, seeds in ((nodes, cited, 3), (links, cited, 3), (graphs, collections, 5)):

        def score(data: Any, choice: str, seed: int, task: Any = task) -> float:
            torch.manual_seed(seed)
            return task(data, choice, seed)

        if task.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            rows = [
                [
                    c,
                    *(
                        f"{statistics.fmean(score(d, c, s) for s in range(seeds)):.3f}"
                        for d in sets.values()
                    ),
                ]
                for c in CHOICES[task]
            ]
            print_table([task.__name__, *sets], rows)


if __name__ == "__main__":
    main()
