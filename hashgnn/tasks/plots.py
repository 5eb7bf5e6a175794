"""Creating and saving matplotlib figures, and the bar chart of an experiment's results."""

from pathlib import Path
from typing import Any

from hashgnn.core.errors import FileError, InputError
from hashgnn.storage.atomic import replacing


def new_figure(width: float, height: float) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise InputError("Plots need matplotlib; install hashgnn's 'plot' extra.") from error
    return Figure((width, height), dpi=130, layout="constrained")


def check_picture(path: Path) -> str:
    """The image format that the path's suffix names. Only png, svg and pdf are accepted."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in ("png", "svg", "pdf"):
        raise FileError(f"{path} has an unknown picture format; end it in .png, .svg or .pdf.")
    return kind


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format=check_picture(path))


def plain(text: Any) -> str:
    """Escape dollar signs, so that matplotlib does not read the text as a formula."""
    return str(text).replace("$", r"\$")


def plot_results(report: dict[str, Any], title: str, path: Path) -> None:
    """Save bar charts of each method's score and time, with standard deviations over seeds."""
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
