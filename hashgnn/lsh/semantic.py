"""A learned hash family whose bits are the bottleneck of an autoencoder."""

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
_DROPPED = 0.5  # The dropout rate of the hidden layer.


class SemanticHash(Learned):
    """Semantic hashing, after Salakhutdinov and Hinton (2009): an autoencoder's binary code.

    Call `fit` first. The encoder scales a row to unit length and passes it through one hidden
    layer. In training, each bit is sampled with the probability that the encoder gives it, and
    gradients use the straight-through estimator. A linear decoder reconstructs the row: as a
    softmax distribution over the columns if the data has no negative entry, and otherwise by least
    squares. Unlike in the paper, there is no pretraining with Boltzmann machines.

    Args:
        dim: The number of bits, a multiple of 8.
        hidden: The width of the hidden layer.
        steps: Training steps, of 128 rows each.
        seed: Chooses the initial weights, the batches and the noise.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix. Output: uint8 `[N, dim / 8]`, packed bits.

    Examples:
        >>> x = torch.eye(4).repeat_interleave(2, dim=0)  # Four pairs of equal rows.
        >>> z = hashgnn.lsh.SemanticHash(dim=16, hidden=32, steps=20).fit(x)(x)
        >>> z.shape
        torch.Size([8, 2])
        >>> torch.equal(z[0], z[1]), torch.equal(z[0], z[2])
        (True, False)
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
        """Train on the rows of `x`, on its device, and return this module.

        Torch's global random generator is not used.
        """
        vectors = self._examples(x)
        size = 16 * vectors.width * (self.hidden + self.dim + 2 * _BATCH)
        check_memory(size, vectors.device, f"Fitting {vectors.width} columns", "keep fewer of them")
        with torch.autocast(vectors.device.type, enabled=False):
            layers = self._train(vectors)
        self.first, self.first_bias, self.second, self.second_bias = layers[:4]
        return self

    @eager
    def forward(self, x: Matrix) -> Tensor:
        """Return the code of each row of `x`, as packed bits, uint8 `[N, dim / 8]`."""
        vectors = self._input(x, self.first)
        self.check_room(vectors.rows, 1 / 8)
        first, first_bias, second, second_bias = (b.to(vectors.device) for b in self.buffers())

        def codes(span: slice) -> Tensor:
            h = vectors.select(span).directions().times(first).add_(first_bias).relu_()
            return ops.pack_bits(ops.matmul(h, second).add_(second_bias))

        out = first.new_empty((len(vectors.rows), self.dim // 8), dtype=torch.uint8)
        return ops.fill_rows(out, codes, max(self.hidden, self.dim))

    def _train(self, vectors: Vectors) -> list[Tensor]:
        """Train the autoencoder, and return the weight and bias of each of its three layers."""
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
    """The reconstruction loss of a batch: cross-entropy if `counts`, and else squared error.

    `luck` and `draws` are uniform noise, for the dropout mask and for sampling the bits.
    """
    first, first_bias, second, second_bias, third, third_bias = layers
    h = torch.addmm(first_bias, rows, first).relu() * (luck >= _DROPPED) / (1 - _DROPPED)
    chance = torch.addmm(second_bias, h, second).sigmoid()
    bits = chance + ((draws < chance).float() - chance).detach()
    rebuilt = torch.addmm(third_bias, bits - 0.5, third)
    if counts:
        return -(rows * rebuilt.log_softmax(1)).sum()
    return (rebuilt - rows * rows.size(1) ** 0.5).square().sum()
