"""Learned maps from sketches to vectors."""

from __future__ import annotations

from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from hashgnn import ops
from hashgnn.core.bits import fold_columns, unpack_bits
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.forms import FeaturesOrGraph
from hashgnn.inputs.graph import Graph
from hashgnn.inputs.sketches import check_sketch
from hashgnn.inputs.tensors import describe
from hashgnn.methods.layer import SketchLayer
from hashgnn.methods.stack import SketchStack
from hashgnn.methods.subgraph_sketch import SubgraphSketch
from hashgnn.pyg.memo import Memo


def reset(module: torch.nn.Module) -> None:
    """Reset the parameters of all submodules of a module."""
    for child in module.children():
        getattr(child, "reset_parameters", partial(reset, child))()


class SketchEncoder(torch.nn.Module):
    """A learnable map from any sketch to dense vectors, for example to concatenate with `x`.

    It holds one embedding table. A row of sampled ids gives the mean of those ids' embeddings,
    where -1 counts as a zero vector. A row of bits (read as +1 and -1) or of floats is scaled to
    unit length, and gives a weighted sum of the embeddings of its positions. A layer norm follows.

    Args:
        out_channels: The length of the vectors.
        num_embeddings: Rows in the table. Larger ids and positions share rows, modulo this.

    Shapes:
        Input: a sketch `[N, width]`. Output: `[N, out_channels]`.

    Examples:
        >>> x, edge_index = torch.eye(3), torch.tensor([[0, 1], [1, 2]])
        >>> z = hashgnn.HashGNN(dim=32)(x, edge_index)
        >>> encoder = hashgnn.SketchEncoder(out_channels=8)
        >>> torch.cat([x, encoder(z)], dim=1).shape
        torch.Size([3, 11])
    """

    def __init__(self, out_channels: int, num_embeddings: int = 8192) -> None:
        super().__init__()
        shape = check_int("num_embeddings", num_embeddings), check_int("out_channels", out_channels)
        self.weight = torch.nn.Parameter(torch.empty(shape))
        self.norm = torch.nn.LayerNorm(out_channels) if out_channels > 1 else torch.nn.Identity()
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw the table anew, from torch's global generator."""
        torch.nn.init.normal_(self.weight, std=0.1)
        if isinstance(self.norm, torch.nn.LayerNorm):
            self.norm.reset_parameters()

    def forward(self, z: Tensor) -> Tensor:
        """Map a sketch `[N, width]` of ids, bits or floats to vectors `[N, out_channels]`."""
        z, rows = check_sketch("z", z), self.weight.size(0)
        if z.dtype == torch.int32:
            shares = (z >= 0).to(self.weight.dtype) / z.size(1)
            place = ops.able(z.device, "embedding_bag")
            ids, table, shares = (t.to(place) for t in (z % rows, self.weight, shares))
            mixed = functional.embedding_bag(ids, table, mode="sum", per_sample_weights=shares)
            return self.norm(mixed.to(z.device))
        values = functional.normalize(z if z.is_floating_point() else unpack_bits(z).float() - 0.5)
        if values.size(1) > rows:
            values = fold_columns(values, rows)
        return self.norm(values.to(self.weight.dtype) @ self.weight[: values.size(1)])

    def extra_repr(self) -> str:
        """The settings that are shown when the module is printed."""
        return f"{self.weight.size(1)}, num_embeddings={self.weight.size(0)}"


class LearnableUpdate(torch.nn.Module):
    """A trainable head on a sketching layer or stack. Gradients reach the head; hashes stay fixed.

    It is called like the model. The sketch is cached, and reused whenever the same tensor objects
    are passed again unmodified, so a training loop sketches each graph once.

    Args:
        model: A `SketchLayer` or a `SketchStack`. For `SubgraphSketch`, use `ELPH` or `BUDDY`.
        out_channels: The length of the vectors.
        head: Applied after a `SketchEncoder` of that length. By default a ReLU and a linear map.

    Shapes:
        Output: `[N, out_channels]`, or what `head` makes of that.

    Examples:
        >>> x, edge_index = torch.eye(3), torch.tensor([[0, 1], [1, 2]])
        >>> model = hashgnn.LearnableUpdate(hashgnn.HashGNN(dim=32), out_channels=8)
        >>> out = model(x, edge_index)
        >>> out.shape, out.requires_grad
        (torch.Size([3, 8]), True)
    """

    def __init__(
        self,
        model: SketchLayer | SketchStack,
        out_channels: int,
        head: torch.nn.Module | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(model, SketchLayer | SketchStack) or isinstance(model, SubgraphSketch):
            raise InputError(
                f"model is {describe(model)}; pass a layer or method that gives a tensor."
            )
        self.model = model
        self.encoder = SketchEncoder(out_channels)
        linear = torch.nn.Linear(out_channels, out_channels)
        self.head = torch.nn.Sequential(torch.nn.ReLU(), linear) if head is None else head
        self._memo = Memo()

    def reset_parameters(self) -> None:
        """Draw the weights anew, from torch's global generator. The hashes stay."""
        reset(self)

    def forward(
        self,
        x: FeaturesOrGraph,
        edge_index: Tensor | Graph | None = None,
        edge_weight: Tensor | None = None,
        **options: Tensor | int | None,
    ) -> Tensor:
        """Sketch the graph, or reuse its cached sketch, and apply the encoder and the head.

        All arguments are passed on to the model; see `SketchStack.forward`.
        """
        return self.head(self.encoder(self._sketch(x, edge_index, edge_weight, options)))

    @eager
    def _sketch(self, x: Any, edge_index: Any, edge_weight: Any, options: dict[str, Any]) -> Tensor:
        def compute() -> Tensor:
            h = self.model(x, edge_index, edge_weight, **options)
            return self.model.readout(h) if isinstance(self.model, SketchLayer) else h

        held = x.to_dict().values() if hasattr(x, "edge_index") else [x]
        inputs = repr(self.model), *held, edge_index, edge_weight, *options, *options.values()
        return self._memo.get(inputs, compute)
