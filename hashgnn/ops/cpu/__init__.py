"""The primitives as Numba kernels: serial loops over row ranges, shared out on a thread pool.

`portable` documents what each primitive computes.
"""

import torch

from hashgnn.ops.cpu.buckets import band_keys, search_buckets
from hashgnn.ops.cpu.csr import add_loops, compress, narrow, nonzero_columns, value_range
from hashgnn.ops.cpu.draws import draw
from hashgnn.ops.cpu.inner import search_products
from hashgnn.ops.cpu.match import (
    fold_bits,
    keep_best,
    match_all,
    match_pairs,
    match_tiles,
    pack_bits,
)
from hashgnn.ops.cpu.minhash import contest, hash_ids, invert, min_hash
from hashgnn.ops.cpu.overlap import cardinality, link_counts
from hashgnn.ops.cpu.patterns import count_words, hash64, keep_least
from hashgnn.ops.cpu.pooled import pooled_sample
from hashgnn.ops.cpu.reduce import neighbor_reduce, scale_add, shifted_sums, to_half
from hashgnn.ops.cpu.rows import add_rows, unit_rows
from hashgnn.ops.cpu.sample import weighted_sample
from hashgnn.ops.cpu.shared import shared_sums
from hashgnn.ops.cpu.sparse import add_sets, transpose
from hashgnn.ops.cpu.summaries import merge_summaries
from hashgnn.ops.cpu.threads import each
from hashgnn.ops.cpu.trigrams import chain_trigrams, count_trigrams
from hashgnn.ops.cpu.votes import most_listed
from hashgnn.ops.cpu.walks import multiply_sets
from hashgnn.ops.portable import gram, matmul


def obstacle(device: torch.device) -> str | None:
    """Why these kernels cannot run on `device`, if they cannot."""
    return None if device.type == "cpu" else f"it runs on the CPU, and the tensors are on {device}"
