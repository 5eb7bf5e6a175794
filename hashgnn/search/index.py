"""`LSHIndex`: approximate nearest-neighbour search by locality-sensitive hashing (LSH)."""

import math
from typing import Any, Self

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.bits import count_positions
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.core.hashing import NOTHING
from hashgnn.core.sets import MAX_ID
from hashgnn.inputs.arguments import check_choice, check_float, check_int, check_seed
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.sketches import METRICS, check_alike, check_metric, check_sketch
from hashgnn.lsh import Banding
from hashgnn.lsh.family import Family
from hashgnn.ops import ranks
from hashgnn.search.table import Table, expand, longest_first
from hashgnn.storage import container
from hashgnn.storage.atomic import PathLike

_MAX_BANDS = 64
_FEW_RESULTS = 1024  # Up to this many, skip the memory check, which would slow a single query.
_FLOAT_BITS = 2048  # The most SimHash bits (hyperplanes) that floats get by default.
_RECALL = 0.9  # The probability that a pair exactly at the threshold becomes a candidate.


class LSHIndex:
    """Approximate nearest-neighbour search over sketches of ids, bits or floats, by LSH banding.

    An item is one row of a sketch. Its positions are grouped into `bands` bands of `rows` positions
    each, and items that agree on a whole band share a bucket. An item is a candidate for a query if
    they share any bucket, which at similarity s has probability `1 - (1 - s**rows)**bands`.
    Candidates are ranked by `similarity`.

    Floats are banded by their `SimHash` bits, for which s is `1 - arccos(cosine) / pi`.
    Items are numbered in the order they were added, and stay on the device they came on.

    With `metric="dot"`, candidates are ranked by inner product (asymmetric LSH). Only directions
    are hashed. Each bucket is read in order of decreasing norm, until the norms are too small for
    an item to enter the top k.

    Args:
        threshold: The lowest similarity at which items should be found. Unrelated bits already
            agree half the time, so bit sketches need well over 0.5. For floats it is a cosine, even
            with "dot".
        bands: The number of bands. By default as many as fit in the sketch, up to 64.
        rows: The number of positions in a band. By default the largest at which a pair at the
            threshold is found nine times in ten.
        max_bucket: The most items that a query reads from one bucket, or k if that is more, so that
            many identical items cannot slow it down. It reads those that were added first, or with
            "dot" those of the largest norm.
        seed: Chooses the hash of a band.
        metric: "dot" for the inner product of floats. By default the dtype decides.

    Shapes:
        Items are `[N, width]` and queries `[Q, width]`, of one dtype.

    Attributes:
        bands: The number of bands. Unless it was given, it is None until the first `add`.
        rows: The number of positions in a band, which is chosen at the same time.

    Examples:
        >>> items = torch.tensor([[1.0, 0.0], [3.0, 1.0], [0.0, 2.0]])
        >>> hashgnn.LSHIndex(metric="dot").add(items).query(torch.tensor([1.0, 0.0]), k=2)
        (tensor([[3., 1.]]), tensor([[1, 0]]))
    """

    metric: str | None = None  # The default for pickles from releases without `metric`.
    _by_length: ops.LongestFirst | None = None

    def __init__(
        self,
        threshold: float = 0.5,
        *,
        bands: int | None = None,
        rows: int | None = None,
        max_bucket: int = 1024,
        seed: int = 0,
        metric: str | None = None,
    ) -> None:
        self.metric = check_choice("metric", metric, METRICS)
        self.threshold = check_float("threshold", threshold, 0, 1)
        self.bands = None if bands is None else check_int("bands", bands)
        self.rows = None if rows is None else check_int("rows", rows, 1, self._most_rows())
        self.max_bucket = check_int("max_bucket", max_bucket)
        self.seed = check_seed(seed)
        self._table: Table | None = None
        self._normals: Tensor | None = None  # Of the hyperplanes that band floats.

    def __len__(self) -> int:
        return 0 if self._table is None else len(self._table)

    def __getstate__(self) -> dict[str, Any]:
        """Keep the pickle layout of all releases: `_parts` of (sketch, keys), and `_buckets`."""
        state: dict[str, Any] = self.__dict__ | {"_parts": [], "_buckets": None}
        del state["_table"], state["_normals"]
        state.pop("_by_length", None)
        if self._table is not None:
            sketch, keys, state["_buckets"] = self._table.contents()
            state["_parts"] = [(sketch, keys)]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _table=None, _normals=None)
        parts, buckets = self.__dict__.pop("_parts"), self.__dict__.pop("_buckets")
        if parts:
            sketch, keys = parts[0] if len(parts) == 1 else map(torch.cat, zip(*parts, strict=True))
            self._table = Table(sketch, keys, buckets)

    def __repr__(self) -> str:
        metric = "" if self.metric is None else f", metric={self.metric!r}"
        return f"LSHIndex({len(self)} items, bands={self.bands}, rows={self.rows}{metric})"

    @eager
    def add(self, z: Tensor) -> Self:
        """Add a copy of the rows of a sketch `[N, width]`, and return the index.

        The next search sorts the new items into their buckets.
        """
        z = self._check("z", z)
        check_int("The number of items", len(self) + len(z), 0, MAX_ID)
        banding, keys = self._banding(z), self._keys(z)
        if self._table is None:
            self._table = Table(z.clone(memory_format=torch.contiguous_format), keys)
        else:
            self._table.append(z, keys)
        self.bands, self.rows, self._by_length = banding.bands, banding.rows, None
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
        if (count := queries.shape[0]) * k > _FEW_RESULTS:
            check_memory(32 * count * k, queries.device, f"Keeping {count} x {k} items", "lower k")
        limit, table = max(k, self.max_bucket), self._filled()
        if self.metric != "dot":
            scores, index = ranks.best_first(table.search(self._keys(queries), limit, queries, k))
        else:
            if self._by_length is None:
                self._by_length = longest_first(table, *self._planes(queries))
            scores, index = ops.search_products(queries, self._by_length, limit, k)
        if min_score is None:
            return scores, index
        bound = math.inf if self.metric == "dot" else 1
        low = scores < check_float("min_score", min_score, -bound, bound)
        return scores.masked_fill_(low, -torch.inf), index.masked_fill_(low, -1)

    @eager
    def candidates(self, queries: Tensor) -> Tensor:
        """All (query row, item) pairs that share a bucket, as int64 `[2, C]`.

        They are neither ranked nor limited by `max_bucket`.
        """
        queries = self._check("queries", queries)
        return self._filled().candidates(self._keys(queries))

    @eager
    def near_duplicates(
        self, threshold: float | None = None, max_pairs: int = 20_000_000
    ) -> tuple[Tensor, Tensor]:
        """All candidate pairs of items whose similarity is at least `threshold`.

        Args:
            threshold: By default the index's. Pairs below the index's own are often missed.
            max_pairs: More pairs than this, in one bucket or in the result, raise an `InputError`.

        Returns:
            float32 scores `[P]` and int64 pairs `[2, P]`, each pair once with the lower item first.
        """
        if self.metric == "dot":
            raise InputError(
                'Near duplicates are found by cosine; build the index without metric="dot".'
            )
        least = check_float("threshold", self.threshold if threshold is None else threshold, 0, 1)
        table = self._filled()
        buckets, z = table.buckets(), table.sketch
        fullest = int(buckets.items.sizes().argmax())  # A slot, which may hold several buckets.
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
        for found in expand(buckets, table.keys):
            found = found[:, found[0] < found[1]]
            similar = ops.match_pairs(z, z, found[0], found[1])
            scores.append(similar[similar >= least])
            pairs.append(found[:, similar >= least])
            check(sum(map(len, scores)))
        return torch.cat(scores), torch.cat(pairs, dim=1)

    def save(self, path: PathLike) -> None:
        """Store the items and the settings in one safetensors file, atomically."""
        names = (
            "threshold",
            "bands",
            "rows",
            "max_bucket",
            "seed",
            *["metric"] * bool(self.metric),
        )
        tensors = {} if self._table is None else {"sketch": self._table.sketch}
        container.write(path, "index", tensors, {name: getattr(self, name) for name in names})

    @classmethod
    def load(cls, path: PathLike, device: torch.device | str = "cpu") -> Self:
        """Open a file that `save` wrote."""
        tensors, settings = container.read(path, "index", device)
        index = cls(**settings)
        return index.add(tensors["sketch"]) if tensors else index

    def _check(self, name: str, z: Tensor) -> Tensor:
        z = check_sketch(name, z, single=True)
        check_metric(self.metric, name, z)
        if self._table is not None:
            check_alike(**{"the index": self._table.sketch, name: z})
        return z

    def _keys(self, z: Tensor) -> Tensor:
        """The bucket key of each row in each band, int32 `[N, bands]`."""
        if self.metric == "dot":
            return ops.sign_keys(z, *self._planes(z))
        banding = self._banding(z)
        if not z.is_floating_point():
            return banding(z)
        normals = self._hyperplanes(z, -(-banding.bands * banding.rows // 8) * 8)

        def keys(span: slice) -> Tensor:
            found = banding(ops.pack_bits(ops.matmul(z[span], normals)))
            return found.masked_fill_((z[span] == 0).all(1, keepdim=True), NOTHING)

        out = z.new_empty((len(z), banding.bands), dtype=torch.int32)
        return ops.fill_rows(out, keys, normals.size(1))

    def _planes(self, z: Tensor) -> tuple[Tensor, int]:
        """For inner products: the normals, and how many of them make a band."""
        banding = self._banding(z)
        return self._hyperplanes(z, banding.bands * banding.rows), banding.rows

    def _most_rows(self) -> int:
        return 30 if self.metric == "dot" else MAX_ID  # A "dot" key is the band's raw bits.

    def _hyperplanes(self, z: Tensor, count: int) -> Tensor:
        """The SimHash normals, `[width, count]`. The first items fix their width and device."""
        if self._normals is None or self._table is None:
            planes = Family(count, seed=self.seed, salt="index")
            columns = torch.arange(z.size(1), dtype=torch.int32, device=z.device)
            self._normals = ops.draw(columns, planes.hash_keys(z.device), "gaussian")
        return self._normals

    def _banding(self, z: Tensor) -> Banding:
        """The banding for sketches like `z`, with defaults for an unset `bands` or `rows`."""
        positions, agreement = count_positions(z), self.threshold
        if z.is_floating_point():
            positions, agreement = _FLOAT_BITS, 1 - math.acos(self.threshold) / math.pi

        def with_rows(rows: int) -> Banding:
            return Banding(
                self.bands or max(1, min(_MAX_BANDS, positions // rows)), rows, seed=self.seed
            )

        rows = self.rows or 1
        while not self.rows and (rows + 1) * (self.bands or 1) <= min(positions, 4096):
            if rows == self._most_rows() or with_rows(rows + 1).probability(agreement) < _RECALL:
                break
            rows += 1
        return with_rows(rows)

    def _filled(self) -> Table:
        if self._table is None:
            raise InputError("The index has no items; call add(z) first.")
        return self._table
