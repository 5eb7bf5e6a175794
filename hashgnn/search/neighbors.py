"""Searching a sketch by the ids of its rows."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_int, suggest
from hashgnn.search.similarity import topk


def find_rows(ids: Sequence[Any], wanted: Sequence[str]) -> list[int]:
    """The row of each wanted id. Ids are compared as text."""
    rows = {str(id_): row for row, id_ in reversed(list(enumerate(ids)))}
    for id_ in wanted:
        if id_ not in rows:
            examples = f" Ids look like {', '.join(repr(str(i)) for i in ids[:3])}."
            raise InputError(f"There is no node {id_!r}." + (suggest(id_, rows) or examples))
    return [rows[id_] for id_ in wanted]


def most_similar(z: Tensor, rows: list[int], k: int) -> list[list[tuple[int, float]]]:
    """For each of `rows`, the k best other rows with their scores. A score of 0 is no match."""
    scores, index = topk(z, z[torch.tensor(rows, device=z.device)], check_int("k", k, 1, 2**30) + 1)
    return [
        [
            (other, score)
            for other, score in zip(others, found, strict=True)
            if other != row and score
        ][:k]
        for row, others, found in zip(rows, index.tolist(), scores.tolist(), strict=True)
    ]
