"""Approximate nearest-neighbour search among time series of equal length."""

from typing import Any, Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.sets import places_in_rows, sorting_order
from hashgnn.inputs.arguments import check_float, check_int
from hashgnn.inputs.tensors import check_same_device, describe, finite_range, is_dense
from hashgnn.lsh import Banding, SimHash
from hashgnn.lsh.family import Family
from hashgnn.ops import fill_rows
from hashgnn.search.index import LSHIndex


class StratifiedLSH(Family):
    """A two-level LSH index that finds the nearest time series by L1 distance.

    The method is from "Stratified locality-sensitive hashing for accelerated physiological time
    series retrieval" (Kim, Hemberg and O'Reilly, 2016). Each outer hash table is keyed by bits
    `x[i] >= t`, with a random time step i and a uniform threshold t. A crowded bucket, which holds
    more than `max_share` of the series, is split further by inner tables that are keyed by SimHash
    bits. Call `fit` first.

    Args:
        num_tables: The number of outer tables.
        bits: The number of bits in an outer key.
        inner_tables: The number of inner tables in a crowded bucket.
        inner_bits: The number of bits in an inner key.
        max_share: The fraction of the series above which a bucket is crowded. 1 gives plain
            one-level LSH.
        seed: Chooses the hashes.

    Shapes:
        Input: `[N, length]`. Output: int32 `[N, num_tables * inner_tables]` bucket keys.

    Examples:
        >>> series = torch.randn(100, 32)
        >>> index = hashgnn.structured.StratifiedLSH().fit(series)
        >>> distances, nearest = index.query(series[[7, 42]] + 0.01, k=1)
        >>> nearest.tolist()
        [[7], [42]]
    """

    def __init__(
        self,
        num_tables: int = 16,
        bits: int = 24,
        inner_tables: int = 4,
        inner_bits: int = 12,
        max_share: float = 0.05,
        *,
        seed: int = 0,
    ) -> None:
        total = check_int("num_tables", num_tables) * check_int("bits", bits)
        super().__init__(total + -total % 8, seed=seed, salt="series")
        self.num_tables, self.bits = int(num_tables), int(bits)
        self.inner_tables = check_int("inner_tables", inner_tables)
        self.inner_bits = check_int("inner_bits", inner_bits)
        self.max_share = check_float("max_share", max_share, 0, 1)
        self._series: Tensor | None = None

    @eager
    def fit(self, series: Tensor) -> Self:
        """Index the series to be searched, `[N, length]`, and return this module.

        The thresholds are drawn between the smallest and the largest value in `series`.
        """
        self._series = None
        series = self._check(series).clone()
        if series.numel() == 0:
            raise InputError(f"The series are {describe(series)}; pass at least one value.")
        self._series = series
        self._range = finite_range("series", series)
        self._mean = series.mean(0)
        buckets, sizes = self._outer(series).unique(return_counts=True)
        self._crowded = buckets[sizes > self.max_share * len(series)]
        self._index = LSHIndex(bands=self.num_tables * self.inner_tables, rows=1).add(self(series))
        return self

    @eager
    def forward(self, series: Tensor) -> Tensor:
        """Return each series' bucket keys, int32 `[N, num_tables * inner_tables]`."""
        self._fitted()
        series, tables = self._check(series), self.num_tables * self.inner_tables
        planes = SimHash(-(-tables * self.inner_bits // 8) * 8, seed=self.seed, salt=self.salt)
        inner = Banding(tables, self.inner_bits)(planes(series - self._mean))
        outer = self._outer(series).repeat_interleave(self.inner_tables, dim=1)
        return (
            self.hash64(outer ^ inner.long() * torch.isin(outer, self._crowded) << 24) & 0x7FFFFFFF
        ).int()

    def candidates(self, queries: Tensor) -> Tensor:
        """Return the (query, indexed series) pairs that share a bucket, int64 `[2, C]`."""
        self._fitted()
        return self._index.candidates(self(queries))

    @eager
    def query(self, queries: Tensor, k: int = 10) -> tuple[Tensor, Tensor]:
        """Find each query's k nearest series among those that share a bucket with it.

        Returns:
            The exact L1 distances and the indices of the series, both `[Q, k]`, nearest first. A
            row with fewer than k candidates is padded with inf and -1.
        """
        series, queries, k = self._fitted(), self._check(queries), check_int("k", k)
        rows, items = self.candidates(queries)
        gaps = queries.new_empty(len(rows))
        fill_rows(
            gaps, lambda s: (queries[rows[s]] - series[items[s]]).abs().sum(1), series.size(1)
        )
        order, place = sorting_order(rows, gaps), places_in_rows(rows)
        at, order = (rows[place < k], place[place < k]), order[place < k]
        distances = queries.new_full((len(queries), k), torch.inf).index_put_(at, gaps[order])
        return distances, items.new_full(distances.shape, -1).index_put_(at, items[order])

    def _outer(self, series: Tensor) -> Tensor:
        """Each series' bucket in each table, with the table's number in the high bits."""
        draws = ops.draw(
            torch.arange(2, dtype=torch.int32, device=series.device),
            self.hash_keys(series.device),
            "uniform",
        )
        low, high = self._range
        below = low + draws[1] * (high - low) - series[:, (draws[0] * series.size(1)).long()]
        keys = Banding(self.num_tables, self.bits)(~ops.pack_bits(below))
        return torch.arange(self.num_tables, device=series.device) << 32 | keys

    def _check(self, series: Any) -> Tensor:
        length = None if self._series is None else self._series.size(1)
        if not is_dense(series, 2) or length not in (None, series.size(1)):
            raise InputError(
                f"The series are {describe(series)}; resample them to one length, "
                f"and pass a tensor [N, {length or 'length'}]."
            )
        check_same_device(fitted=self._series, series=series)
        finite_range("series", series)
        return series.detach().float()

    def _fitted(self) -> Tensor:
        if self._series is None:
            raise InputError("This StratifiedLSH has no series; call fit(series) first.")
        return self._series
