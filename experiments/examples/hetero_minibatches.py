"""Train on sampled mini-batches of a `HeteroData`, each embedded by a fitted `HopSketch`.

python -m experiments.examples.hetero_minibatches

It classifies DBLP's authors. With pyg-lib or torch-sparse installed, PyG's `NeighborLoader` draws
the batches. Otherwise the few lines of `Neighbors` do.
"""

from typing import Any

import torch
import torch_geometric.transforms as T
from torch import Tensor
from torch_geometric import typing
from torch_geometric.data import HeteroData
from torch_geometric.loader import NeighborLoader, NodeLoader
from torch_geometric.nn import MLP
from torch_geometric.sampler import BaseSampler, HeteroSamplerOutput, NodeSamplerInput
from torch_geometric.utils import cumsum

import hashgnn
from experiments.quality.role_data import CHOSEN_ON


class Neighbors(BaseSampler):
    """At each hop, up to `fanout` random senders of each newly reached node in each relation."""

    def __init__(self, data: HeteroData, fanout: int, hops: int) -> None:
        self.data, self.fanout, self.hops = data, fanout, hops

    def sample_from_nodes(self, index: NodeSamplerInput, **_: Any) -> HeteroSamplerOutput:
        edges, none = self.data.edge_index_dict, index.node[:0]
        nodes = dict.fromkeys(self.data.node_types, none) | {index.input_type: index.node}
        fresh, drawn = dict(nodes), dict.fromkeys(edges, none)
        for _hop in range(self.hops):
            for key, (_, receivers) in edges.items():
                drawn[key] = torch.cat([drawn[key], self._draw(receivers, fresh[key[2]])])
            for kind, known in nodes.items():
                met = torch.cat([none, *(edges[k][0, drawn[k]] for k in edges if k[0] == kind)])
                fresh[kind] = met[~torch.isin(met, known)].unique()
                nodes[kind] = torch.cat([known, fresh[kind]])

        def local(kind: str, ends: Tensor) -> Tensor:
            ordered, order = nodes[kind].sort()
            return order[torch.searchsorted(ordered, ends)]

        rows = {key: local(key[0], edges[key][0, drawn[key]]) for key in edges}
        columns = {key: local(key[2], edges[key][1, drawn[key]]) for key in edges}
        return HeteroSamplerOutput(nodes, rows, columns, drawn, metadata=(index.input_id, None))

    def sample_from_edges(self, *_: Any, **__: Any) -> HeteroSamplerOutput:
        raise NotImplementedError("This example samples from nodes only.")

    def _draw(self, receivers: Tensor, nodes: Tensor) -> Tensor:
        found = torch.isin(receivers, nodes).nonzero()[:, 0]
        found = found[torch.randperm(len(found))]
        owners, order = receivers[found].sort(stable=True)
        places = torch.arange(len(owners)) - cumsum(owners.bincount())[owners]
        return found[order[places < self.fanout]]


def batches(data: HeteroData, kind: str, nodes: Tensor, hops: int, fanout: int) -> Any:
    options: dict[str, Any] = {"input_nodes": (kind, nodes), "batch_size": 128, "shuffle": True}
    if typing.WITH_PYG_LIB or typing.WITH_TORCH_SPARSE:
        return NeighborLoader(data, [fanout] * hops, **options)
    return NodeLoader(data, Neighbors(data, fanout, hops), **options)


def run(data: HeteroData, kind: str, train: Tensor, test: Tensor, epochs: int = 5) -> float:
    """The accuracy on the `test` nodes of one type, whose classes are its `y`."""
    torch.manual_seed(0)
    data = T.ToUndirected()(data)  # So that the sampler can walk every relation both ways.
    hops = hashgnn.HopSketch().fit(data)
    head = MLP([hops.out_channels, 64, int(data[kind].y.max()) + 1], dropout=0.5, norm=None)
    optimizer = torch.optim.Adam(head.parameters(), lr=0.01)

    def logits_and_classes(batch: HeteroData) -> tuple[Tensor, Tensor]:
        seeds = batch[kind].batch_size  # They come first, and only their surroundings are whole.
        return head(hops(batch)[kind][:seeds]), batch[kind].y[:seeds]

    for _ in range(epochs):
        for batch in batches(data, kind, train, hops.num_layers, fanout=10):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(*logits_and_classes(batch)).backward()
            optimizer.step()
    head.eval()
    tested = map(logits_and_classes, batches(data, kind, test, hops.num_layers, fanout=10))
    return sum(int((logits.argmax(1) == y).sum()) for logits, y in tested) / len(test)


def main() -> None:
    task = CHOSEN_ON["DBLP, HGB"]()
    task.data["author"].y = torch.from_numpy(task.y)
    for store in task.data.node_stores:
        if "x" in store:  # PyG cannot cut rows from CSR.
            store.x = store.x.to_dense()
    train, _, test = map(torch.from_numpy, task.splits[0])
    print(f"Test accuracy: {run(task.data, 'author', train, test):.3f}")


if __name__ == "__main__":
    main()
