"""Similarity between sketches, and exact top-k search. The dtype decides the measure.

* int32: the share of positions that are equal and not -1.
* uint8: the share of equal bits.
* float32: the cosine, and 0 for a zero row.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import cast, overload

import torch
from torch import Tensor

from hashgnn import ops
from hashgnn.core.eager import eager
from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.edges import check_links, check_pairs
from hashgnn.inputs.forms import Sketches
from hashgnn.inputs.hetero import EdgeType
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.sketches import check_alike, check_metric, check_sketch
from hashgnn.ops import ranks
from hashgnn.search.exact import search_all


@eager
def similarity(a: Tensor, b: Tensor) -> Tensor:
    """Compare two sketches row by row.

    The dtype decides the measure:

    - int32 (sampled ids): the fraction of positions that are equal and not -1.
    - uint8 (packed bits): the fraction of equal bits.
    - float32: the cosine, and 0 for a zero row.

    Args:
        a: A sketch `[N, width]`, or one row `[width]`.
        b: A sketch or row of the same width and dtype. If either is a single row, it is compared
            with every row of the other.

    Returns:
        float32 `[N]`, or a scalar for two 1-D rows.

    Examples:
        >>> a = torch.tensor([[1, 2, 3, 4], [5, 6, 7, 8]], dtype=torch.int32)
        >>> b = torch.tensor([[1, 2, 3, 9], [5, 0, 0, 0]], dtype=torch.int32)
        >>> hashgnn.similarity(a, b).tolist()
        [0.75, 0.25]
    """
    left, right = check_sketch("a", a, single=True), check_sketch("b", b, single=True)
    check_alike(a=left, b=right)
    if len(left) != len(right) and 1 not in (len(left), len(right)):
        raise InputError(
            f"a has {len(left)} rows but b has {len(right)}; "
            "pass equally many, or use pairwise_similarity for all pairs."
        )
    rows = torch.broadcast_tensors(*(torch.arange(len(z), device=z.device) for z in (left, right)))
    scores = ops.match_pairs(left, right, *rows)
    return scores[0] if a.dim() == b.dim() == 1 else scores


@overload
def link_similarity(z: Tensor | tuple[Tensor, Tensor], edge_label_index: Tensor) -> Tensor: ...


@overload
def link_similarity(
    z: Mapping[str, Tensor], edge_label_index: Mapping[EdgeType, Tensor]
) -> dict[EdgeType, Tensor]: ...


@eager
def link_similarity(
    z: Sketches, edge_label_index: Tensor | Mapping[EdgeType, Tensor]
) -> Tensor | dict[EdgeType, Tensor]:
    """The `similarity` of each given pair of nodes, without making copies of their rows.

    Args:
        z: A sketch `[N, width]`. For a bipartite graph, a tuple of the source nodes' and the target
            nodes' sketches. For a heterogeneous graph, a dict by node type.
        edge_label_index: Integer `[2, E]`. With a dict for `z`, a dict by edge type, such as a
            `HeteroData`'s `edge_label_index_dict`.

    Returns:
        float32 `[E]`, or a dict of those by edge type.

    Examples:
        >>> z = torch.tensor([[1, 2, 3, 4], [1, 2, 3, 9], [1, 0, 0, 0]], dtype=torch.int32)
        >>> pairs = torch.tensor([[0, 0], [1, 2]])  # (0, 1) and (0, 2).
        >>> hashgnn.link_similarity(z, pairs).tolist()
        [0.75, 0.25]
    """
    if isinstance(z, Mapping):
        if not isinstance(edge_label_index, Mapping) or not all(
            isinstance(key, tuple) and {*key[::2]} <= z.keys() for key in edge_label_index
        ):
            raise InputError(
                f"z has the node types {[*z]}; pass pairs by edge type, such as "
                "data.edge_label_index_dict, or for z the pair (z[source], z[target])."
            )
        return {
            k: link_similarity((z[k[0]], z[k[2]]), pairs) for k, pairs in edge_label_index.items()
        }
    if not (isinstance(z, tuple) and len(z) == 2):
        z = check_sketch("z", z)
        return ops.match_pairs(z, z, *check_links(cast(Tensor, edge_label_index), z))
    sources, targets = (check_sketch("z", side) for side in z)
    check_alike(sources=sources, targets=targets)
    pairs = check_pairs("edge_label_index", edge_label_index)
    left, right = (
        check_links(ends.expand(2, -1), side)[0] for ends, side in zip(pairs, z, strict=True)
    )
    return ops.match_pairs(sources, targets, left, right)


@eager
def pairwise_similarity(z: Tensor, other: Tensor | None = None) -> Tensor:
    """The `similarity` of every row of one sketch to every row of another: a kernel matrix.

    Args:
        z: A sketch `[N, width]`.
        other: A sketch `[M, width]`, by default `z`.

    Returns:
        float32 `[N, M]`.

    Examples:
        >>> z = torch.tensor([[1, 2, 3, 4], [1, 2, 3, 9], [1, 0, 0, 0]], dtype=torch.int32)
        >>> hashgnn.pairwise_similarity(z).tolist()
        [[1.0, 0.75, 0.25], [0.75, 1.0, 0.25], [0.25, 0.25, 1.0]]
    """
    z = check_sketch("z", z, single=True)
    other = z if other is None else check_sketch("other", other, single=True)
    check_alike(z=z, other=other)
    what = f"A {len(z)} x {len(other)} matrix"
    check_memory(4 * len(z) * len(other), z.device, what, "use topk or link_similarity")
    return ops.match_all(z, other)


@eager
def topk(
    z: Tensor, queries: Tensor | None = None, k: int = 10, *, metric: str | None = None
) -> tuple[Tensor, Tensor]:
    """The rows most similar to each query, by exact search in bounded memory.

    Args:
        z: The sketch to search, `[N, width]`.
        queries: A sketch `[Q, width]`, by default `z`. A row of `z` finds itself too.
        k: How many to return. All N are returned if there are fewer.
        metric: "dot" ranks floats by their inner product, as a trained recommender does. By
            default the dtype decides, as in `similarity`; for floats that is "cosine".

    Returns:
        float32 scores and int64 row numbers, both `[Q, min(k, N)]`. The best come first, and ties
        go to the lower row number.

    Examples:
        >>> z = torch.tensor([[1, 2, 3, 4], [1, 0, 0, 0], [1, 2, 3, 9]], dtype=torch.int32)
        >>> scores, index = hashgnn.topk(z, z[:1], k=2)
        >>> scores.tolist(), index.tolist()
        ([[1.0, 0.75]], [[0, 2]])
    """
    z = check_sketch("z", z)
    queries = z if queries is None else check_sketch("queries", queries, single=True)
    check_alike(z=z, queries=queries)
    k = min(check_int("k", k), len(z))
    check_metric(metric, "z", z, values=False)  # The search itself checks the values.
    check_metric(metric, "queries", queries)
    check_memory(32 * len(queries) * k, z.device, f"Keeping {len(queries)} x {k} rows", "lower k")
    return ranks.best_first(search_all(z, queries, k, metric == "dot"))
