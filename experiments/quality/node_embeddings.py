"""Accuracy against time, for every node method and its rivals.

python -m experiments.quality.node_embeddings

Writes results/node_embeddings.json and draws docs/accuracy.png. It needs the "bench" extra.
"""

import json
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

import hashgnn
from experiments.benchmarks import peers
from experiments.benchmarks.speed import yardstick
from experiments.common import hardware, measure, print_table
from experiments.labels import labelled_scatter
from experiments.quality import node_rivals
from experiments.quality.node_data import GRAPHS, Labelled
from hashgnn.methods.registry import NODE_METHODS, VECTOR_METHODS
from hashgnn.tasks.plots import new_figure, save_figure

DRAWN = ("Cora", "Photo", "blogcatalog")  # The slow rivals run only on these.
SEEDS = 3
Result = tuple[str, float, float]  # A name, a score and seconds.


def timed(call: node_rivals.Call) -> tuple[Any, float]:
    """A call of under a second is timed again, as the median of three."""
    start = time.perf_counter()
    result, seconds = call(), time.perf_counter() - start
    return result, measure(call, 3, warm=False).median if seconds < 1 else seconds


def ours(graph: Labelled) -> Iterator[Result]:
    """Every method at its defaults. Codes become 256 floats through `to_dense`."""
    (x, edge_index), count = graph.tensors(), graph.adjacency.shape[0]

    def embed(name: str, seed: int) -> Tensor:
        model = NODE_METHODS[name](seed=seed)
        if name not in VECTOR_METHODS:
            return hashgnn.to_dense(model(x, edge_index, num_nodes=count), 256)
        return model(graph.typed)["paper"] if graph.typed else model(x, edge_index, num_nodes=count)

    for name, cls in NODE_METHODS.items():
        seeds = range(SEEDS if name in VECTOR_METHODS else 1)
        score = np.mean([graph.classify(embed(name, seed).numpy()) for seed in seeds])
        yield cls.__name__, float(score), timed(partial(embed, name, 0))[1]


def rivals(graph: Labelled, slow: bool) -> Iterator[Result]:
    """Each gets the classifier's penalty that suits it best on the validation nodes."""
    calls = {"FastRP in SciPy": node_rivals.scipy_fastrp(graph)}
    if graph.features is not None:
        calls |= {"features alone": lambda: graph.features, "SGC": node_rivals.sgc(graph)}
    if slow:
        cleora = peers.cleora(graph.tensors()[1], 256, graph.adjacency.shape[0])
        calls |= {"pycleora": cleora, "node2vec": node_rivals.node2vec(graph)}
    for name, call in calls.items():
        z, seconds = timed(call)
        penalty = max((1, 10, 100), key=partial(graph.classify, z, "valid"))
        yield name, graph.classify(z, penalty=penalty), seconds
    if slow:
        score, seconds = np.mean([node_rivals.train_gcn(graph, s) for s in graph.splits], axis=0)
        yield "trained GCN", score, seconds


def draw(report: dict[str, Any]) -> None:
    figure = new_figure(12, 4.8)
    panels = dict(zip(DRAWN, figure.subplots(1, len(DRAWN)), strict=True))
    for title, axes in panels.items():
        several = title == "blogcatalog"
        axes.set(xscale="log", xlim=(3e-4, 400), xticks=[0.01, 0.1, 1, 10, 100])
        axes.set(xlabel="seconds (log scale)", ylabel="micro-F1" if several else "accuracy")
        axes.set_title(title + ", no features" * several, fontsize=11)
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(y=0.07)
    legend = "Red: hashgnn's vectors. Orange: its compact codes, as 256 floats. Grey: others."
    figure.suptitle(f"Classifying nodes on a CPU ({report['hardware']}). {legend}", fontsize=9)
    for title, axes in panels.items():
        found = report["graphs"][title].items()
        points = {name: (time, score) for name, (score, time) in found if name != "features alone"}
        colors = {name: _color(name.lower()) for name in points}
        labelled_scatter(axes, points, colors)
    save_figure(figure, Path("docs/accuracy.png"))


def _color(name: str) -> str:
    return "#c8401c" if name in VECTOR_METHODS else "#b9770e" if name in NODE_METHODS else "#56687e"


def main() -> None:
    warnings.filterwarnings("ignore", "Label not")  # A rare class may have no training node.
    found, yardsticks = {}, []
    for title, load in GRAPHS.items():
        graph = load()
        yardsticks.append(yardstick())
        results = [*ours(graph), *rivals(graph, slow=title in DRAWN)]
        found[title] = {name: (score, seconds) for name, score, seconds in results}
        print(title, {name: round(score, 3) for name, score, _ in results}, flush=True)
    report = {"hardware": hardware(), "Y": float(np.median(yardsticks)), "graphs": found}
    Path("results").mkdir(exist_ok=True)
    Path("results/node_embeddings.json").write_text(json.dumps(report, indent=2))
    print(f"{report['hardware']}; Y = {1000 * np.median(yardsticks):.0f} ms\n")
    for title, column, form in (("Score", 0, "{:.3f}"), ("Seconds", 1, "{:.3g}")):
        rows = [
            [name, *(form.format(on[name][column]) if name in on else "" for on in found.values())]
            for name in found["Cora"]
        ]
        print_table([title, *found], rows)
    draw(report)


if __name__ == "__main__":
    main()
