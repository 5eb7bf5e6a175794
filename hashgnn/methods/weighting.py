"""Scaling node features: TF-IDF for sparse features, and standardisation for numeric ones.

A column is numeric if most nodes that have features are non-zero in it, and those values vary. If
most entries of the matrix are non-zero, all its columns are numeric. The other columns, such as
counts and categories, are sparse (bag-of-words) features. In identifiers, `words` are the sparse
features and `measures` the numeric ones.

The weighted matrix X is the sparse columns followed by the numeric ones. A dense `x` that is mostly
non-zero is never copied, but scaled a block of rows at a time.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.hashing import scramble
from hashgnn.core.sets import MAX_ID, Sets, concat, cuts_by_load, offsets
from hashgnn.inputs.features import check_values, nonzero_rows

# If non-empty rows average no more entries than this, a row of zeros is data, not missing features.
_FEW_ENTRIES = 4
_TRANSPOSED = 2**20  # The fewest entries that are transposed at a time.


class WeightedFeatures(NamedTuple):
    """The features of some nodes, split by kind.

    Attributes:
        words: The sparse features, weighted by TF-IDF, with their columns renumbered from 0.
        measures: The numeric features, not yet scaled. They are held as sparse rows if most nodes
            have none.
    """

    words: Sets | None
    measures: Tensor | Sets | None


@dataclass(frozen=True)
class Scales:
    """The standardisation `(x - means) * factors` of the numeric features.

    The factors give each column its share of a row's length, and are 0 for a constant column.
    """

    means: Tensor
    factors: Tensor
    gaps: bool  # Whether a row of zeros stands for a node without features.

    def blocks(self, measures: Tensor | Sets) -> Iterator[tuple[slice | Tensor, Tensor]]:
        """Yield blocks of row indices and their scaled values. Empty sparse rows are left out."""
        means, factors = self.means.to(measures.device), self.factors.to(measures.device)
        if isinstance(measures, Sets):
            nodes = measures.sizes().nonzero()[:, 0]
            for span in ops.spans(len(nodes), max(256, len(means)), nodes.device):
                yield (
                    nodes[span],
                    (_dense(measures.select(nodes[span]), len(means)) - means) * factors,
                )
            return
        for span, rows, present in _blocks(measures, self.gaps):
            yield span, ((rows - means) * factors).float().mul_(present)


@dataclass(frozen=True)
class FeatureColumns:
    """The columns of the weighted matrix X, and matrix products with any of its rows.

    Attributes:
        ids: The column of `x` behind each sparse feature, and then behind each numeric one, int32.
            The buckets of `hash_words` have negative ids.
        num_words: The number of sparse features.
        scales: The standardisation of the numeric features.
    """

    ids: Tensor
    num_words: int
    scales: Scales | None = None

    def count_varied(self) -> int:
        """The number of columns that are not constant."""
        return self.num_words + (int(self.scales.factors.count_nonzero()) if self.scales else 0)

    def times(self, x: WeightedFeatures, basis: Tensor, out: Tensor) -> Tensor:
        """Write `X @ basis` to `out`."""
        if x.words is None:
            out.zero_()
        else:
            ops.neighbor_reduce(basis[: self.num_words], x.words, "sum", out)
        for span, rows in self._measures(x):
            sums = ops.add_rows(out[span], ops.matmul(rows, basis[self.num_words :]), 1, None)
            if isinstance(span, Tensor):  # Indexing made a copy.
                out[span] = sums
        return out

    def transposed_times(self, x: WeightedFeatures, table: Tensor) -> Tensor:
        """`X.T @ table`."""
        out = table.new_zeros(len(self.ids), table.size(1))
        if x.words is not None:
            least = max(ops.sized_for(table.device, _TRANSPOSED), 16 * self.num_words)
            cuts = cuts_by_load(x.words.sizes(), least)
            for start, stop in itertools.pairwise(cuts):
                holders = ops.transpose(x.words.between(start, stop), self.num_words)
                sums = ops.neighbor_reduce(table[start:stop], holders, "sum")
                ops.add_rows(out[: self.num_words], sums, 1, None)
        for span, rows in self._measures(x):
            out[self.num_words :] += ops.gram(rows, table[span])
        return out

    def as_rows(self, x: WeightedFeatures) -> Sets:
        """X as sparse rows, under the column numbers of the original."""
        parts = [] if x.words is None else [(x.words, self.ids)]
        if blocks := [nonzero_rows(rows) for _, rows in self._measures(x)]:
            measured = concat(blocks)
            if isinstance(x.measures, Sets):
                ptr = measured.ptr[offsets((x.measures.sizes() > 0).long())]
                measured = Sets(ptr, measured.ids, measured.weights)
            parts.append((measured, self.ids[self.num_words :]))
        named = [Sets(rows.ptr, ids[rows.ids], rows.weights) for rows, ids in parts]
        return named[0] if len(named) == 1 else ops.add_sets(named[0], named[1], 1, 1)

    def _measures(self, x: WeightedFeatures) -> Iterator[tuple[slice | Tensor, Tensor]]:
        if x.measures is not None and self.scales is not None:
            yield from self.scales.blocks(x.measures)


def weigh(x: Tensor) -> tuple[WeightedFeatures, FeatureColumns]:
    """Split `x` into sparse and numeric features, and work out the weights of both.

    The result depends only on the values of `x`, not on whether its layout is dense or sparse.
    """
    if x.dim() == 2 and x.layout == torch.strided:
        counts, described = _count_entries(check_values(x))
        if _is_full(counts, described):
            ids = torch.arange(x.size(1), dtype=torch.int32, device=x.device)
            return WeightedFeatures(None, x), FeatureColumns(
                ids, 0, _scales(x, int(counts.sum()) / described)
            )
    ids, rows = nonzero_rows(x).renumbered()
    counts, described = rows.ids.bincount(minlength=len(ids)), int(rows.sizes().count_nonzero())
    full = _is_full(counts, described)
    measured = counts > (0 if full else described / 2)
    # Where few nodes have features, only their rows are made dense, and one row of zeros.
    few = 2 * described < len(rows)
    some = (rows.sizes() == 0).byte().argsort(stable=True)[: described + 1] if few else None
    measures = _dense(
        _columns(rows if some is None else rows.select(some), measured), int(measured.sum())
    )
    if not full and measures.numel():
        varied = ((measures != 0) & (measures != measures.amax(0))).any(0)
        measures, measured = measures[:, varied], measured.masked_scatter(measured, varied)
    # Drop sparse features that only one node has, or that all have: they do not group nodes.
    shared = ~measured & (counts > 1) & (counts < len(rows))
    entries = len(rows.ids) / max(1, described)
    scales = _scales(measures, entries) if measures.numel() else None
    values: Tensor | Sets | None = measures if scales else None
    if few and scales:
        values = _columns(rows, measured)
        if not scales.gaps:  # Zero rows count as data. Rows are then short, so make them dense.
            values = _dense(values, len(scales.means))
            scales = _scales(values, entries)
    rows = _columns(rows, shared)
    words, ids = (
        tf_idf(rows, rarity_of(counts[shared], len(rows))),
        torch.cat([ids[shared], ids[measured]]),
    )
    return WeightedFeatures(words, values), FeatureColumns(ids, int(shared.sum()), scales)


def hash_words(
    x: WeightedFeatures, columns: FeatureColumns, limit: int
) -> tuple[WeightedFeatures, FeatureColumns]:
    """Feature-hash the sparse features into `limit` columns, if there are more than that."""
    if x.words is None or columns.num_words <= limit:
        return x, columns
    hashes = scramble(columns.ids[: columns.num_words]).index_select(0, x.words.ids)
    weights = x.words.weights_or_ones() * (hashes >> 31 | 1)
    words = Sets(x.words.ptr, hashes.bitwise_and_(MAX_ID).remainder_(limit), weights)
    buckets = -2 - torch.arange(limit, dtype=torch.int32, device=words.device)
    ids = torch.cat([buckets, columns.ids[columns.num_words :]])
    return x._replace(words=words), FeatureColumns(ids, limit, columns.scales)


def _is_full(counts: Tensor, described: int) -> bool:
    """Whether most entries are non-zero, among the rows and columns that have any.

    `counts` is the non-zero entries of each column, and `described` the number of non-empty rows.
    """
    return 2 * int(counts.sum()) > described * int(counts.count_nonzero())


def _columns(rows: Sets, chosen: Tensor) -> Sets:
    """The entries in some columns, which are numbered anew."""
    if chosen.all():
        return rows
    kept = rows.where(chosen.index_select(0, rows.ids))
    return Sets(kept.ptr, (chosen.cumsum(0) - 1).int().index_select(0, kept.ids), kept.weights)


def _dense(rows: Sets, width: int) -> Tensor:
    values = rows.weights_or_ones()
    return values.new_zeros(len(rows), width).index_put_((rows.rows(), rows.ids), values)


def rarity_of(counts: Tensor, total: int) -> Tensor:
    """The inverse document frequency of features that occur in `counts` of `total` rows."""
    return torch.log1p((1 + total - counts).float() / counts)


def tf_idf(rows: Sets, rarity: Tensor) -> Sets:
    """TF-IDF rows of length 1, where `rarity` is the inverse document frequency.

    Term frequencies enter by their square root, so that a large count does not dominate its row.
    """
    values = rows.weights_or_ones()
    weights = values.abs().sqrt_().copysign_(values).mul_(rarity.index_select(0, rows.ids))
    squares = Sets(rows.ptr, rows.ids, weights.square())
    lengths = ops.neighbor_reduce(rarity.new_ones(len(rarity), 1), squares, "sum")[:, 0].sqrt_()
    del squares
    lengths = lengths.clamp_(min=1e-30).repeat_interleave(
        rows.sizes().int(), output_size=len(weights)
    )
    return Sets(rows.ptr, rows.ids, weights.div_(lengths))


def _blocks(x: Tensor, gaps: bool) -> Iterator[tuple[slice, Tensor, Tensor]]:
    """Yield slices of rows, their values as floats, and a mask `[rows, 1]` of the rows to use.

    With `gaps`, rows of zeros are nodes without features, and are masked out.
    """
    for span in ops.spans(len(x), max(256, x.size(1)), x.device):
        rows = x[span].to(torch.promote_types(x.dtype, torch.float32))
        yield span, rows, rows.any(1, keepdim=True) if gaps else rows.new_ones(len(rows), 1)


def _count_entries(x: Tensor) -> tuple[Tensor, int]:
    """The non-zero entries in each column, and the number of rows that have any."""
    counts, described = (
        x.new_zeros(x.size(1), dtype=torch.int64),
        x.new_zeros((), dtype=torch.int64),
    )
    for span in ops.spans(len(x), x.size(1), x.device):
        filled = x[span] != 0
        counts += filled.sum(0, dtype=torch.int32)
        described += filled.any(1).sum()
    return counts, int(described)


def _scales(x: Tensor, entries: float) -> Scales:
    """Standardise each column to the variance `1 / entries`.

    It then weighs as much as one entry of a unit-length TF-IDF row that has `entries` entries.
    """
    counts, described = _count_entries(x)
    gaps = described < len(x) and int(counts.sum()) > _FEW_ENTRIES * described
    total = described if gaps else len(x)
    # Subtract one row first, so a constant column is exactly 0 and a large mean costs no precision.
    origin = next(r[p[:, 0] != 0][0] for _, r, p in _blocks(x, gaps) if p.any())
    sums, top = torch.zeros_like(origin), torch.full_like(origin, 1e-30)
    for _, rows, present in _blocks(x, gaps):
        moved = (rows - origin).mul_(present)
        sums, top = sums + moved.sum(0), torch.maximum(top, moved.abs_().amax(0))
    means, squares = origin + sums / total, torch.zeros_like(origin)
    for _, rows, present in _blocks(x, gaps):
        squares += (rows - means).mul_(present).div_(top).square_().sum(0)
    spread = (squares / total).sqrt() * top
    varied = spread > 8 * torch.finfo(means.dtype).eps * means.abs()
    return Scales(means, torch.where(varied, entries**-0.5 / spread, 0), gaps)
