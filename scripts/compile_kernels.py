"""Compile every Triton kernel for real GPUs, on a machine that need not have one.

    python scripts/compile_kernels.py [TARGET ...]

The workload runs on the CPU. Each primitive's real launcher is called up to the point where it
would start its kernel, which gives the signatures and constants to compile, and the Numba back end
supplies the result. Prints registers and spills, and fails on a spill or an unreached kernel.
"""

import importlib
import pkgutil
import re
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest import mock

import triton
from triton.backends.compiler import GPUTarget
from workload import methods, others, power_law_graph

import hashgnn
from hashgnn.ops import cpu, cuda, portable
from hashgnn.ops.cuda import launch

TARGETS = {
    "sm_75": GPUTarget("cuda", 75, 32),
    "sm_80": GPUTarget("cuda", 80, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx942": GPUTarget("hip", "gfx942", 64),
}
_CUOBJDUMP = Path(triton.__file__).parent / "backends/nvidia/bin/cuobjdump"
Launch = tuple[Any, tuple[Any, ...], dict[str, Any]]


def record_launches() -> list[Launch]:
    launches: list[Launch] = []

    def shadowed(name: str) -> Callable[..., Any]:
        launcher = getattr(cuda, name)
        return lambda *args: (launcher(*args), getattr(cpu, name)(*args))[1]

    def record(kernel: Any, _: int, args: tuple[Any, ...], constants: dict[str, Any]) -> None:
        launches.append((kernel, args, constants))

    x, edge_index = power_law_graph(700, 12_000)  # Its hubs are split.
    calls = [*methods().values(), *methods(7).values(), *others(64).values(), *others(7).values()]
    # `each` runs its caller's work, which must not happen twice.
    replaced: dict[str, Any] = {name: shadowed(name) for name in portable.__all__ if name != "each"}
    with (
        mock.patch.multiple(cuda, obstacle=lambda device: None, **replaced),
        mock.patch.object(launch, "start", record),
        hashgnn.backend("triton"),
    ):
        for call in calls:
            call(x, edge_index)
    return launches


def compiled_for(name: str, launches: list[Launch]) -> list[Any]:
    """What Triton's own JIT makes of the launches, each variant once."""
    target = TARGETS[name]
    driver = SimpleNamespace(
        get_current_target=lambda: target,
        get_current_device=lambda: [*TARGETS].index(name),  # Triton keeps variants by device.
        get_current_stream=lambda _: 0,
    )
    triton.runtime.driver.set_active(driver)
    variants = (
        kernel.warmup(*args, grid=(1,), **launch.options(constants, target.backend == "hip"))
        for kernel, args, constants in launches
    )
    return [*{variant.hash: variant for variant in variants}.values()]


def resources(compiled: Any) -> tuple[int, int]:
    """Registers a thread, and bytes spilled to memory, read from the binary."""
    if "cubin" not in compiled.asm:
        report = compiled.asm["amdgcn"]
        patterns = r"\.vgpr_count:\s*(\d+)", r"\.private_segment_fixed_size:\s*(\d+)"
    else:
        with tempfile.NamedTemporaryFile(suffix=".cubin") as cubin:
            cubin.write(compiled.asm["cubin"])
            cubin.flush()
            command = [str(_CUOBJDUMP), "--dump-resource-usage", cubin.name]
            report = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        patterns = r"REG:(\d+)", r"STACK:(\d+)"
    registers, spilled = (int(re.findall(pattern, report)[0]) for pattern in patterns)
    return registers, spilled


def defined_kernels() -> set[Any]:
    """The functions that a launcher can start: those that take sizes."""
    names = (f"{cuda.__name__}.{module.name}" for module in pkgutil.iter_modules(cuda.__path__))
    values = (value for name in names for value in vars(importlib.import_module(name)).values())
    return {v for v in values if isinstance(v, triton.JITFunction) and v.do_not_specialize}


def main(names: list[str]) -> int:
    if not defined_kernels():
        sys.exit("Unset TRITON_INTERPRET: interpreted kernels cannot be compiled.")
    launches = record_launches()
    missed = defined_kernels() - {kernel for kernel, _, _ in launches}
    usage: dict[str, dict[str, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
    for name in names:
        for compiled in compiled_for(name, launches):
            usage[compiled.name][name].append(resources(compiled))

    print(
        f"Triton {triton.__version__}. Most registers a thread / bytes spilled, over all variants."
    )
    print(f"{'kernel':14}{'variants':>9}" + "".join(f"{name:>10}" for name in names))
    spilled = 0
    for kernel, found in sorted(usage.items()):
        worst = [[max(column) for column in zip(*found[name], strict=True)] for name in names]
        spilled += sum(spill for _, spill in worst)
        cells = "".join(f"{f'{registers} / {spill}':>10}" for registers, spill in worst)
        print(f"{kernel:14}{len(found[names[0]]):9}{cells}")
    for kernel in missed:
        print(f"Not reached by the workload: {kernel}")
    return int(bool(spilled or missed))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(TARGETS)))
