"""The primitives in plain torch. This is their reference definition, and it runs on any device.

It works in chunks of bounded size, and uses no unsigned type wider than a byte and no float64.
"""

import torch

from hashgnn.ops.portable.buckets import band_keys, search_buckets
from hashgnn.ops.portable.chunks import each
from hashgnn.ops.portable.csr import (
    add_loops,
    add_sets,
    compress,
    narrow,
    nonzero_columns,
    transpose,
    value_range,
)
from hashgnn.ops.portable.draws import draw
from hashgnn.ops.portable.inner import search_products
from hashgnn.ops.portable.match import (
    fold_bits,
    keep_best,
    match_all,
    match_pairs,
    match_tiles,
    pack_bits,
)
from hashgnn.ops.portable.minhash import contest, hash_ids, invert, min_hash
from hashgnn.ops.portable.overlap import cardinality, link_counts
from hashgnn.ops.portable.patterns import count_words, hash64, keep_least
from hashgnn.ops.portable.products import gram, matmul
from hashgnn.ops.portable.reduce import neighbor_reduce, scale_add, shifted_sums, to_half
from hashgnn.ops.portable.rows import add_rows, unit_rows
from hashgnn.ops.portable.sample import pooled_sample, weighted_sample
from hashgnn.ops.portable.summaries import merge_summaries
from hashgnn.ops.portable.trigrams import chain_trigrams, count_trigrams
from hashgnn.ops.portable.votes import most_listed
from hashgnn.ops.portable.walks import multiply_sets, shared_sums

__all__ = [
    "add_loops",
    "add_rows",
    "add_sets",
    "band_keys",
    "cardinality",
    "chain_trigrams",
    "compress",
    "contest",
    "count_trigrams",
    "count_words",
    "draw",
    "each",
    "fold_bits",
    "gram",
    "hash64",
    "hash_ids",
    "invert",
    "keep_best",
    "keep_least",
    "link_counts",
    "match_all",
    "match_pairs",
    "match_tiles",
    "matmul",
    "merge_summaries",
    "min_hash",
    "most_listed",
    "multiply_sets",
    "narrow",
    "neighbor_reduce",
    "nonzero_columns",
    "pack_bits",
    "pooled_sample",
    "scale_add",
    "search_buckets",
    "search_products",
    "shared_sums",
    "shifted_sums",
    "to_half",
    "transpose",
    "unit_rows",
    "value_range",
    "weighted_sample",
]


def obstacle(device: torch.device) -> str | None:
    """Why this back end cannot run on `device`. Always None, as it runs everywhere."""
    return None
