"""`knn_graph`."""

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

CHEAP = {"cpu": 1e9, "other": 5e10}  # Exact search of no more cost than this is not improved on.


@eager
def knn_graph(
    z: Tensor, k: int = 10, *, recall: float = 0.9, seed: int = 0
) -> tuple[Tensor, Tensor]:
    """Each row's most similar other rows.

    Small sketches are searched exactly. For larger ones, a sample of rows is searched exactly, and
    the cheapest search that reaches `recall` on that sample, with a margin, is run on all rows.

    Args:
        z: A sketch `[N, width]` of ids, bits or floats.
        k: Neighbours a row. All N - 1 are returned if there are fewer.
        recall: The least share of the neighbours, over all rows, that are as similar as the true
            k-th one. 1 asks for exact search.
        seed: Chooses the sample and the cells.

    Returns:
        float32 scores and int64 row numbers, both `[N, min(k, N - 1)]`, best first.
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
    """The k best of each row, itself included, as ranks."""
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
