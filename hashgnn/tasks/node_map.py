"""Drawing a sketch's rows as a two-dimensional t-SNE scatter plot."""

from __future__ import annotations

import contextlib
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from hashgnn.core.errors import InputError
from hashgnn.core.progress import report
from hashgnn.inputs.arguments import check_seed
from hashgnn.inputs.forms import Matrix
from hashgnn.inputs.sketches import check_sketch
from hashgnn.io.features.labels import named_membership
from hashgnn.search.dense import to_dense
from hashgnn.storage.atomic import PathLike
from hashgnn.tasks.plots import check_picture, new_figure, plain, save_figure

MAP_NODES = 5000
if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CLASSES, _NAMED_NODES = 10, 100
_ITERATIONS, _COMPONENTS = 400, 50


def plot(
    z: Tensor,
    labels: Matrix | Sequence[str | float] | None = None,
    *,
    ids: Sequence[str | int] | None = None,
    path: PathLike | None = None,
    seed: int = 0,
) -> Figure:
    """Draw a t-SNE scatter plot of a sketch, in which similar rows lie close together.

    A sketch of more than 5,000 rows is sampled at random. This needs matplotlib, which the `plot`
    extra installs.

    Args:
        z: Any sketch, `[N, width]`.
        labels: The classes to colour by, as a number or a name for each row, or as a 0/1 matrix
            `[N, classes]`. The ten most common classes get colours, and the rest are grey.
        ids: The rows' names, which are shown if there are at most 100 rows.
        path: A .png, .svg or .pdf file to write.
        seed: Seeds the sample of rows and the layout.

    Returns:
        A matplotlib `Figure`.

    Examples:
        >>> edge_index = torch.tensor([[0, 1, 2, 3, 4, 5], [1, 2, 0, 4, 5, 3]])  # Two triangles.
        >>> z = hashgnn.HashGNN(32)(torch.eye(6), edge_index)
        >>> figure = hashgnn.plot(z, ["left"] * 3 + ["right"] * 3)
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['left', 'right']
    """
    z, classes = check_sketch("z", z), None
    for name, given in (("labels", labels), ("ids", ids)):
        if given is not None and len(given) != len(z):
            raise InputError(f"{name} has {len(given)} entries for {len(z)} rows; pass one a row.")
    if labels is not None:
        array = labels.numpy(force=True) if isinstance(labels, Tensor) else np.asarray(labels)
        classes = named_membership(array)
    return draw_map(z, range(len(z)) if ids is None else ids, classes, path, check_seed(seed))


class _Iterations(io.StringIO):
    """A stand-in for stdout that reports t-SNE's progress, which scikit-learn only prints."""

    def write(self, text: str) -> int:
        if found := re.search(r"Iteration (\d+)", text):
            report("steps of the layout", min(int(found[1]), _ITERATIONS - 1), _ITERATIONS)
        return len(text)


def _layout(z: Tensor, seed: int) -> NDArray[Any]:
    """The t-SNE coordinates `[N, 2]` of the rows, after PCA if the sketch is large."""
    from sklearn.decomposition import PCA
    from sklearn.manifold import TSNE

    vectors = to_dense(z).numpy(force=True)
    varied, state = np.ptp(vectors, axis=0).any(), abs(seed) % 2**32
    if varied and min(vectors.shape) > _COMPONENTS:
        vectors = PCA(_COMPONENTS, random_state=state).fit_transform(vectors)
    options = {"max_iter": _ITERATIONS, "angle": 0.8, "random_state": state, "verbose": 2}
    layout = TSNE(
        perplexity=min(30, max(1, (len(z) - 1) / 3)), init="pca" if varied else "random", **options
    )
    report("steps of the layout", 0, _ITERATIONS)
    with contextlib.redirect_stdout(_Iterations()):
        points = layout.fit_transform(vectors)
    report("steps of the layout", _ITERATIONS, _ITERATIONS)
    return points


def draw_map(
    z: Tensor,
    ids: Sequence[Any],
    labels: tuple[NDArray[np.bool_], list[str]] | None,
    path: PathLike | None,
    seed: int,
) -> Any:
    """`plot` on checked arguments. `labels` is a bool matrix `[N, classes]` and the class names."""
    if len(z) < 3:
        raise InputError(f"The sketch has {len(z)} row(s); a map needs at least three.")
    if path is not None:
        check_picture(Path(path))
    figure = new_figure(8, 6.5)
    rows = np.sort(np.random.default_rng(abs(seed)).permutation(len(z))[:MAP_NODES])
    points, axes = _layout(z[rows.tolist()], seed), figure.subplots()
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
    if path is not None:
        save_figure(figure, Path(path))
    return figure
