"""ELPH and BUDDY: "Graph Neural Networks for Link Prediction with Subgraph Sketching"
(Chamberlain et al., 2023)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, cast

import torch
from torch import Tensor, nn
from torch_geometric.nn import GCNConv
from torch_geometric.nn.conv.gcn_conv import gcn_norm

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import MAX_ID, Sets
from hashgnn.inputs.arguments import check_float, check_int
from hashgnn.inputs.forms import WholeGraph
from hashgnn.inputs.graph import Graph, as_graph
from hashgnn.inputs.tensors import describe
from hashgnn.methods.subgraph_sketch import Neighborhoods, SubgraphSketch, swapped_columns
from hashgnn.pyg.encoder import reset
from hashgnn.pyg.flat import Flat
from hashgnn.pyg.memo import Memo

if TYPE_CHECKING:
    from torch_geometric.data import Data

_SHARPNESS = 16.0  # The initial weight of the cosine in the logit.


class _LinkModel(nn.Module):
    """The base of `ELPH` and `BUDDY`.

    It scores a pair by an MLP over its subgraph counts (`Neighborhoods.link_features`) and the
    element-wise product of its nodes' vectors, plus a multiple of their cosine.
    """

    _reads_x_once = False  # Whether `_precompute` uses the values of `x`, so the cache watches it.

    def __init__(
        self, in_channels: int, hidden: int, dropout: float, sketch: SubgraphSketch
    ) -> None:
        super().__init__()
        self.in_channels = check_int("in_channels", in_channels, 0, MAX_ID + 1)
        if in_channels > MAX_ID:
            raise InputError(
                f"in_channels is {in_channels}, the width of features with hashed names; "
                "narrow them first, as with hashgnn.lsh.FeatureHash(1024)(x)."
            )
        hidden = check_int("hidden_channels", hidden)
        dropout = check_float("dropout", dropout, 0, 1)
        self.sketch = sketch
        self._swapped = swapped_columns(sketch.num_hops)
        self.dropout = nn.Dropout(dropout)
        self.counts = nn.Sequential(nn.Linear(len(self._swapped), 32), nn.ReLU())
        if in_channels:
            self.product = nn.Sequential(nn.Linear(hidden, hidden), nn.ReLU())
            self.sharpness = nn.Parameter(torch.tensor(_SHARPNESS))
        self.output = nn.Linear(32 + (hidden if in_channels else 0), 1)
        self._memo = Memo()

    def forward(
        self,
        x: Tensor | WholeGraph | None,
        edge_index: Tensor | Graph | None = None,
        edge_label_index: Tensor | None = None,
        *,
        num_nodes: int | None = None,
        n_id: Tensor | None = None,
        edge_type: tuple[str, str, str] | None = None,
    ) -> Tensor:
        """The logit of each pair, `[E]`. It is the same for (u, v) and (v, u).

        Args:
            x: Float `[N, in_channels]`, or None if `in_channels` is 0. Or a PyG `Data` or
                `HeteroData`, which supplies the other arguments. The relations of a `HeteroData`
                are all treated as undirected, and `in_channels` is then the total number of feature
                columns over its node types.
            edge_index: The message-passing edges, `[2, M]`.
            edge_label_index: The pairs to score, `[2, E]`.
            num_nodes: N, when `x` is None.
            n_id: The global ids of a mini-batch's nodes. If the batch holds a pair's full
                `num_hops`-hop neighbourhood, the pair then gets the same subgraph counts as in the
                whole graph.
            edge_type: The pairs' edge type in a `HeteroData`. It may be left out if only one edge
                type has an `edge_label_index`.
        """
        if hasattr(x, "node_types"):
            x, edge_index, edge_label_index = self._flattened(x, edge_label_index, edge_type)
        elif hasattr(x, "node_stores"):
            data = cast("Data", x)
            x, edge_index = data.get("x"), data.get("edge_index")
            if edge_label_index is None:
                edge_label_index = data.get("edge_label_index")
            num_nodes, n_id = data.num_nodes, data.get("n_id")
        neighborhoods, prepared = self._prepare(x, edge_index, num_nodes, n_id)
        dtype = self.output.weight.dtype
        pairs = cast(Tensor, edge_label_index)  # `link_features` refuses anything else.
        counts = neighborhoods.link_features(pairs).log1p().to(dtype)
        structure = self.counts(counts) + self.counts(counts[:, self._swapped])
        if not self.in_channels:
            return self.output(structure).squeeze(1)
        # The cosine is scaled up 16-fold below, which is too much for half precision.
        h = self._embed(x, prepared, dtype).to(torch.promote_types(dtype, torch.float32))
        h = nn.functional.normalize(h, eps=1e-4)
        u, v = (h.index_select(0, end) for end in pairs.long())
        hidden = self.dropout(self.product((u * v * (h.size(1) / 4)).to(dtype)))
        # The cosine is a good score before any training, and keeps the MLP from memorising nodes.
        cosine = self.sharpness * ((u * v).sum(1) - 0.25)
        return (self.output(torch.cat([structure, hidden], dim=1)).squeeze(1) + cosine).to(dtype)

    def reset_parameters(self) -> None:
        """Draw the weights anew, from torch's global generator. The hashes stay."""
        reset(self)
        if self.in_channels:
            nn.init.constant_(self.sharpness, _SHARPNESS)

    @eager
    def _flattened(self, data: Any, pairs: Any, edge_type: Any) -> tuple[Any, Graph, Tensor]:
        """The features, graph and pairs of a `HeteroData`, as those of one homogeneous graph."""
        if edge_type is None:
            labelled = [key for key in data.edge_types if "edge_label_index" in data[key]]
            edge_type = labelled[0] if len(labelled) == 1 else None
        if edge_type not in data.edge_types:
            raise InputError(f"edge_type is {edge_type}; pass the pairs' one of {data.edge_types}.")
        stored = [
            v for name in ("edge_index", "n_id", "batch") for v in data.collect(name, True).values()
        ]
        stored += [store.num_nodes for store in data.node_stores]
        flat = self._memo.get((repr(data.metadata()), *stored), lambda: Flat(data))
        if self._reads_x_once:
            x = self._memo.get(
                (flat.graph, *data.collect("x", True).values()), lambda: flat.features(data)
            )
        else:
            x = flat.features(data)
        pairs = data[edge_type].get("edge_label_index") if pairs is None else pairs
        return x, flat.graph, flat.pairs(pairs, edge_type)

    @eager
    def _prepare(
        self, x: Any, edge_index: Any, num_nodes: int | None, n_id: Tensor | None
    ) -> tuple[Neighborhoods, Any]:
        """The subgraph sketches and the result of `_precompute`, cached for each graph."""
        if self.in_channels and getattr(x, "shape", ())[1:] != (self.in_channels,):
            raise InputError(f"x is {describe(x)}; pass a matrix with {self.in_channels} columns.")

        def compute() -> tuple[Neighborhoods, Any]:
            graph = as_graph(x, edge_index, num_nodes=num_nodes, n_id=n_id)
            prepared = self._precompute(x, normalized(graph)) if self.in_channels else None
            return self.sketch(None, graph), prepared

        watched = x if self._reads_x_once or x is None else len(x)
        return self._memo.get((repr(self.sketch), watched, edge_index, num_nodes, n_id), compute)

    def _precompute(self, x: Tensor, adjacency: Sets) -> Any:
        """The inputs of `_embed` that do not depend on the weights, and so can be cached."""
        raise NotImplementedError

    def _embed(self, x: Any, prepared: Any, dtype: torch.dtype) -> Tensor:
        """The node vectors, `[N, hidden_channels]`."""
        raise NotImplementedError


