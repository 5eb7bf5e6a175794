"""An ordinary PyG link predictor on Cora, with and without sketches.

python -m experiments.examples.gcn_with_sketches
"""

import statistics

import torch
import torch_geometric.transforms as T
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.nn.models import GCN, MLP

import hashgnn
from experiments.common import data_folder
from hashgnn.pyg import AddLinkFeatures, AddSketch
from hashgnn.tasks import link_metrics


class Net(torch.nn.Module):
    def __init__(self, in_channels: int, sketches: bool) -> None:
        super().__init__()
        self.sketches = sketches
        self.gcn = GCN(in_channels, 128, 2, 64)
        self.pairs = MLP([9, 32, 1], norm=None)

    def forward(self, data: Data) -> Tensor:
        h, (u, v) = self.gcn(data.x, data.edge_index), data.edge_label_index
        if not self.sketches:
            return (h[u] * h[v]).sum(1)
        cosine = hashgnn.link_similarity(data.sketch, data.edge_label_index)
        features = torch.cat([data.link_features.log1p(), 10 * cosine[:, None]], dim=1)
        return (h[u] * h[v]).sum(1) + self.pairs(features)[:, 0]


def auc(net: Net, data: Data) -> float:
    scores = net(data)
    return link_metrics(scores[data.edge_label == 1], scores[data.edge_label == 0])["auc"]


def run(data: Data, sketches: bool, seed: int, epochs: int = 60) -> float:
    """The test AUC at the epoch of best validation AUC."""
    torch.manual_seed(seed)
    # The links to learn from must not be among the sketched edges: hence disjoint_train_ratio.
    split = T.RandomLinkSplit(0.05, 0.1, is_undirected=True, disjoint_train_ratio=0.3)
    train, valid, test = T.Compose([split, AddSketch(hashgnn.SpectralSketch()), AddLinkFeatures()])(
        data
    )
    net = Net(data.num_features, sketches)
    optimizer, history = torch.optim.Adam(net.parameters(), lr=0.003), []
    for _ in range(epochs):
        optimizer.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(
            net(train), train.edge_label
        ).backward()
        optimizer.step()
        with torch.no_grad():
            history.append((auc(net, valid), auc(net, test)))
    return max(history, key=lambda scores: scores[0])[1]


if __name__ == "__main__":
    cora = hashgnn.read_graph("cora", root=data_folder() / "planetoid")
    for with_sketches in (False, True):
        found = [
            run(Data(cora.x.to_dense(), cora.edge_index), with_sketches, seed) for seed in range(5)
        ]
        print(
            f"sketches={with_sketches}: "
            f"AUC {statistics.mean(found):.3f} ± {statistics.pstdev(found):.3f}"
        )
