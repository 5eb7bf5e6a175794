"""Pictures: the results of an experiment, and a map of the nodes."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from hashgnn.core.errors import FileError, InputError
from hashgnn.search.dense import to_dense
from hashgnn.storage.atomic import replacing

MAP_NODES = 5000
_CLASSES, _NAMED_NODES = 10, 100


def new_figure(width: float, height: float) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InputError("Plots need matplotlib; install hashgnn's 'plot' extra.") from error
    return Figure((width, height), dpi=130, layout="constrained")


def check_picture(path: Path) -> str:
    """The format that a picture's name asks for."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise FileError(f"{path} has an unknown picture format; end it in .png, .svg or .pdf.")
    return kind


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format=check_picture(path))


def plain(text: Any) -> str:
    """Text that matplotlib will not take for a formula."""
    return str(text).replace("$", r"\$")


def plot_results(report: dict[str, Any], title: str, path: Path) -> None:
    """Each method's score, with its spread over seeds, beside its time."""
    results, figure = report["results"], new_figure(9, 1.6 + 0.35 * len(report["results"]))
    panels = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    for axes, key in zip(panels, (report["metric"], "seconds"), strict=True):
        means, spreads = ([row[part][key] for row in results.values()] for part in ("mean", "std"))
        bars = axes.barh(list(map(plain, results)), means, xerr=spreads, color="#4878a8")
        axes.bar_label(bars, [f"{mean:.3g}" for mean in means], padding=3, fontsize=8)
        axes.set_xlabel(key)
        axes.margins(x=0.15)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].invert_yaxis()
    figure.suptitle(plain(f"{title}: {report['protocol']}"), fontsize=9, wrap=True)
    save_figure(figure, path)


def plot_map(
    z: Tensor,
    ids: list[str],
    labels: tuple[NDArray[np.bool_], list[str]] | None,
    path: Path,
    seed: int,
) -> int:
    """Draw a t-SNE map of at most `MAP_NODES` random rows, and return how many it shows."""
    from sklearn.manifold import TSNE

    if len(z) < 3:
        raise InputError(f"The sketch has {len(z)} row(s); a map needs at least three.")
    figure = new_figure(8, 6.5)
    rows = np.sort(np.random.default_rng(abs(seed)).permutation(len(z))[:MAP_NODES])
    vectors = to_dense(z[rows.tolist()]).numpy(force=True)
    start = "pca" if np.ptp(vectors, axis=0).any() else "random"
    layout = TSNE(
        perplexity=min(30, max(1, len(rows) / 8)), init=start, random_state=abs(seed) % 2**32
    )
    points, axes = layout.fit_transform(vectors), figure.subplots()
    style = {"s": float(np.clip(20_000 / len(rows), 5, 50)), "linewidths": 0, "alpha": 0.8}
    left = np.ones(len(rows), bool)
    if labels is not None:
        member, names = labels[0][rows], labels[1]
        marks, titles = [], []
        for column in np.sort(np.argsort(-member.sum(0), kind="stable")[:_CLASSES]):
            marks.append(axes.scatter(*points[left & member[:, column]].T, **style))
            titles.append(plain(names[column]))
            left &= ~member[:, column]
        if left.any():
            marks.append(axes.scatter(*points[left].T, color="0.75", zorder=0, **style))
            titles.append("other")
        figure.legend(
            marks,
            titles,
            loc="outside right upper",
            frameon=False,
            markerscale=(50 / style["s"]) ** 0.5,
        )
    else:
        axes.scatter(*points.T, **style)
    if len(rows) <= _NAMED_NODES:
        for row, point in zip(rows, points, strict=True):
            axes.annotate(plain(ids[row]), point, (4, 2), textcoords="offset points", fontsize=6)
    axes.set_axis_off()
    save_figure(figure, path)
    return len(rows)
