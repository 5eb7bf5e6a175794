"""`SemanticHash`."""

from __future__ import annotations

from functools import partial
from typing import Self

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.adam import Adam
from hashgnn.core.eager import eager
from hashgnn.core.progress import track
from hashgnn.core.sets import Sets
from hashgnn.inputs.arguments import check_bits, check_int
from hashgnn.inputs.forms import Matrix
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.vectors import Vectors
from hashgnn.lsh.family import SaltLike
from hashgnn.lsh.learned import Learned

_BATCH, _RATE = 128, 0.003
_DROPPED = 0.5  # The share of hidden units left out in each training step.


class SemanticHash(Learned):
    """Semantic hashing, after Salakhutdinov and Hinton (2009): the middle bits of an autoencoder.

    The encoder reads a row's direction through one hidden layer. In training each bit is drawn with
    the encoder's probability, and gradients pass straight through the draw. A linear decoder
    rebuilds the row: as a distribution over the columns if no entry is negative, and else by least
    squares. There is no pretraining with Boltzmann machines.

    Args:
        dim: The number of bits, a multiple of 8.
        hidden: The width of the hidden layer.
        steps: Training steps, of 128 rows each.
        seed: Chooses the first weights, the batches and the noise.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix. Output: uint8 `[N, dim / 8]`, packed bits.
    """

    first: Tensor
    first_bias: Tensor
    second: Tensor
    second_bias: Tensor

    def __init__(
        self,
        dim: int = 64,
        hidden: int = 256,
        *,
        steps: int = 1000,
        seed: int = 0,
        salt: SaltLike = (),
    ) -> None:
        super().__init__(check_bits(dim), seed=seed, salt=salt)
        self.dim, self.hidden = self._dim, check_int("hidden", hidden)
        self.steps = check_int("steps", steps)
        self._declare("first", "first_bias", "second", "second_bias")

    @eager
    def fit(self, x: Matrix) -> Self:
        """Train on the device of `x`. Torch's global generator is not used."""
        vectors = self._examples(x)
        size = 16 * vectors.width * (self.hidden + self.dim + 2 * _BATCH)
        check_memory(size, vectors.device, f"Fitting {vectors.width} columns", "keep fewer of them")
        with torch.autocast(vectors.device.type, enabled=False):
            layers = self._train(vectors)
        self.first, self.first_bias, self.second, self.second_bias = layers[:4]
        return self

    @eager
    def forward(self, x: Matrix) -> Tensor:
        vectors = self._input(x, self.first)
        self.check_room(vectors.rows, 1 / 8)
        first, first_bias, second, second_bias = (b.to(vectors.device) for b in self.buffers())

        def codes(span: slice) -> Tensor:
            h = vectors.select(span).directions().times(first).add_(first_bias).relu_()
            return ops.pack_bits(ops.matmul(h, second).add_(second_bias))

        out = first.new_empty((len(vectors.rows), self.dim // 8), dtype=torch.uint8)
        return ops.fill_rows(out, codes, max(self.hidden, self.dim))

    def _train(self, vectors: Vectors) -> list[Tensor]:
        rng, device, width = self._generator(), vectors.device, vectors.width

        def drawn(*shape: int) -> Tensor:
            return torch.from_numpy(rng.random(shape, np.float32)).to(device)

        def batch(size: int) -> Tensor:
            rows = torch.from_numpy(rng.integers(len(vectors.rows), size=size)).to(device)
            return vectors.select(rows).directions().dense()

        values = vectors.rows.weights_or_ones() if isinstance(vectors.rows, Sets) else vectors.rows
        counts, mean = not bool((values < 0).any()), batch(8 * _BATCH).mean(0)
        layers = [
            0.4 * drawn(width, self.hidden) - 0.2,
            mean.new_zeros(self.hidden),
            (2 * drawn(self.hidden, self.dim) - 1) * self.hidden**-0.5,
            mean.new_zeros(self.dim),
            mean.new_zeros(self.dim, width),
            (mean + 0.1 * mean.mean() + 1e-30).log() if counts else mean * width**0.5,
        ]
        adam = Adam(layers, 0.999, 0)
        for _ in track(range(self.steps), "training steps"):
            given = batch(_BATCH), drawn(_BATCH, self.hidden), drawn(_BATCH, self.dim)
            adam.step(_RATE, partial(_loss, counts), *given)
        return layers


def _loss(counts: bool, layers: list[Tensor], rows: Tensor, luck: Tensor, draws: Tensor) -> Tensor:
    """`luck` decides which hidden units are left out, and `draws` decides the bits."""
    first, first_bias, second, second_bias, third, third_bias = layers
    h = torch.addmm(first_bias, rows, first).relu() * (luck >= _DROPPED) / (1 - _DROPPED)
    chance = torch.addmm(second_bias, h, second).sigmoid()
    bits = chance + ((draws < chance).float() - chance).detach()
    rebuilt = torch.addmm(third_bias, bits - 0.5, third)
    if counts:
        return -(rows * rebuilt.log_softmax(1)).sum()
    return (rebuilt - rows * rows.size(1) ** 0.5).square().sum()
