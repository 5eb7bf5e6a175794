"""A learned hash family that quantises vectors with several k-means codebooks."""

from __future__ import annotations

from typing import Self

import numpy as np
import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.progress import track
from hashgnn.inputs.arguments import check_choice, check_int
from hashgnn.inputs.forms import Matrix
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.vectors import Vectors
from hashgnn.lsh.family import SaltLike
from hashgnn.lsh.learned import Learned


class KMeansHash(Learned):
    """k-means hashing (Pauleve, Jegou, Amsaleg 2010): a vector's hash is its nearest centre.

    `fit` trains `dim` codebooks (sets of k-means centres), each on its own random sample of rows.
    Position t of a sketch is the index of the vector's nearest centre in codebook t.

    Args:
        dim: The number of codebooks.
        num_centers: The number of centres in each codebook, capped at the number of rows that `fit`
            is given.
        metric: "euclidean", or "cosine" to ignore the lengths of vectors.
        iterations: The maximum number of rounds of Lloyd's algorithm.
        sample: The number of training rows per centre. Each codebook is trained on at most
            `sample * num_centers` rows.
        seed: Chooses the samples and the initial centres.
        salt: Chooses among the independent hashes of one seed.

    Shapes:
        Input: a dense or sparse `[N, d]` matrix. Output: int32 `[N, dim]`.

    Attributes:
        centers: float32 `[dim, d, num_centers]`, with a centre in each column.

    Examples:
        >>> x = torch.tensor([[0.0, 0.0], [0.0, 1.0], [9.0, 9.0], [9.0, 8.0]])
        >>> z = hashgnn.lsh.KMeansHash(dim=4, num_centers=2).fit(x)(x)
        >>> hashgnn.similarity(z[0], z).tolist()
        [1.0, 1.0, 0.0, 0.0]
    """

    centers: Tensor

    def __init__(
        self,
        dim: int = 8,
        num_centers: int = 256,
        *,
        metric: str = "euclidean",
        iterations: int = 10,
        sample: int = 64,
        seed: int = 0,
        salt: SaltLike = (),
    ) -> None:
        super().__init__(dim, seed=seed, salt=salt)
        self.dim, self.num_centers = self._dim, check_int("num_centers", num_centers)
        self.metric = check_choice("metric", metric, ("euclidean", "cosine"))
        self.iterations = check_int("iterations", iterations, 0)
        self.sample = check_int("sample", sample)
        self._declare("centers")

    @eager
    def fit(self, x: Matrix) -> Self:
        """Learn the codebooks from the rows of `x`, on its device, and return this module."""
        vectors = self._examples(x)
        count = min(self.num_centers, len(vectors.rows))
        what = f"{self.dim} x {count} centres of {vectors.width} columns"
        check_memory(
            8 * self.dim * count * vectors.width, vectors.device, what, "lower num_centers"
        )
        books = track(range(self.dim), "codebooks")
        self.centers = torch.stack([self._train(vectors, count, self._generator(t)) for t in books])
        return self

    def forward(self, x: Matrix) -> Tensor:
        """Return the index of each row's nearest centre in each codebook, int32 `[N, dim]`."""
        return self.probe(x, 1)[:, :, 0].contiguous()

    @eager
    def probe(self, x: Matrix, count: int) -> Tensor:
        """Return each row's `count` nearest centres in each codebook, for multi-probe search.

        The result is int32 `[N, dim, count]`, with the nearest centre first.
        """
        vectors = self._input(x, self.centers)
        count = check_int("count", count, 1, self.centers.size(2))
        self.check_room(vectors.rows, 4 * count)
        books = self.centers.to(vectors.device)
        return torch.stack([nearest(vectors, b, count, self.metric)[1].int() for b in books], 1)

    def _train(self, vectors: Vectors, count: int, rng: np.random.Generator) -> Tensor:
        """Run Lloyd's algorithm on a random sample, and return one codebook, `[d, count]`."""
        size = min(len(vectors.rows), self.sample * count)
        chosen = torch.from_numpy(rng.choice(len(vectors.rows), size, replace=False))
        sample = vectors.select(chosen.to(vectors.device))
        sample = sample.directions() if self.metric == "cosine" else sample
        centers, before = self._scaled(sample.select(slice(0, count)).dense()), None
        for _ in range(self.iterations):
            groups = nearest(sample, centers.t().contiguous(), 1, self.metric)[1][:, 0]
            if before is not None and torch.equal(groups, before):
                break
            sizes, before = groups.bincount(minlength=count)[:, None], groups
            means = sample.sums(groups, count) / sizes.clamp(min=1)
            # An empty cluster, such as that of a duplicate centre, restarts at a random row.
            spare = torch.from_numpy(rng.choice(size, count, replace=False)).to(vectors.device)
            centers = self._scaled(torch.where(sizes > 0, means, sample.select(spare).dense()))
        return centers.t().contiguous()

    def _scaled(self, centers: Tensor) -> Tensor:
        return ops.unit_rows(centers) if self.metric == "cosine" else centers


def nearest(vectors: Vectors, book: Tensor, count: int, metric: str) -> tuple[Tensor, Tensor]:
    """The scores and indices of each row's `count` nearest centres, nearest first.

    The centres are the columns of the codebook `book`. A higher score means a nearer centre.
    """
    bias = None
    if metric == "euclidean":
        # Subtract the mean centre, so that data far from the origin loses little precision.
        middle = book.mean(1, keepdim=True)
        book = book - middle
        bias = (book * (book / 2 + middle)).sum(0)
    best = book.new_empty((len(vectors.rows), count), dtype=torch.int64)
    for span in ops.spans(len(best), book.size(1), book.device):
        scores = vectors.select(span).times(book)
        scores = scores if bias is None else scores.sub_(bias)
        best[span] = ops.keep_best(best[span].fill_(ops.ranks.WORST), scores, 0)
    return ops.ranks.best_first(best)
