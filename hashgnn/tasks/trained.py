"""Training the neural link predictors: ELPH, BUDDY, and a GCN as the baseline."""

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn

from hashgnn.core.errors import InputError
from hashgnn.core.hashing import generator
from hashgnn.core.progress import track
from hashgnn.inputs.arguments import check_float, check_int
from hashgnn.inputs.features import as_vectors
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.memory import check_memory
from hashgnn.links.training.folds import make_folds
from hashgnn.tasks.metrics import link_metrics
from hashgnn.tasks.sampling import distinct_links, graph_of, sample_non_edges
from hashgnn.tasks.splits import LinkSplit, split_links

_FOLDS = 5


@dataclass(frozen=True)
class NeuralSettings:
    """The settings of a neural method."""

    hidden_channels: int = 256
    num_hops: int = 2
    dropout: float = 0.5
    epochs: int = 20
    lr: float = 0.001
    batch_size: int = 65_536

    def __post_init__(self) -> None:
        for name in ("hidden_channels", "num_hops", "epochs", "batch_size"):
            check_int(name, getattr(self, name))
        check_float("dropout", self.dropout, 0, 1)
        check_float("lr", self.lr)


class GCN(nn.Module):
    """A GCN encoder, with an MLP that scores the element-wise product of two nodes' embeddings.

    If there are no features, it learns an input vector for each node.
    """

    def __init__(self, in_channels: int, num_nodes: int, settings: NeuralSettings) -> None:
        from torch_geometric.nn import models

        super().__init__()
        hidden = settings.hidden_channels
        self.vectors = None if in_channels else nn.Parameter(torch.randn(num_nodes, hidden) * 0.1)
        self.encoder = models.GCN(
            in_channels or hidden, hidden, settings.num_hops, dropout=settings.dropout
        )
        self.decoder = nn.Sequential(nn.Linear(hidden, hidden), nn.ReLU(), nn.Linear(hidden, 1))

    def forward(self, x: Tensor | None, graph: Graph, pairs: Tensor) -> Tensor:
        h = self.encoder(self.vectors if x is None else x, graph.edge_index)
        return self.decoder(h.index_select(0, pairs[0]) * h.index_select(0, pairs[1])).squeeze(1)


def dense_features(x: Tensor | None) -> Tensor | None:
    """The non-empty columns of `x` as a dense float matrix, or None if there are none."""
    if x is None:
        return None
    vectors = as_vectors(x)
    used, columns = vectors.ids.unique(return_inverse=True)
    what = f"A dense copy of {len(x)} x {len(used)} features"
    check_memory(32 * len(x) * len(used), x.device, what, "use linkpredictor, or fewer features")
    dense = vectors.weights_or_ones().new_zeros(len(x), len(used))
    return (
        dense.index_put_((vectors.rows(), columns), vectors.weights_or_ones())
        if len(used)
        else None
    )


@contextlib.contextmanager
def _seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Seed the generators of the CPU and of `device` alone, and restore them afterwards."""
    gpus = [] if device.type == "cpu" else [device]
    with torch.random.fork_rng(gpus, device_type=device.type if gpus else "cuda"):
        torch.default_generator.manual_seed(seed)
        for gpu in gpus:
            state = torch.Generator(gpu).manual_seed(seed).get_state()
            torch.get_device_module(gpu).set_rng_state(state, gpu)
        yield


def train(
    name: str, settings: NeuralSettings, x: Tensor | None, split: LinkSplit, seed: int
) -> nn.Module:
    """Train a model, and return it at its best validation AUC. Torch's global RNG is unchanged.

    Each step predicts one fold of the links from the graph without that fold. A model that could
    see its target links would learn to spot them in its neighbourhood counts, and would neglect the
    node features.
    """
    from hashgnn.pyg.link_models import BUDDY, ELPH

    if split.train.edge_weight is not None:
        raise InputError(f"{name} cannot use edge weights; pass the edges alone.")
    if split.valid.positive.size(1) == 0:
        inner = split_links(split.train, valid=0, test=0.1, directed=split.directed, seed=seed)
        split = LinkSplit(inner.train, inner.test, inner.test, split.directed)
    graph, rng = cast(Graph, split.train), generator(seed, "training")
    links = distinct_links(graph, split.directed)[0]
    folds = [
        (graph_of(np.delete(links, fold, axis=1), None, graph, split.directed), links[:, fold])
        for fold in make_folds(links.shape[1], _FOLDS, rng)
    ]
    width = 0 if x is None else x.size(1)
    with _seeded(int(rng.integers(2**62)), graph.device):
        shape = width, settings.hidden_channels, settings.num_hops, settings.dropout
        cls: Any = {"elph": ELPH, "buddy": BUDDY}.get(name)
        model = (cls(*shape, seed=seed) if cls else GCN(width, graph.num_nodes, settings)).to(
            graph.device
        )
        optimizer = torch.optim.Adam(model.parameters(), settings.lr)
        best, best_state = -1.0, model.state_dict()
        for _ in track(range(settings.epochs), "epochs"):
            model.train()
            for rest, hidden in folds:
                negatives = sample_non_edges(links, graph.num_nodes, hidden.shape[1], rng)
                pairs = torch.from_numpy(np.concatenate([hidden, negatives], 1)).to(graph.device)
                for batch in torch.randperm(pairs.size(1), device=graph.device).split(
                    settings.batch_size
                ):
                    optimizer.zero_grad()
                    logits, truth = model(x, rest, pairs[:, batch]), batch < hidden.shape[1]
                    nn.functional.binary_cross_entropy_with_logits(logits, truth.float()).backward()
                    optimizer.step()
            valid = (predict(model, x, graph, part.flatten(1)[:, : 2**18]) for part in split.valid)
            if (auc := link_metrics(next(valid), next(valid), ())["auc"]) > best:
                best, best_state = auc, copy.deepcopy(model.state_dict())
    model.load_state_dict(best_state)
    return model


@torch.no_grad()
def predict(model: nn.Module, x: Tensor | None, graph: Graph, pairs: Tensor) -> Tensor:
    model.eval()
    return torch.cat([model(x, graph, chunk) for chunk in pairs.split(2**18, dim=1)])
