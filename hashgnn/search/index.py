"""`LSHIndex`."""

import itertools
import math
from collections.abc import Iterator
from typing import Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.bits import count_positions
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import NOTHING
from hashgnn.core.sets import MAX_ID, concat, cuts_by_load
from hashgnn.inputs.arguments import check_float, check_int, check_seed
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.sketches import check_alike, check_sketch
from hashgnn.inputs.tensors import finite_range
from hashgnn.lsh import Banding, SimHash
from hashgnn.ops import Buckets, bucket_pairs, bucket_rows, ranks
from hashgnn.storage import container
from hashgnn.storage.atomic import PathLike

_MAX_BANDS = 64
_FLOAT_BITS = 2048  # The most hyperplanes that are chosen for floats.
_RECALL = 0.9  # The chance that a pair exactly at the threshold becomes a candidate.
_ENTRIES = 2**23  # Bucket entries expanded at a time.


class LSHIndex:
    """Approximate search over sketches of ids, bits or floats, by banding.

    An item is a candidate for a query if they agree on all `rows` positions of some band, which at
    similarity s has probability `1 - (1 - s**rows)**bands`. Candidates are ranked by `similarity`.
    Floats are banded by their `SimHash` bits, for which s is `1 - arccos(cosine) / pi`.
    Items are numbered in the order they were added, and stay on the device they came on.

    Args:
        threshold: The similarity from which items should be found. Unrelated bits already agree
            half the time, so bit sketches need well over 0.5.
        bands: By default as many as fit, up to 64.
        rows: By default the most at which a pair at the threshold is found nine times in ten.
        max_bucket: A query looks at this many items of a bucket, the earliest, or at k if that is
            more. So a flood of identical items cannot slow it down.
        seed: Chooses the hash of a band.

    Shapes:
        Items are `[N, width]` and queries `[Q, width]`, of one dtype.

    Attributes:
        bands: None until it is chosen, by the first `add`.
        rows: Likewise.
    """

    def __init__(
        self,
        threshold: float = 0.5,
        *,
        bands: int | None = None,
        rows: int | None = None,
        max_bucket: int = 1024,
        seed: int = 0,
    ) -> None:
        self.threshold = check_float("threshold", threshold, 0, 1)
        self.bands = None if bands is None else check_int("bands", bands)
        self.rows = None if rows is None else check_int("rows", rows)
        self.max_bucket = check_int("max_bucket", max_bucket)
        self.seed = check_seed(seed)
        self._parts: list[tuple[Tensor, Tensor]] = []  # Sketches, and their keys.
        self._buckets: Buckets | None = None

    def __len__(self) -> int:
        return sum(len(z) for z, _ in self._parts)

    def __repr__(self) -> str:
        return f"LSHIndex({len(self)} items, bands={self.bands}, rows={self.rows})"

    @eager
    def add(self, z: Tensor) -> Self:
        """Add a copy of the rows of a sketch `[N, width]`. The next search sorts them in."""
        z = self._check("z", z)
        check_int("The number of items", len(self) + len(z), 0, MAX_ID)
        banding = self._banding(z)
        self._parts.append((z.clone(memory_format=torch.contiguous_format), self._keys(z)))
        self.bands, self.rows, self._buckets = banding.bands, banding.rows, None
        return self

    @eager
    def query(
        self, queries: Tensor, k: int = 10, *, min_score: float | None = None
    ) -> tuple[Tensor, Tensor]:
        """The k best candidates for each row of a sketch `[Q, width]`, none below `min_score`.

        Returns:
            float32 scores and int64 item numbers, both `[Q, k]`, best first. Where there are fewer
            than k candidates, the rest is -inf and -1.
        """
        queries, k = self._check("queries", queries), check_int("k", k)
        check_memory(
            32 * len(queries) * k, queries.device, f"Keeping {len(queries)} x {k} items", "lower k"
        )
        buckets, keys = self._sorted(), self._keys(queries)
        best = ops.search_buckets(
            buckets, keys, max(k, self.max_bucket), queries, self._parts[0][0], k
        )
        scores, index = ranks.best_first(best)
        if min_score is None:
            return scores, index
        low = scores < check_float("min_score", min_score, -1, 1)
        return scores.masked_fill_(low, -torch.inf), index.masked_fill_(low, -1)

    @eager
    def candidates(self, queries: Tensor) -> Tensor:
        """Every (query row, item) that shares a band, unranked and unlimited, int64 `[2, C]`."""
        queries = self._check("queries", queries)
        return torch.cat(list(self._expand(self._keys(queries))), dim=1)

    @eager
    def near_duplicates(
        self, threshold: float | None = None, max_pairs: int = 20_000_000
    ) -> tuple[Tensor, Tensor]:
        """All candidate pairs of items whose similarity is at least `threshold`.

        Args:
            threshold: By default the index's. Pairs below the index's own are often missed.
            max_pairs: More pairs than this, in one bucket or in the result, are refused.

        Returns:
            float32 scores `[P]` and int64 pairs `[2, P]`, each pair once with the lower item first.
        """
        least = check_float("threshold", self.threshold if threshold is None else threshold, 0, 1)
        buckets, (z, keys) = self._sorted(), self._parts[0]
        fullest = int(buckets.items.sizes().argmax())  # A few buckets may share this row.
        shared = buckets.keys[slice(*buckets.items.ptr[fullest : fullest + 2].tolist())]
        largest = max(shared.unique(return_counts=True)[1].tolist(), default=0)
        max_pairs = check_int("max_pairs", max_pairs, 1, 2**62)

        def check(count: int) -> None:
            if count > max_pairs:
                raise InputError(
                    f"There are more than max_pairs={max_pairs:,} pairs, and one bucket holds "
                    f"{largest:,} items; drop identical rows, raise the threshold, or raise "
                    "max_pairs."
                )

        check(largest * (largest - 1) // 2)
        scores, pairs = [], []
        for found in self._expand(keys):
            found = found[:, found[0] < found[1]]
            similar = ops.match_pairs(z, z, found[0], found[1])
            scores.append(similar[similar >= least])
            pairs.append(found[:, similar >= least])
            check(sum(map(len, scores)))
        return torch.cat(scores), torch.cat(pairs, dim=1)

    def save(self, path: PathLike) -> None:
        """Store the items and the settings in one safetensors file, atomically."""
        names = ("threshold", "bands", "rows", "max_bucket", "seed")
        tensors = {"sketch": self._joined()[0]} if self._parts else {}
        container.write(path, "index", tensors, {name: getattr(self, name) for name in names})

    @classmethod
    def load(cls, path: PathLike, device: torch.device | str = "cpu") -> Self:
        """Open a file that `save` wrote."""
        tensors, settings = container.read(path, "index", device)
        index = cls(**settings)
        return index.add(tensors["sketch"]) if tensors else index

    def _check(self, name: str, z: Tensor) -> Tensor:
        z = check_sketch(name, z, single=True)
        if z.is_floating_point():
            finite_range(name, z)
        if self._parts:
            check_alike(**{"the index": self._parts[0][0], name: z})
        return z

    def _keys(self, z: Tensor) -> Tensor:
        banding = self._banding(z)
        if not z.is_floating_point():
            return banding(z)
        planes = SimHash(-(-banding.bands * banding.rows // 8) * 8, seed=self.seed, salt="index")
        columns = torch.arange(z.size(1), dtype=torch.int32, device=z.device)
        normals = ops.draw(columns, planes.hash_keys(z.device), "gaussian")

        def keys(span: slice) -> Tensor:
            found = banding(ops.pack_bits(ops.matmul(z[span], normals)))
            return found.masked_fill_((z[span] == 0).all(1, keepdim=True), NOTHING)

        return ops.fill_rows(columns.new_empty(len(z), banding.bands), keys, planes.dim)

    def _banding(self, z: Tensor) -> Banding:
        positions, agreement = count_positions(z), self.threshold
        if z.is_floating_point():
            positions, agreement = _FLOAT_BITS, 1 - math.acos(self.threshold) / math.pi

        def with_rows(rows: int) -> Banding:
            return Banding(
                self.bands or max(1, min(_MAX_BANDS, positions // rows)), rows, seed=self.seed
            )

        rows = self.rows or 1
        while not self.rows and (rows + 1) * (self.bands or 1) <= min(positions, 4096):
            if with_rows(rows + 1).probability(agreement) < _RECALL:
                break
            rows += 1
        return with_rows(rows)

    def _joined(self) -> tuple[Tensor, Tensor]:
        if len(self._parts) > 1:
            sketches, keys = zip(*self._parts, strict=True)
            self._parts = [(torch.cat(sketches), torch.cat(keys))]
        return self._parts[0]

    def _sorted(self) -> Buckets:
        if not self._parts:
            raise InputError("The index has no items; call add(z) first.")
        if self._buckets is None:
            keys = self._joined()[1].t()
            bits = max(0, keys.size(1).bit_length() - 2)  # Two to four items a row.
            items = torch.arange(keys.size(1), device=keys.device)
            bands, whole_keys = [], []
            for band in keys:  # One band's counters stay in cache.
                band = band.contiguous()
                used = (
                    items if band.numel() == 0 or band.min() != NOTHING else items[band != NOTHING]
                )
                rows = (band if used is items else band[used]).long() >> 31 - bits
                bands.append(ops.compress(rows, used, None, 1 << bits))
                whole_keys.append(band.index_select(0, bands[-1].ids))
            self._buckets = Buckets(concat(bands), torch.cat(whole_keys), bits)
        return self._buckets

    def _expand(self, keys: Tensor) -> Iterator[Tensor]:
        """The candidates of `keys`, in blocks of bounded size."""
        buckets = self._sorted()
        loads = buckets.items.sizes()[bucket_rows(keys, buckets.bits)].sum(1)
        cuts = cuts_by_load(loads, _ENTRIES)
        for start, stop in itertools.pairwise(cuts):
            pairs = bucket_pairs(buckets, keys[start:stop], MAX_ID)
            pairs[0] += start
            yield pairs
