"""The primitives: the low-level operations that hold the library's hot loops. Internal.

Each is defined and documented in `portable`, in plain torch. A call runs in the back end that suits
the device of its first argument: `cpu` (Numba), `cuda` (Triton) or `portable` itself. Primitives
check nothing, so callers must pass validated input.
"""

from hashgnn.ops import portable
from hashgnn.ops.abilities import able as able
from hashgnn.ops.dispatch import primitive
from hashgnn.ops.portable import ranks as ranks
from hashgnn.ops.portable.buckets import Buckets as Buckets
from hashgnn.ops.portable.buckets import bucket_pairs as bucket_pairs
from hashgnn.ops.portable.buckets import bucket_rows as bucket_rows
from hashgnn.ops.portable.chunks import fill_rows as fill_rows
from hashgnn.ops.portable.chunks import sized_for as sized_for
from hashgnn.ops.portable.chunks import spans as spans
from hashgnn.ops.portable.chunks import temporaries_within as temporaries_within
from hashgnn.ops.portable.chunks import within_limit as within_limit
from hashgnn.ops.portable.inner import LongestFirst as LongestFirst
from hashgnn.ops.portable.inner import sign_keys as sign_keys
from hashgnn.ops.portable.patterns import Bags as Bags
from hashgnn.ops.portable.products import product as product
from hashgnn.ops.portable.trigrams import Trigrams as Trigrams

each = primitive(portable.each)

compress = primitive(portable.compress)
nonzero_columns = primitive(portable.nonzero_columns)
add_loops = primitive(portable.add_loops)
transpose = primitive(portable.transpose)
add_sets = primitive(portable.add_sets)
narrow = primitive(portable.narrow)
value_range = primitive(portable.value_range)

min_hash = primitive(portable.min_hash)
hash_ids = primitive(portable.hash_ids)
invert = primitive(portable.invert)
contest = primitive(portable.contest)

neighbor_reduce = primitive(portable.neighbor_reduce)
shifted_sums = primitive(portable.shifted_sums)
to_half = primitive(portable.to_half)
scale_add = primitive(portable.scale_add)
add_rows = primitive(portable.add_rows)
unit_rows = primitive(portable.unit_rows)
matmul = primitive(portable.matmul)
gram = primitive(portable.gram)

draw = primitive(portable.draw)
weighted_sample = primitive(portable.weighted_sample)
pooled_sample = primitive(portable.pooled_sample)
merge_summaries = primitive(portable.merge_summaries)

hash64 = primitive(portable.hash64)
keep_least = primitive(portable.keep_least)
count_words = primitive(portable.count_words)
count_trigrams = primitive(portable.count_trigrams)
chain_trigrams = primitive(portable.chain_trigrams)

pack_bits = primitive(portable.pack_bits)
fold_bits = primitive(portable.fold_bits)
match_pairs = primitive(portable.match_pairs)
match_all = primitive(portable.match_all)
match_tiles = primitive(portable.match_tiles)
keep_best = primitive(portable.keep_best)

cardinality = primitive(portable.cardinality)
link_counts = primitive(portable.link_counts)
multiply_sets = primitive(portable.multiply_sets)
shared_sums = primitive(portable.shared_sums)

band_keys = primitive(portable.band_keys)
search_buckets = primitive(portable.search_buckets)
search_products = primitive(portable.search_products)
most_listed = primitive(portable.most_listed)
