"""Encoding a node's features as its first block, with scales and bases that are learned once.

`weighting.weigh` separates sparse (bag-of-words) features from numeric ones, which identifiers call
`words` and `measures`. Sparse features are weighted by TF-IDF and projected onto their leading
principal directions. A numeric feature is replaced by the normal quantile of its rank (a quantile
transform), so its unit, skew and outliers do not matter. NaN is a missing value.
"""

import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.hashing import GOLDEN, make_keys
from hashgnn.core.sets import Sets, cuts_by_load
from hashgnn.inputs.features import check_values, nonzero_rows, sets_to_matrix
from hashgnn.inputs.vectors import Vectors
from hashgnn.methods.bases import leading_subspace, of_eigenvalues
from hashgnn.methods.weighting import rarity_of, tf_idf, weigh

# The encoder is learned from an evenly spread sample of about this many rows, and numeric values.
_SAMPLE_ROWS, _SAMPLE_VALUES = 2**15, 2**21
_NARROW = 64  # With at most this many columns in use, all are numeric, even flags and counts.
_FEWEST_WORDS = 2**14  # The cap on the number of sparse features is never lower than this.
_ROUNDS = 3  # Rounds of subspace iteration.
_SHARPENING = 0.25  # Each direction of the sparse features is scaled by this power of its variance.
_KNOTS, _CLIP = 33, 4.0  # Quantiles stored for each column, and the bound on transformed values.
_ENTRIES = 2**20  # Matrix entries encoded at a time.


class Encoder(NamedTuple):
    """A learned encoding of a feature matrix. Its sparse part or its numeric part may be empty.

    Attributes:
        words: The columns that are sparse features, ascending, int32 `[V]`.
        rarity: Their inverse document frequencies.
        word_basis: The projection of their TF-IDF rows, `[V, width]`.
        word_mean: The mean of the projected rows, `[1, width]`.
        measures: The columns that are numeric features, ascending, int32 `[M]`.
        origin: Their medians, `[M]`. These are subtracted first, so that a large offset costs no
            precision.
        knots: Quantiles of each numeric feature, less its median, `[M, K]`.
        levels: The standardised normal quantile that each knot is mapped to, `[M, K]`.
        flagged: The indices into `measures` of the features that had missing values. Each gets an
            indicator column.
        measure_basis: The projection of the numeric and indicator columns, `[M + flags, width]`.
    """

    words: Tensor
    rarity: Tensor
    word_basis: Tensor
    word_mean: Tensor
    measures: Tensor
    origin: Tensor
    knots: Tensor
    levels: Tensor
    flagged: Tensor
    measure_basis: Tensor

    @property
    def width(self) -> int:
        return self.word_basis.size(1) + self.measure_basis.size(1)

    def __call__(self, x: Tensor, extremes: bool) -> tuple[Tensor, Tensor | None]:
        """Encode `x` as rows whose total variance is about 1.

        With `extremes`, the second result is the transformed numeric features v as `[v, -v]`, so
        that one max over neighbours finds both their maximum and their minimum.
        """
        out = self.rarity.new_empty(len(x), self.width)
        count, split = len(self.measures), self.word_basis.size(1)
        both_signs = out.new_empty(len(x), 2 * count) if extremes else None
        rows = _checked(x)
        loads = (
            rows.sizes() if isinstance(rows, Sets) else torch.full_like(out[:, 0], x.size(1)).long()
        )
        limit = ops.within_limit(ops.sized_for(out.device, _ENTRIES), 64)
        for start, stop in itertools.pairwise(cuts_by_load(loads + count, limit)):
            part = rows.between(start, stop) if isinstance(rows, Sets) else rows[start:stop]
            if split:
                words = tf_idf(_words(part, self.words), self.rarity)
                out[start:stop, :split] = ops.neighbor_reduce(self.word_basis, words, "sum").sub_(
                    self.word_mean
                )
            if count:
                values = self._normal(_measures(part, self.measures))
                out[start:stop, split:] = ops.matmul(values, self.measure_basis)
                if both_signs is not None:
                    both_signs[start:stop] = torch.cat([values[:, :count], -values[:, :count]], 1)
        return out, both_signs

    def _normal(self, values: Tensor) -> Tensor:
        """The quantile transform, by interpolation between the knots, and the indicator columns.

        A missing value becomes the mean, 0, and sets its indicator.
        """
        values = (values - self.origin).float().t().contiguous()
        upper = torch.searchsorted(self.knots, values, right=True).clamp_(1, _KNOTS - 1)
        lower = upper - 1
        low = self.knots.gather(1, lower)
        along = ((values - low) / (self.knots.gather(1, upper) - low)).nan_to_num_(0).clamp_(0, 1)
        normal = self.levels.gather(1, lower).lerp_(self.levels.gather(1, upper), along)
        missing = values.isnan()
        return torch.cat([normal.masked_fill_(missing, 0), 2.0 * missing[self.flagged]]).t()


