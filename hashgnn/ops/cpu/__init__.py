"""The primitives as Numba kernels: serial loops over row ranges, shared out on a thread pool."""

import torch

from hashgnn.ops.cpu.buckets import band_keys, search_buckets
from hashgnn.ops.cpu.csr import compress, narrow, nonzero_columns, value_range
from hashgnn.ops.cpu.draws import draw
from hashgnn.ops.cpu.match import keep_best, match_all, match_pairs, pack_bits
from hashgnn.ops.cpu.minhash import contest, hash_ids, invert, min_hash
from hashgnn.ops.cpu.overlap import cardinality, link_counts
from hashgnn.ops.cpu.reduce import neighbor_reduce, scale_add
from hashgnn.ops.cpu.sample import pooled_sample, weighted_sample
from hashgnn.ops.cpu.summaries import merge_summaries

__all__ = [
    "band_keys",
    "cardinality",
    "compress",
    "contest",
    "draw",
    "hash_ids",
    "invert",
    "keep_best",
    "link_counts",
    "match_all",
    "match_pairs",
    "merge_summaries",
    "min_hash",
    "narrow",
    "neighbor_reduce",
    "nonzero_columns",
    "pack_bits",
    "pooled_sample",
    "scale_add",
    "search_buckets",
    "value_range",
    "weighted_sample",
]


def obstacle(device: torch.device) -> str | None:
    """Why these kernels cannot run on `device`, if they cannot."""
    return None if device.type == "cpu" else f"it runs on the CPU, and the tensors are on {device}"
