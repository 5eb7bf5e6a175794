"""What the command prints. Results go to stdout; progress, warnings and errors to stderr."""

import contextlib
import io
import json
import logging
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

from hashgnn.core.progress import listening, log


def literal(text: Any) -> str:
    """Escape control characters, so that an id cannot inject terminal escape sequences."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def note(text: Any) -> None:
    print(("\r\x1b[K" if sys.stderr.isatty() else "") + literal(text), file=sys.stderr, flush=True)


def warn(message: Any, *_: Any, **__: Any) -> None:
    """Print a warning with a label, coloured on a terminal. It replaces `showwarning`."""
    coloured = sys.stderr.isatty() and not os.environ.get("NO_COLOR")
    label = "\r\x1b[K\x1b[1;33mwarning:\x1b[0m" if coloured else "warning:"
    print(label, literal(message), file=sys.stderr, flush=True)


def fail(message: str, status: int = 1) -> int:
    note("error: " + " ".join(message.splitlines()))
    return status


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[Any]], left: Container[int] = (0,)
) -> None:
    """Print aligned columns, never cut or wrapped. Those not in `left` are right-aligned."""
    from rich.cells import cell_len

    lines = [
        [f"{c:.4f}" if isinstance(c, float) else literal(c) for c in r] for r in [header, *rows]
    ]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True)]
        cells = [
            c + g if i in left else g + c for i, (c, g) in enumerate(zip(line, gaps, strict=True))
        ]
        print("  ".join(cells).rstrip())


def print_json(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Print a table as a JSON list with an object for each row."""
    print(json.dumps([dict(zip(header, row, strict=True)) for row in rows], indent=2))


def print_results(results: Mapping[str, Mapping[str, Any]]) -> None:
    """Print a table with a row for each method and a column for each metric."""
    metrics = list(next(iter(results.values())))
    titles = [
        m.upper()
        if m.startswith(("auc", "ap", "mrr", "ndcg"))
        else m.capitalize()
        if "@" in m
        else m
        for m in metrics
    ]
    print_table(["method", *titles], [[name, *row.values()] for name, row in results.items()])


class _Progress:
    """Shows the progress of long loops: updated in place on a terminal, else every 5 seconds."""

    def __init__(self) -> None:
        self.loops: dict[str, tuple[int, int]] = {}  # The outermost first.
        self.shown = 0.0

    def __call__(self, unit: str, done: int, total: int) -> None:
        if not self.loops:
            self.shown = time.monotonic()
        self.loops[unit], live = (done, total), sys.stderr.isatty()
        if done == total:
            del self.loops[unit]
            print("\r\x1b[K" * (live and not self.loops), end="", file=sys.stderr, flush=True)
        elif time.monotonic() - self.shown > (0.2 if live else 5):
            self.shown = time.monotonic()
            line = ", ".join(f"{now}/{end} {name}" for name, (now, end) in self.loops.items())
            print(f"\r\x1b[K{line}" if live else f"{line}\n", end="", file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    """A logging handler that prints the library's log messages to stderr."""

    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Show the library's log, warnings and progress, and let SIGTERM clean up as Ctrl-C does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    with contextlib.ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            undo.callback(signal.signal, signal.SIGTERM, previous)
        handler = _Notes()
        undo.callback(log.removeHandler, handler)
        undo.callback(log.setLevel, log.level)
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        undo.enter_context(warnings.catch_warnings())
        # These come from dependencies, and are meant for programmers.
        warnings.simplefilter("ignore", FutureWarning)
        warnings.showwarning = warn
        undo.enter_context(listening(_Progress()))
        yield
