"""Looking up nodes by id, and listing the nodes that are most similar to them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_int, suggest
from hashgnn.search.knn.graph import knn_graph
from hashgnn.search.similarity import topk


class Matches(NamedTuple):
    """Search results, with one entry for each match. Every field is `[E]`.

    Attributes:
        node: The row that was searched for.
        similar: The row that was found.
        rank: Its position among the matches of `node`, from 1 for the best.
        score: The similarity of the two rows.
    """

    node: Tensor
    similar: Tensor
    rank: Tensor
    score: Tensor


def find_rows(ids: Sequence[Any], wanted: Sequence[str]) -> list[int]:
    """The row of each wanted id. Ids are compared as text."""
    rows = {str(id_): row for row, id_ in reversed(list(enumerate(ids)))}
    for id_ in wanted:
        if id_ not in rows:
            examples = f" Ids look like {', '.join(repr(str(i)) for i in ids[:3])}."
            raise InputError(f"There is no node {id_!r}." + (suggest(id_, rows) or examples))
    return [rows[id_] for id_ in wanted]


def most_similar(z: Tensor, rows: list[int] | None, k: int, recall: float = 0.9) -> Matches:
    """The k best other rows for each of `rows`, or for all. A score of 0 is no match."""
    if rows is None:
        own, (scores, index) = torch.arange(len(z), device=z.device), knn_graph(z, k, recall=recall)
    else:
        own = torch.tensor(rows, device=z.device)
        scores, index = topk(z, z[own], check_int("k", k, 1, 2**30) + 1)
    matched = (index != own[:, None]) & (scores != 0)
    places = matched.cumsum(1)
    asker, at = (matched & (places <= k)).nonzero().t()
    return Matches(own[asker], index[asker, at], places[asker, at], scores[asker, at])
