"""`knn_graph`: the k nearest neighbours of every row of a sketch."""

import torch
from torch import Tensor

from hashgnn.core.eager import eager
from hashgnn.core.progress import track
from hashgnn.inputs.arguments import check_float, check_int, check_seed
from hashgnn.inputs.memory import check_memory
from hashgnn.inputs.sketches import check_sketch
from hashgnn.inputs.tensors import finite_range
from hashgnn.ops import ranks
from hashgnn.search.exact import QUERY_BLOCK, search_all
from hashgnn.search.knn.plans import pair_cost, ranked, without_self
from hashgnn.search.knn.trials import Trials
from hashgnn.search.knn.twins import without_floods

CHEAP = {"cpu": 1e9, "other": 5e10}  # Up to this total cost (see `plans`), always search exactly.


@eager
def knn_graph(
    z: Tensor, k: int = 10, *, recall: float = 0.9, seed: int = 0
) -> tuple[Tensor, Tensor]:
    """The k-nearest-neighbour graph of a sketch: each row's most similar other rows.

    Small sketches are searched exactly. For larger ones, a sample of rows is searched exactly, and
    the cheapest search that reaches `recall` on that sample, with a margin, is run on all rows.

    Args:
        z: A sketch `[N, width]` of ids, bits or floats.
        k: The number of neighbours per row. All N - 1 are returned if there are fewer.
        recall: The target recall: the fraction of returned neighbours, over all rows, that are at
            least as similar as their row's true k-th neighbour. 1 asks for exact search.
        seed: Chooses the sample, and the k-means clusters that an approximate search may use.

    Returns:
        float32 scores and int64 row numbers, both `[N, min(k, N - 1)]`, best first.

    Examples:
        >>> z = torch.tensor([[1.0, 0.0], [0.0, 1.0], [0.9, 0.1], [0.1, 0.9]])
        >>> scores, index = hashgnn.knn_graph(z, k=1)
        >>> index.tolist()
        [[2], [3], [0], [1]]
    """
    z, k = check_sketch("z", z), max(0, min(check_int("k", k), len(z) - 1))
    recall, seed = check_float("recall", recall, 0, 1), check_seed(seed)
    if z.is_floating_point():
        finite_range("z", z)
    check_memory(48 * len(z) * k, z.device, f"Keeping {len(z)} x {k} rows", "lower k")
    if k == 0:
        return ranks.best_first(z.new_empty((len(z), 0), dtype=torch.int64))
    kept, stand_in = without_floods(z, k + 1)
    best = _search(z.contiguous() if len(kept) == len(z) else z[kept], k + 1, recall, seed)
    scores, index = ranks.best_first(best)
    own = torch.arange(len(z), device=z.device)
    return without_self(own, scores[stand_in], kept[index][stand_in])


def _search(z: Tensor, k: int, recall: float, seed: int) -> Tensor:
    """The k best matches of each row, itself included, as packed (score, row) pairs.

    A row for which the chosen plan finds fewer than k is searched exactly.
    """
    rows = torch.arange(len(z), device=z.device)
    cheap = len(z) ** 2 * pair_cost(z) <= CHEAP.get(z.device.type, CHEAP["other"])
    plan = None if cheap else Trials(z, k, recall, seed).cheapest()
    if plan is None:
        best = rows.new_full((len(z), k), ranks.WORST)
    else:
        best = ranked(z, rows, plan.search(rows), k)
    for block in track(rows[best[:, -1] == ranks.WORST].split(QUERY_BLOCK), "blocks"):
        best[block] = search_all(z, z[block], k)
    return best