def learn_encoder(x: Tensor, width: int, seed: int) -> Encoder:
    """Learn an encoder of at most `width` columns, or of none if no feature is informative."""
    sample = _sample(_checked(x))
    words, measures, entries = _kinds(sample, max(_FEWEST_WORDS, len(x) // 4))
    scaling = _learn_quantiles(sample, measures)
    nothing = scaling[1].new_empty(0, 0)
    no_words = words[:0], nothing.flatten(), nothing, nothing.new_empty(1, 0)
    encoder = Encoder._make([*no_words, *scaling, nothing])
    # The numeric part's share of the variance. As in `weigh`, a numeric feature counts like one
    # sparse entry of a row, but the share is bounded so that neither part dominates.
    count = len(encoder.measures)
    share = min(max(count / (count + entries), 0.25), 0.75) if count and len(words) else bool(count)
    if count:
        values = encoder._normal(_measures(_thinned(sample, count), encoder.measures))
        basis = _measure_basis(values, max(1, width // 2) if len(words) else width, seed)
        encoder = encoder._replace(measure_basis=basis * share**0.5)
    if len(words) and (room := min(len(words), width - encoder.width)):
        rarity, basis, mean = _learn_words(_words(sample, words), words, room, seed)
        length = (1 - share) ** 0.5
        encoder = encoder._replace(
            words=words, rarity=rarity, word_basis=basis * length, word_mean=mean * length
        )
    return encoder


def _checked(x: Tensor) -> Tensor | Sets:
    """A dense matrix as it is, and any other as sparse rows."""
    if x.dim() == 2 and x.layout == torch.strided:
        return check_values(x, missing=True)
    return nonzero_rows(x, missing=True)


def _sample(rows: Tensor | Sets) -> Tensor | Sets:
    """An evenly spread sample of rows. If most are empty, half the sample is non-empty rows."""
    if len(rows) <= _SAMPLE_ROWS:
        return rows
    if isinstance(rows, Sets):
        filled = rows.sizes() > 0
    else:
        filled = torch.cat(
            [rows[span].any(1) for span in ops.spans(len(rows), rows.size(1), rows.device)]
        )
    if 2 * int(filled.sum()) >= len(rows):
        return _select(rows, _spread(len(rows), _SAMPLE_ROWS, rows.device))
    some, empty = filled.nonzero()[:, 0], (~filled).nonzero()[:, 0]
    some = some[_spread(len(some), _SAMPLE_ROWS // 2, rows.device)]
    return _select(rows, torch.cat([some, empty[: len(some) + 1]]))


def _thinned(rows: Tensor | Sets, width: int) -> Tensor | Sets:
    """Subsample further, so that rows of `width` columns hold about `_SAMPLE_VALUES` values."""
    most = max(2048, _SAMPLE_VALUES // max(1, width))
    return rows if len(rows) <= most else _select(rows, _spread(len(rows), most, rows.device))


def _spread(count: int, most: int, device: torch.device) -> Tensor:
    """Up to `most` indices below `count`. Golden-ratio steps avoid any period in the data."""
    if count <= most:
        return torch.arange(count, device=device)
    return ((torch.arange(most, device=device) * GOLDEN & 0xFFFFFFFF) * count >> 32).unique()


def _select(rows: Tensor | Sets, chosen: Tensor) -> Tensor | Sets:
    return rows.select(chosen) if isinstance(rows, Sets) else rows[chosen]


def _kinds(sample: Tensor | Sets, most_words: int) -> tuple[Tensor, Tensor, float]:
    """Split the columns by kind.

    It returns the `most_words` commonest sparse columns, the numeric columns, and the mean number
    of sparse entries in a row.
    """
    if isinstance(sample, Sets):
        used = sample.renumbered()[0]
        filled = Sets(sample.ptr, sample.ids, sample.weights_or_ones().nan_to_num(0.5))
        x = sets_to_matrix(filled, 2**31)
    else:
        used = (sample != 0).any(0).nonzero()[:, 0].int()
        x = (
            sample.nan_to_num(0.5)
            if sample.is_floating_point() and sample.isnan().any()
            else sample
        )
    if len(used) <= _NARROW:
        return used[:0], used, 0
    features, columns = weigh(x)
    words, measures = columns.ids.tensor_split([columns.num_words])
    if features.words is None:
        return words, measures, 0
    if len(words) > most_words:
        counts = features.words.ids.bincount(minlength=len(words))
        words = words[counts.argsort(descending=True, stable=True)[:most_words].sort().values]
    return words, measures, len(features.words.ids) / len(sample)


def _columns(rows: Sets, ids: Tensor) -> Sets:
    """The entries in the columns `ids`, with each column renumbered to its index in `ids`."""
    if not len(ids):
        return Sets(torch.zeros_like(rows.ptr), rows.ids[:0], rows.weights_or_ones()[:0])
    used, slots = rows.renumbered()
    places = torch.searchsorted(ids, used).clamp_(max=len(ids) - 1)
    places = torch.where(ids[places] == used, places, -1).int().index_select(0, slots.ids)
    found = Sets(rows.ptr, places, rows.weights_or_ones())
    return found if not len(places) or int(places.min()) >= 0 else found.where(places >= 0)


def _words(rows: Tensor | Sets, ids: Tensor) -> Sets:
    """The sparse features in the columns `ids`, without missing values."""
    found = _columns(rows if isinstance(rows, Sets) else nonzero_rows(rows, missing=True), ids)
    missing = found.weights_or_ones().isnan()
    return found.where(~missing) if missing.any() else found


def _measures(rows: Tensor | Sets, ids: Tensor) -> Tensor:
    """The numeric features in the columns `ids`, as a dense matrix."""
    if isinstance(rows, Sets):
        return Vectors(_columns(rows, ids), len(ids)).dense()
    wide = rows.dtype in (torch.int32, torch.int64, torch.float64)  # Such as timestamps.
    wide = wide and ops.able(rows.device, "float64") == rows.device
    return rows.index_select(1, ids).to(torch.float64 if wide else torch.float32)


def _learn_quantiles(sample: Tensor | Sets, ids: Tensor) -> tuple[Tensor, ...]:
    """The fields of `Encoder` from `measures` to `flagged`, without the constant columns."""
    values = _measures(_thinned(sample, len(ids)), ids).to("cpu").t()
    present = (~values.isnan()).sum(1, keepdim=True)
    if not values.numel():
        values, present = values.new_zeros(len(ids), 1), present + 1
    values = values.nan_to_num(torch.inf).contiguous().sort(1).values
    origin = values.gather(1, (present - 1).clamp(min=0) // 2).nan_to_num(0, 0).float()
    values = (values - origin).float()
    # The knots are evenly spaced on the normal scale, from the least value to the greatest.
    shares = torch.special.ndtr(torch.linspace(-3, 3, _KNOTS, dtype=torch.float32, device="cpu"))
    shares[0], shares[-1] = 0, 1
    knots = values.gather(1, (shares * (present - 1).clamp(min=0)).round().long())
    below, up_to = (torch.searchsorted(values, knots, right=side) for side in (False, True))
    levels = torch.special.ndtri((below + up_to).float() / (2 * present))
    # To standardise the levels, weight each knot by the share of values nearest to it in rank.
    middles = (up_to[:, :-1] + below[:, 1:]) / 2
    middles = torch.where(knots.diff() > 0, middles, below[:, 1:]).float()
    mass = middles.diff(prepend=middles[:, :1] * 0, append=present.float()) / present
    levels -= (mass * levels).sum(1, keepdim=True)
    levels /= (mass * levels.square()).sum(1, keepdim=True).sqrt().clamp(min=1e-3)
    varied, partial = knots[:, 0] < knots[:, -1], present[:, 0] < values.size(1)
    levels = torch.where(varied[:, None], levels.clamp(-_CLIP, _CLIP), 0)
    kept = varied | partial & (present[:, 0] > 0)
    parts = origin[kept, 0], knots[kept], levels[kept], partial[kept].nonzero()[:, 0]
    return ids[kept.to(ids.device)], *(part.to(ids.device) for part in parts)


def _measure_basis(values: Tensor, width: int, seed: int) -> Tensor:
    """A projection to at most `width` leading directions, scaled to a total variance of 1."""
    centred = values - values.mean(0)
    covariance = ops.gram(centred, centred).to("cpu").double() / len(values)
    basis = torch.eye(len(covariance), dtype=torch.float64, device="cpu")
    basis = basis if len(basis) <= width else leading_subspace(covariance, width, seed)
    variance = (basis * (covariance @ basis)).sum()
    return (basis / variance.clamp(min=1e-6).sqrt()).float().to(values.device)


def _learn_words(rows: Sets, ids: Tensor, width: int, seed: int) -> tuple[Tensor, Tensor, Tensor]:
    """The `rarity`, `word_basis` and `word_mean` of an `Encoder`.

    The basis is found by subspace iteration on the centred TF-IDF rows.
    """
    rarity = rarity_of(rows.ids.bincount(minlength=len(ids)).clamp(min=1), len(rows))
    rows = tf_idf(rows, rarity)
    holders = ops.transpose(rows, len(ids))
    basis = ops.draw(ids, make_keys(seed, ("hop", "words"), width, ids.device), "gaussian")

    def centred(basis: Tensor) -> tuple[Tensor, Tensor]:
        image = ops.neighbor_reduce(basis, rows, "sum")
        mean = image.mean(0, keepdim=True)
        return ops.add_rows(image, mean, -1, None), mean

    for _ in range(_ROUNDS):
        basis = ops.neighbor_reduce(centred(basis)[0], holders, "sum") / len(rows)
        basis = ops.matmul(basis, of_eigenvalues(ops.gram(basis, basis), torch.rsqrt))
    image, mean = centred(basis)

    def gain(values: Tensor) -> Tensor:
        factors = (values / values[-1]) ** _SHARPENING
        return factors * (values * factors**2).sum().clamp(min=1e-4).rsqrt()

    turn = of_eigenvalues(ops.gram(image, image) / len(rows), gain)
    return rarity, ops.matmul(basis, turn), ops.matmul(mean, turn)
