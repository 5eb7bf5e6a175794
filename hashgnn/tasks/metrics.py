"""Metrics for link prediction and recommendation."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.inputs.arguments import check_int
from hashgnn.inputs.edges import check_pairs
from hashgnn.inputs.tensors import INTEGERS, check_vector, describe, is_dense

HITS = (10, 20, 50, 100)


def link_metrics(
    positive: Tensor, negative: Tensor, hits: Iterable[int] = HITS
) -> dict[str, float]:
    """Compute ROC-AUC, average precision, Hits@K and mean reciprocal rank (MRR) from link scores.

    Each lies between 0 and 1. Hits@K is the fraction of true links that score above the K-th best
    negative, as in OGB, so a tie counts as a miss. It is left out if there are fewer than K
    negatives. For MRR, a true link that ties with negatives gets their mean rank.

    Args:
        positive: The scores of the true links, `[P]`.
        negative: The scores of the negatives, `[M]`, or `[P, M]` if each true link has its own.
        hits: The values of K for Hits@K.

    Returns:
        A dict with the keys "auc", "ap", "mrr", and "hits@K" for each K.

    Examples:
        >>> positive, negative = torch.tensor([0.9, 0.4]), torch.tensor([0.5, 0.3, 0.2, 0.1])
        >>> metrics = hashgnn.tasks.link_metrics(positive, negative, hits=[1])
        >>> metrics["auc"], metrics["hits@1"], metrics["mrr"]
        (0.875, 0.5, 0.75)
    """
    from sklearn.metrics import average_precision_score, roc_auc_score

    good, bad = _scores("positive", positive), _scores("negative", negative)
    if good.ndim != 1 or bad.shape[:-1] not in ((), good.shape) or bad.ndim == 0:
        raise InputError(f"The scores have shapes {good.shape} and {bad.shape}; pass [P] and [M].")
    for flags, values in ((good, bad), (bad, good)) if good.shape == bad.shape else ():
        if np.unique(flags).tolist() == [0, 1] and not np.isin(values, (0, 1)).all():
            warnings.warn(
                "One argument holds only 0 and 1, as labels do. link_metrics takes the scores of "
                "links and of non-links: pass scores[labels == 1], scores[labels == 0].",
                stacklevel=2,
            )
    if bad.ndim == 1:
        ordered = np.sort(bad)
        above, at_least = (len(bad) - ordered.searchsorted(good, s) for s in ("right", "left"))
    else:
        above, at_least = (bad > good[:, None]).sum(1), (bad >= good[:, None]).sum(1)
    scores = np.concatenate([good, bad.ravel()])
    truth = np.arange(len(scores)) < len(good)
    cutoffs = [k for k in hits if check_int("hits", k) <= bad.shape[-1]]
    return {
        "auc": float(roc_auc_score(truth, scores)),
        "ap": float(average_precision_score(truth, scores)),
        **{f"hits@{k}": float(np.mean(at_least < k)) for k in cutoffs},
        "mrr": float(np.mean(1 / (1 + (above + at_least) / 2))),
    }


def ranking_metrics(
    index: Tensor, positive: Tensor, nodes: Tensor | None = None, at: Iterable[int] | None = None
) -> dict[str, float]:
    """Compute Recall@K and NDCG@K of recommendation lists.

    Both are averaged over the sources that have at least one true link.

    Args:
        index: The recommended targets `[Q, k]`, best first, as `LinkPredictor.recommend` gives
            them. A negative entry is an empty slot.
        positive: The true links, `[2, P]`. List an undirected link in both directions.
        nodes: The source node of each list, `[Q]`. The links of other sources are ignored. By
            default, list i belongs to node i.
        at: The values of K. The default is k, the length of the lists.

    Returns:
        A dict with the keys "recall@K" and "ndcg@K" for each K.

    Examples:
        >>> index = torch.tensor([[2, 3], [4, 2]])  # The top two targets of nodes 0 and 1.
        >>> positive = torch.tensor([[0, 1], [2, 2]])  # Both really link to node 2.
        >>> metrics = hashgnn.tasks.ranking_metrics(index, positive, at=[1, 2])
        >>> metrics["recall@1"], metrics["recall@2"], round(metrics["ndcg@2"], 2)
        (0.5, 1.0, 0.82)
    """
    if not is_dense(index, 2, *INTEGERS):
        raise InputError(f"index is {describe(index)}; pass the [Q, k] targets from recommend.")
    index, (u, v) = index.to("cpu").long(), check_pairs("positive", positive).to("cpu")
    if nodes is None and len(u) and int(u.max()) >= len(index):
        raise InputError(
            f"There are {len(index)} lists, but positive has the source {int(u.max())}; "
            "pass nodes=, the source of each list."
        )
    nodes = torch.arange(len(index), device="cpu") if nodes is None else torch.as_tensor(nodes)
    nodes = check_vector("nodes", nodes, len(index), "list").to("cpu")
    truth = (u << 32 | v).unique()
    counts = torch.searchsorted(truth, nodes + 1 << 32) - torch.searchsorted(truth, nodes << 32)
    if not counts.any():
        raise InputError("No list's source has a true link; pass the nodes that were asked about.")
    found = (torch.isin(nodes[:, None] << 32 | index, truth) & (index >= 0))[counts > 0].double()
    gains = 1 / torch.arange(2, index.size(1) + 2, dtype=torch.float64, device="cpu").log2()
    metrics, counts = {}, counts[counts > 0]
    for k in [index.size(1)] if at is None else at:
        best = gains.cumsum(0)[counts.clamp(max=check_int("K", k, 1, index.size(1))) - 1]
        metrics[f"recall@{k}"] = float((found[:, :k].sum(1) / counts).mean())
        metrics[f"ndcg@{k}"] = float(((found[:, :k] * gains[:k]).sum(1) / best).mean())
    return metrics


def _scores(name: str, scores: Any) -> NDArray[np.float64]:
    values = torch.as_tensor(scores).detach().to("cpu").double().numpy()
    if values.size == 0 or not np.isfinite(values).all():
        raise InputError(f"{name} is empty or holds NaN or infinity; pass finite scores.")
    return values
