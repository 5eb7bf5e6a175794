"""Dropping duplicate rows before a search, which needs only a few copies of each."""

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.sets import places_in_rows


def without_floods(z: Tensor, copies: int) -> tuple[Tensor, Tensor]:
    """Keep only the first `copies` of each group of identical rows (a large group is a "flood").

    Rows are compared by a 64-bit hash.

    Returns:
        The numbers of the kept rows; and for each row of `z`, its index among the kept rows, or
        that of its first duplicate if it was dropped.
    """
    words = z.contiguous().view(-1)
    if z.size(1) * z.element_size() % 4 == 0 and words.storage_offset() * z.element_size() % 4 == 0:
        words = words.view(torch.int32)
    words = words.view(len(z), -1)
    columns = torch.arange(words.size(1), device=z.device) << 32
    hashes = ops.fill_rows(
        columns.new_empty(len(z)),
        lambda s: ops.hash64(words[s] + columns, 0, None).sum(1),
        words.size(1),
    )
    hashes, order = hashes.sort(stable=True)
    places = places_in_rows(hashes)
    behind = torch.where(places < copies, 0, places)
    stand_in = torch.empty_like(order)
    stand_in[order] = order[torch.arange(len(z), device=z.device) - behind]
    return stand_in.unique(return_inverse=True)
