"""The primitives as Triton kernels. Sorts and dense products stay in torch.

`portable` documents what each primitive computes.
"""

import torch
import triton

from hashgnn.ops.cuda.buckets import band_keys, search_buckets, search_products
from hashgnn.ops.cuda.draws import draw
from hashgnn.ops.cuda.match import fold_bits, match_all, match_pairs, match_tiles, pack_bits
from hashgnn.ops.cuda.minhash import contest, hash_ids, invert, min_hash
from hashgnn.ops.cuda.overlap import cardinality, link_counts
from hashgnn.ops.cuda.patterns import count_words, hash64
from hashgnn.ops.cuda.pooled import pooled_sample
from hashgnn.ops.cuda.products import most_listed, multiply_sets
from hashgnn.ops.cuda.reduce import neighbor_reduce, scale_add, shifted_sums
from hashgnn.ops.cuda.rows import add_rows, unit_rows
from hashgnn.ops.cuda.sample import weighted_sample
from hashgnn.ops.cuda.select import keep_best
from hashgnn.ops.cuda.summaries import merge_summaries
from hashgnn.ops.cuda.trigrams import chain_trigrams, count_trigrams
from hashgnn.ops.cuda.walks import shared_sums
from hashgnn.ops.cuda.words import mix
from hashgnn.ops.portable import (
    add_loops,
    add_sets,
    compress,
    each,
    gram,
    keep_least,
    matmul,
    narrow,
    nonzero_columns,
    to_half,
    transpose,
    value_range,
)

# Whether Triton's interpreter was on when the kernels were defined.
_INTERPRETED = not isinstance(mix, triton.JITFunction)


def obstacle(device: torch.device) -> str | None:
    """Why these kernels cannot run on `device`, if they cannot."""
    if _INTERPRETED and device.type in ("cpu", "cuda"):
        return None
    if device.type != "cuda":
        return f"it needs CUDA tensors, or TRITON_INTERPRET=1, and the tensors are on {device}"
    if not torch.version.hip and torch.cuda.get_device_capability(device) < (7, 5):
        return f"{torch.cuda.get_device_name(device)} is older than compute capability 7.5"
    try:
        triton.runtime.driver.active.get_current_target()
    except Exception as error:  # Triton builds its driver here, and needs a C compiler to.
        return f"Triton cannot start ({error})"
    return None
