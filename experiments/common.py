"""Data, clocks and tables that the experiments share."""

import ctypes
import os
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import torch
from torch import Tensor

from hashgnn.inputs.features import from_scipy


class Timing(NamedTuple):
    """Seconds, the range of the middle half of the runs, and the growth of memory in MiB."""

    median: float
    spread: float
    peak: float


def data_folder() -> Path:
    if not os.environ.get("HASHGNN_DATA"):
        sys.exit("Set HASHGNN_DATA to the data folder; docs/results.md lists what it holds.")
    return Path(os.environ["HASHGNN_DATA"])


def load_mat(name: str, variable: str) -> tuple[Tensor | None, Tensor]:
    """Sparse features, if the file has any, and the edges of one of its matrices."""
    found = scipy.io.loadmat(data_folder() / name)
    x = from_scipy(found["attributes"].astype(np.float32)) if "attributes" in found else None
    return x, torch.from_numpy(np.stack(found[variable].tocsr().nonzero())).long()


def resident(field: str) -> float:
    """This process's "VmRSS" or "VmHWM" in MiB. It needs Linux."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measure(call: Callable[[], Any], repeats: int, warm: bool = True) -> Timing:
    if warm:
        call()
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before, times = resident("VmRSS"), []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    low, high = np.percentile(times, [25, 75])
    return Timing(statistics.median(times), float(high - low), resident("VmHWM") - before)


def hardware() -> str:
    names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{names[0] if names else platform.machine()}, {torch.get_num_threads()} threads"


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """As Markdown, the form in which docs/results.md holds it."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in row) + " |")
    print(flush=True)
