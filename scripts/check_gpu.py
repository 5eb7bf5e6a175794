"""Check hashgnn on your GPU: is every result right, and how fast is it?

    python scripts/check_gpu.py [--nodes N] [--edges E] [--device cuda:1]

Every public call runs on each back end that suits the device, and is compared with the CPU.
Then the methods, and the headline calls beside the CPU, are timed on a power-law graph.
It prints one report, in Markdown for pasting into an issue, and exits with 1 if any call fails or
differs.
"""

import argparse
import contextlib
import itertools
import platform
import statistics
import sys
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import torch
from headline import HEADLINE
from public_calls import CALLS
from torch import Tensor
from workload import Call, agreement, least_agreement, methods, others, power_law_graph

import hashgnn
from hashgnn import ops
from hashgnn.core.sets import Sets
from hashgnn.ops import status
from hashgnn.ops.dispatch import backend_for, obstacle


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title: str, *cells: str) -> None:
    print(f"\n### {title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def outcome(name: str, call: Call, inputs: list[Tensor], expected: Tensor) -> str:
    """The share of positions that agree with the CPU, and what is wrong, if anything is."""
    try:
        result = call(*inputs)
        if result.device != inputs[0].device:
            return f"FAILED: the result is on {result.device}"
        share = agreement(result.to("cpu"), expected)
    except Exception as error:  # One broken call must not hide the others.
        place = traceback.extract_tb(error.__traceback__)[-1]
        said = " ".join(str(error).replace("|", "/").split())[:200]
        return (
            f"FAILED: {type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {said}"
        )
    return f"{share:.5f}" + " FAILED" * (share < least_agreement(name))


def compare(calls: dict[str, Call], device: torch.device, backends: list[str], *size: int) -> bool:
    x, edge_index = power_law_graph(*size)
    x = x.to_dense() if device.type == "mps" else x
    header("Agreement with the CPU", "call", *backends)
    passed = True
    for name, call in calls.items():
        expected, cells = call(x, edge_index), []
        for backend in backends:
            with on_device(backend, device):
                cells.append(outcome(name, call, [x.to(device), edge_index.to(device)], expected))
        passed &= not any("FAILED" in cell for cell in cells)
        row(name, *cells)
    return passed


def on_device(backend: str, device: torch.device) -> contextlib.AbstractContextManager[None]:
    """The usual back end is not forced, as some calls also do a part of their work on the host."""
    return contextlib.nullcontext() if backend == backend_for(device) else hashgnn.backend(backend)


def gathered_bytes(call: Callable[[], Any]) -> int:
    """The bytes of neighbours' rows that a call must read."""
    total, reduce, pool = 0, ops.neighbor_reduce, ops.pooled_sample

    def count(rows: Tensor, sets: Sets) -> None:
        nonlocal total
        total += sets.ids.numel() * rows.size(1) * rows.element_size()

    def counted_reduce(x: Tensor, sets: Sets, *rest: Any) -> Tensor:
        count(x, sets)
        return reduce(x, sets, *rest)

    def counted_pool(sets: Sets, names: Tensor, sketch: Tensor, *rest: Any) -> Tensor:
        count(sketch, sets)
        return pool(sets, names, sketch, *rest)

    with mock.patch.multiple(ops, neighbor_reduce=counted_reduce, pooled_sample=counted_pool):
        call()
    return total


def measure(call: Callable[[], Any], device: torch.device, repeats: int) -> tuple[float, float]:
    """The median seconds, and the peak of device memory in MiB, or NaN where it is unknown."""
    on_gpu, times = device.type == "cuda", []
    wait = (
        partial(torch.cuda.synchronize, device)
        if on_gpu
        else torch.get_device_module(device).synchronize
    )
    if on_gpu:
        torch.cuda.reset_peak_memory_stats(device)
    for _ in range(repeats):
        wait()
        start = time.perf_counter()
        call()
        wait()
        times.append(time.perf_counter() - start)
    peak = torch.cuda.max_memory_allocated(device) / 2**20 if on_gpu else float("nan")
    return statistics.median(times), peak


def benchmark(given: argparse.Namespace, backends: list[str]) -> None:
    x, edge_index = power_law_graph(given.nodes, given.edges)
    x = x.to_dense() if given.device.type == "mps" else x
    inputs = x.to(given.device), edge_index.to(given.device)
    title = f"Speed on {given.nodes:,} nodes and {given.edges:,} edges"
    header(title, "method", "back end", "ms", "peak MiB", "neighbours' rows, GB/s")
    for (name, method), backend in itertools.product(methods(given.dim).items(), backends):
        try:
            with on_device(backend, given.device):
                moved = gathered_bytes(partial(method, *inputs))  # Also the warm-up.
                seconds, peak = measure(partial(method, *inputs), given.device, given.repeats)
            row(
                name, backend, f"{seconds * 1e3:.1f}", f"{peak:.0f}", f"{moved / seconds / 1e9:.1f}"
            )
        except Exception as error:
            row(name, backend, f"not timed: {type(error).__name__}", "", "")


def against_the_cpu(given: argparse.Namespace) -> None:
    x, edge_index = power_law_graph(given.nodes, given.edges)
    x = x.to_dense() if given.device.type == "mps" else x
    title = f"Against {torch.get_num_threads()} threads of the CPU"
    header(title, "call", "CPU, s", f"{given.device}, s", "times as fast", "peak MiB")
    for name, prepare in HEADLINE.items():
        try:
            figures = []
            for device in (torch.device("cpu"), given.device):
                call = prepare(x.to(device), edge_index.to(device))
                call()  # Loads or compiles the kernels.
                figures.append(measure(call, device, 1 if device.type == "cpu" else given.repeats))
            (host, _), (seconds, peak) = figures
            row(name, f"{host:.3g}", f"{seconds:.3g}", f"{host / seconds:.1f}", f"{peak:.0f}")
        except Exception as error:
            row(name, f"not timed: {type(error).__name__}", "", "", "")


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", type=torch.device, default="cuda")
    parser.add_argument("--nodes", type=int, default=100_000)
    parser.add_argument("--edges", type=int, default=1_000_000)
    parser.add_argument("--dim", type=int, help="by default each method's own")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--kernels-only", action="store_true", help="leave out the longer calls")
    given = parser.parse_args(arguments)
    devices = status.devices()
    if given.device.type not in {device.type for device in devices}:
        sys.exit(f"torch sees no {given.device} here; `hashgnn info` shows what it does see.")
    backends = [name for name in ("triton", "torch") if not obstacle(name, given.device)]

    print("## hashgnn on a GPU")
    header("Setting", "what", "which")
    facts = {"system": platform.platform(), "toolkit": torch.version.cuda or torch.version.hip}
    for fact in (status.versions() | facts | devices | status.backends(given.device)).items():
        row(*fact)
    calls = methods(given.dim) | others(given.dim or 100) | ({} if given.kernels_only else CALLS)
    passed = compare(
        calls, given.device, backends, min(given.nodes, 1000), min(given.edges, 12_000)
    )
    benchmark(given, backends)
    if not given.kernels_only:
        against_the_cpu(given)
    print("\nAll results agree." if passed else "\nSome calls FAILED; please report this output.")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
