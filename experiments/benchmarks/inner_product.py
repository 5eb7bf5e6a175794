"""Search by inner product among the factors of an ALS model of Gowalla, beside faiss.

python -m experiments.benchmarks.inner_product

The queries are every fifteenth user, and are asked one at a time, on one thread. The searches take
turns, and each time is the median of five rounds.
"""

import importlib
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

import hashgnn
from experiments.benchmarks.recommend import fit_als, splits
from experiments.common import hardware, print_table

K, ROUNDS = 10, 5
Search = Callable[[Any], Any]  # From one query, `[1, width]`, to its K items.


def exact(items: Tensor) -> Search:
    return lambda query: hashgnn.topk(items, query, K, metric="dot")[1]


def plain(items: Tensor, count: int | None = None) -> Search:
    """A product in torch, perhaps with only the `count` longest items."""
    order = items.norm(dim=1).argsort(descending=True)[:count]
    kept = items[order]
    return lambda query: order[(kept @ query[0]).topk(K).indices]


def index(items: Tensor, **settings: Any) -> Search:
    built = hashgnn.LSHIndex(metric="dot", **settings).add(items)
    return lambda query: built.query(query, K)[1]


def faiss_index(items: Tensor, recipe: str, settings: str = "") -> Search:
    faiss: Any = importlib.import_module("faiss")
    faiss.omp_set_num_threads(1)
    built = faiss.index_factory(items.size(1), recipe, faiss.METRIC_INNER_PRODUCT)
    built.train(items.numpy())
    built.add(items.numpy())
    faiss.ParameterSpace().set_index_parameters(built, settings)
    return lambda query: built.search(query.numpy(), K)[1]


BUILDERS: dict[str, Callable[[Tensor], Search]] = {
    "`topk`": exact,
    "a product and `topk` in torch": plain,
    "the same, on the 1,000 longest items": partial(plain, count=1000),
    "`LSHIndex`": index,
    "`LSHIndex(threshold=0.3)`": partial(index, threshold=0.3),
    "`LSHIndex(threshold=0.9)`": partial(index, threshold=0.9),
    "faiss, flat": partial(faiss_index, recipe="Flat"),
    **{
        f"faiss, {recipe}, {setting}": partial(faiss_index, recipe=recipe, settings=setting)
        for recipe, settings in (
            ("IVF256,Flat", ("nprobe=4", "nprobe=16")),
            ("HNSW32", ("efSearch=16", "efSearch=64")),
        )
        for setting in settings
    },
}


def compare(items: Tensor, queries: Tensor) -> None:
    least = hashgnn.topk(items, queries, K, metric="dot")[0][:, -1:] - 1e-6
    singles, searches, rows = queries.split(1), {}, {}
    for name, build in BUILDERS.items():
        build(items[:10_000])(singles[0])  # Loads the kernels.
        start = time.perf_counter()
        (search := build(items))(singles[0])
        searches[name], seconds = search, time.perf_counter() - start
        found = torch.stack([torch.as_tensor(search(query)).flatten() for query in singles])
        good = ((items[found] * queries[:, None]).sum(2) >= least) & (found >= 0)
        rows[name] = [seconds, f"{good.float().mean():.3f}"]
    times: dict[str, list[float]] = {name: [] for name in searches}
    for name, search in [*searches.items()] * ROUNDS:
        start = time.perf_counter()
        for query in singles:
            search(query)
        times[name].append((time.perf_counter() - start) / len(singles) * 1e6)
    print_table(
        ["Search", "Building, s", "Recall", "A query, µs"],
        [[name, *row, round(statistics.median(times[name]))] for name, row in rows.items()],
    )


def main() -> None:
    model = fit_als(splits(valid=False)["Gowalla"][0])
    items, queries = map(torch.from_numpy, (model.item_factors, model.user_factors[::15].copy()))
    torch.set_num_threads(1)
    print(hardware(), "\n")
    compare(items, queries)
    print("With every item scaled to length 1:\n")
    compare(torch.nn.functional.normalize(items), queries)


if __name__ == "__main__":
    main()
