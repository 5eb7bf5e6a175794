"""Check hashgnn on your GPU: is every result right, and how fast is it?

    python scripts/check_gpu.py [--nodes N] [--edges E] [--device cuda:1]

Every method, family and comparison runs on the Triton and the portable back end, and is compared
with the CPU's result. Then the methods are timed on a power-law graph. Exits with 1 on a mismatch.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import torch
from torch import Tensor
from workload import methods, others, power_law_graph

import hashgnn
from hashgnn import ops
from hashgnn.core.bits import unpack_bits
from hashgnn.core.sets import Sets

BACKENDS = ("triton", "torch")
# These pass through floats, and may differ from the CPU at one position in a thousand.
INEXACT: tuple[str, ...] = (
    "nodesketch",
    "nodesig",
    "race",
    "icws",
    "simhash",
    "pstable",
    "schash",
    "lonesampler1",
)
INEXACT += ("spectralsketch", "fastrp")


def agreement(a: Tensor, b: Tensor) -> float:
    if a.is_floating_point():
        return torch.isclose(a, b, rtol=1e-4, atol=2e-3).float().mean().item()
    a, b = (unpack_bits(z) if z.dtype == torch.uint8 else z for z in (a, b))
    return (a == b).double().mean().item()


def compare(device: torch.device, nodes: int, edges: int, dim: int | None) -> bool:
    x, edge_index = power_law_graph(nodes, edges)
    print(f"{'agreement with the CPU':26}" + "".join(f"{name:>10}" for name in BACKENDS))
    passed = True
    for name, call in (methods(dim) | others(dim or 100)).items():
        expected, shares = call(x, edge_index), []
        for backend in BACKENDS:
            with hashgnn.backend(backend):
                result = call(x.to(device), edge_index.to(device))
            stayed = result.device.type == device.type
            shares.append(agreement(result.cpu(), expected) if stayed else 0)
        good = min(shares) >= (0.999 if name.startswith(INEXACT) else 1)
        passed &= good
        print(f"{name:26}" + "".join(f"{s:10.5f}" for s in shares) + ("" if good else "  MISMATCH"))
    return passed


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
    """The median seconds, and the peak of device memory in MiB, which is NaN off a GPU."""
    on_gpu, times = device.type == "cuda", []
    wait = partial(torch.cuda.synchronize, device) if on_gpu else lambda: None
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


def benchmark(device: torch.device, nodes: int, edges: int, dim: int | None, repeats: int) -> None:
    x, edge_index = (t.to(device) for t in power_law_graph(nodes, edges))
    print(f"\n{nodes:,} nodes, {edges:,} edges. GB/s: neighbour rows over the call.")
    print(f"{'method':14}{'back end':10}{'ms':>10}{'peak MiB':>10}{'GB/s':>8}")
    for name, method in methods(dim).items():
        for backend in BACKENDS:
            with hashgnn.backend(backend):
                moved = gathered_bytes(partial(method, x, edge_index))  # Also the warm-up.
                seconds, peak = measure(partial(method, x, edge_index), device, repeats)
            print(
                f"{name:14}{backend:10}{seconds * 1e3:10.1f}{peak:10.0f}"
                f"{moved / seconds / 1e9:8.1f}"
            )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", type=torch.device, default="cuda")
    parser.add_argument("--nodes", type=int, default=100_000)
    parser.add_argument("--edges", type=int, default=1_000_000)
    parser.add_argument("--dim", type=int, help="by default each method's own")
    parser.add_argument("--repeats", type=int, default=5)
    given = parser.parse_args()
    if given.device.type == "cuda" and not torch.cuda.is_available():
        sys.exit("torch sees no GPU here; `hashgnn info` shows what it does see.")
    passed = compare(given.device, min(given.nodes, 3000), min(given.edges, 40_000), given.dim)
    benchmark(given.device, given.nodes, given.edges, given.dim, given.repeats)
    print("\nAll results agree." if passed else "\nSome results differ; please report this output.")
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
