"""A scatter plot with each name directly beside its point."""

import itertools
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

# An offset in points, and the horizontal and vertical alignment. The first is preferred.
_SIDES = [(5, 0, "left", "center"), (-5, 0, "right", "center")]
_SIDES += [(0, 4, "center", "bottom"), (0, -5, "center", "top")]
_SIDES += [(dx, dy, "left" if dx > 0 else "right", "bottom" if dy > 0 else "top")
           for dx, dy in itertools.product((4, -4), (1, -2))]  # fmt: skip
_DOT = 4  # Half the width of a marker, in pixels.


def labelled_scatter(
    axes: Axes, points: Mapping[str, tuple[float, float]], colors: Mapping[str, str]
) -> None:
    """Move each label in turn to the side where it covers least, for a few rounds."""
    x, y = zip(*points.values(), strict=True)
    axes.scatter(x, y, s=24, c=[colors[name] for name in points])
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]  # Settles the layout.
    labels = [
        axes.annotate(name, at, (0, 0), textcoords="offset points", color=colors[name], size=8.5)
        for name, at in points.items()
    ]
    centres = axes.transData.transform([*points.values()])
    dots = [Bbox([centre - _DOT, centre + _DOT]) for centre in centres]
    for label in labels * 5:
        others = dots + [other.get_window_extent() for other in labels if other is not label]
        covered = [_overlap(_moved(label, side), others) for side in _SIDES]
        _moved(label, _SIDES[covered.index(min(covered))])


def _moved(label: Annotation, side: tuple[int, int, str, str]) -> Bbox:
    label.set(position=side[:2], ha=side[2], va=side[3])
    return label.get_window_extent()


def _overlap(box: Bbox, others: list[Bbox]) -> float:
    shared = (Bbox.intersection(box, other) for other in others)
    return sum(part.width * part.height for part in shared if part is not None)
