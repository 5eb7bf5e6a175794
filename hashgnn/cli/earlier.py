"""`embed --model` and `embed --align`, which make a new sketch comparable with a saved one."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hashgnn.cli.options import Method
from hashgnn.core.errors import InputError
from hashgnn.core.progress import log

if TYPE_CHECKING:
    from hashgnn.io.store import StoredSketch


def stored_model(path: Path, method: Method) -> Any:
    """Load the model in a sketch file, for `--model`.

    Raises `InputError` if its sketch of a new graph would not be comparable with the saved one, or
    if `method` asks for other settings.
    """
    from hashgnn.io.store import load
    from hashgnn.methods.registry import GRAPH_METHODS, NODE_METHODS

    model: Any = load(path).model
    name = type(model).__name__.lower()
    if name not in NODE_METHODS | GRAPH_METHODS or not all(x._is_local for x in model.layers):
        holds = "no method" if model is None else f"a {name} that is not fitted to its graph"
        raise InputError(
            f"{path} holds {holds}, so new rows could not be compared with its own; pass --align "
            f"{path} instead, or make the file with --method hopsketch in one process and "
            "without --max-memory or --align."
        )
    asked = method.settings() | ({"seed": method.seed} if method.seed else {})
    other = (method.method or name).lower() != name
    if other or any(model.settings.get(key) != value for key, value in asked.items()):
        raise InputError(f"{path} holds {model!r}; drop --method and its settings, or --model.")
    return model


def warn_of_row_numbers(model: Any, x: Any) -> None:
    """Warn that, without features, a reused model identifies nodes by unstable row numbers."""
    if x is None:
        warnings.warn(
            f"Without features, {type(model).__name__} knows a node by its row number, which "
            "changes when ids are added or removed. --method hopsketch knows it by its id.",
            stacklevel=2,
        )


def stored_frame(path: Path) -> "StoredSketch":
    """Load the reference embedding ("frame") for `--align`. It must have float rows and ids."""
    from hashgnn.io.store import load

    frame = load(path)
    if frame.ids is None or not frame.sketch.is_floating_point():
        raise InputError(
            f"{path} holds no vectors with ids to align to; make it with --method spectralsketch, "
            "hopsketch or fastrp, or for codes pass it as --model."
        )
    return frame


def aligned(new: "StoredSketch", frame: "StoredSketch") -> "StoredSketch":
    """Map `new` into the coordinates of `frame`, using the nodes whose ids are in both.

    The result has no model, since no model would reproduce the aligned rows.
    """
    from hashgnn.io.store import StoredSketch
    from hashgnn.methods.align import align

    place = {str(id_): row for row, id_ in enumerate(new.ids or ())}
    index = [place.get(str(id_), -1) for id_ in frame.ids or ()]
    if not (shared := len(index) - index.count(-1)):
        raise InputError("The graph shares no id with the file of --align; write the ids alike.")
    log.info("Aligning on %s shared nodes.", f"{shared:,}")
    return StoredSketch(align(new.sketch, frame.sketch, index), None, new.ids, new.names)