def normalized(graph: Graph) -> Sets:
    """The adjacency with self loops, scaled as a GCN scales it."""
    looped = graph.with_self_loops()
    _, weights = gcn_norm(
        looped.edge_index, None, graph.num_nodes, add_self_loops=False, dtype=torch.float32
    )
    return Sets(looped.senders.ptr, looped.senders.ids, weights)


class ELPH(_LinkModel):
    """Link prediction from graph convolutions and subgraph sketches (Chamberlain et al., 2023).

    A pair is scored from its nodes' GCN embeddings and its subgraph counts: the estimated numbers
    of nodes at each pair of distances from its endpoints (see `SubgraphSketch`).

    Call it as `model(x, edge_index, edge_label_index)`. The sketches are cached, and reused
    whenever the same `edge_index` tensor is passed again unmodified.

    Args:
        in_channels: The number of columns of `x`, or 0 to use the subgraph counts alone.
        hidden_channels: The width of the node vectors.
        num_hops: The number of convolutions, and of sketched hops.
        dropout: The dropout probability of the hidden vectors, in training.
        num_perm: The number of MinHash permutations, as for `SubgraphSketch`.
        hll_p: The HyperLogLog precision, as for `SubgraphSketch`.
        seed: Chooses the hashes. The weights come from torch's global generator.

    Shapes:
        Input: `x` `[N, in_channels]`, edges `[2, M]` and pairs `[2, E]`. Output: logits `[E]`.

    Examples:
        >>> x = torch.randn(4, 8)
        >>> edge_index = torch.tensor([[0, 1, 1, 2, 2, 3], [1, 0, 2, 1, 3, 2]])
        >>> model = hashgnn.ELPH(in_channels=8, hidden_channels=16)
        >>> logits = model(x, edge_index, torch.tensor([[0, 0, 1], [2, 3, 3]]))  # Three pairs.
        >>> logits.shape, logits.requires_grad
        (torch.Size([3]), True)
    """

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int = 256,
        num_hops: int = 2,
        dropout: float = 0.5,
        *,
        num_perm: int = 128,
        hll_p: int = 8,
        seed: int = 0,
    ) -> None:
        super().__init__(
            in_channels, hidden_channels, dropout, SubgraphSketch(num_hops, num_perm, hll_p, seed)
        )
        if in_channels:
            self.input = nn.Linear(in_channels, hidden_channels, bias=False)
            self.convs = nn.ModuleList(
                GCNConv(hidden_channels, hidden_channels, normalize=False) for _ in range(num_hops)
            )
            self._start_as_diffusion()

    def reset_parameters(self) -> None:
        """Draw the weights anew, from torch's global generator. The hashes stay."""
        super().reset_parameters()
        self._start_as_diffusion()

    def _start_as_diffusion(self) -> None:
        """Set each convolution to a multiple of the identity, so nearby nodes start out alike."""
        for weight in self.convs.parameters() if self.in_channels else ():
            if weight.dim() == 2:
                weight.data.copy_(3 * torch.eye(len(weight), device=weight.device))

    def _precompute(self, x: Tensor, adjacency: Sets) -> tuple[Tensor, Tensor | None]:
        return torch.stack([adjacency.ids.long(), adjacency.rows()]), adjacency.weights

    def _embed(self, x: Tensor, prepared: Any, dtype: torch.dtype) -> Tensor:
        edge_index, weights = prepared
        h = self.input(x.to_dense().to(dtype))
        for conv in self.convs:
            h = h + conv(self.dropout(h), edge_index, weights.to(h.dtype))
        return h


class BUDDY(_LinkModel):
    """Link prediction from diffused features and subgraph sketches (Chamberlain et al., 2023).

    It is `ELPH` with the convolutions replaced by features that are diffused over the graph once,
    so training needs no message passing.

    Call it as `model(x, edge_index, edge_label_index)`. The sketches and diffused features are
    cached, and reused whenever the same tensor objects are passed again unmodified. No gradient
    reaches `x`.

    Args:
        in_channels: The number of columns of `x`, or 0 to use the subgraph counts alone.
        hidden_channels: The width of the node vectors.
        num_hops: The number of diffusion steps, and of sketched hops.
        dropout: The dropout probability of the hidden vectors, in training.
        num_perm: The number of MinHash permutations, as for `SubgraphSketch`.
        hll_p: The HyperLogLog precision, as for `SubgraphSketch`.
        seed: Chooses the hashes. The weights come from torch's global generator.

    Shapes:
        Input: `x` `[N, in_channels]`, edges `[2, M]` and pairs `[2, E]`. Output: logits `[E]`.

    Examples:
        >>> x = torch.randn(4, 8)
        >>> edge_index = torch.tensor([[0, 1, 1, 2, 2, 3], [1, 0, 2, 1, 3, 2]])
        >>> model = hashgnn.BUDDY(in_channels=8, hidden_channels=16)
        >>> logits = model(x, edge_index, torch.tensor([[0, 0, 1], [2, 3, 3]]))  # Three pairs.
        >>> logits.shape, logits.requires_grad
        (torch.Size([3]), True)
    """

    _reads_x_once = True

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int = 256,
        num_hops: int = 2,
        dropout: float = 0.5,
        *,
        num_perm: int = 128,
        hll_p: int = 8,
        seed: int = 0,
    ) -> None:
        super().__init__(
            in_channels, hidden_channels, dropout, SubgraphSketch(num_hops, num_perm, hll_p, seed)
        )
        if in_channels:
            self.input = nn.Linear(in_channels * (num_hops + 1), hidden_channels, bias=False)

    def _precompute(self, x: Tensor, adjacency: Sets) -> Tensor:
        steps = [x.detach().to_dense().float()]
        for _ in range(self.sketch.num_hops):
            steps.append(ops.neighbor_reduce(steps[-1], adjacency, "sum"))
        return torch.cat(steps, dim=1)

    def _embed(self, x: Tensor, prepared: Tensor, dtype: torch.dtype) -> Tensor:
        return self.dropout(self.input(prepared.to(dtype)))
