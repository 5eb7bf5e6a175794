"""Large and changing graphs: python -m experiments.benchmarks.scale [PART ...]

The "budget" part needs 30 GB of temporary disk space.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import scipy.sparse
import torch
import torch.distributed as dist
from torch import Tensor

import hashgnn
from experiments.common import measure, print_table, resident
from scripts.workload import power_law_edges, power_law_graph


def layer() -> None:
    """One #GNN layer against SciPy's product of the same shape."""
    rows = []
    for nodes in (100_000, 1_000_000):
        x, edge_index = power_law_graph(nodes, 10 * nodes)
        model, graph = hashgnn.HashGNN(200, 2), hashgnn.Graph(edge_index, num_nodes=nodes)
        call = measure(partial(hashgnn.HashGNN(200, 1), x, edge_index), 3)
        later = measure(partial(model.layers[1], model.layers[0](x, graph), graph), 3, False)
        whole = measure(partial(model, x, edge_index), 1, False)
        edges = graph.edge_index.numpy()
        matrix = scipy.sparse.csr_array((np.ones(edges.shape[1], np.float32), tuple(edges)))
        product = measure(partial(matrix.dot, np.ones((nodes, 200), np.float32)), 3, False)
        rows.append(
            [
                f"{nodes:,}",
                call.median,
                later.median,
                product.median,
                whole.peak * 2**20 / (nodes * 800),
            ]
        )
    print_table(
        [
            "nodes",
            "one-layer call, s",
            "a later layer, s",
            "SciPy, s",
            "peak of two layers / output",
        ],
        rows,
    )


def incremental() -> None:
    nodes, model, rows = 1_000_000, hashgnn.HashGNN(200, 2), []
    torch.manual_seed(0)
    x, skewed = power_law_graph(nodes, 10 * nodes)
    even = torch.randint(nodes, (2, 5 * nodes), generator=torch.Generator().manual_seed(0))
    for name, edge_index in (
        ("mean degree 10", torch.cat([even, even.flip(0)], 1)),
        ("power law", skewed),
    ):
        full = measure(partial(model, x, edge_index), 1, name != "power law").median
        live, times, counts = hashgnn.IncrementalSketch(model, x, edge_index), [], []
        for _ in range(5):  # New edges attach to nodes in proportion to their degree.
            new = edge_index[0, torch.randint(edge_index.size(1), (2, 100))]
            start = time.perf_counter()
            counts.append(len(live.add_edges(torch.cat([new, new.flip(0)], 1))))
            times.append(time.perf_counter() - start)
        rows.append(
            [
                name,
                full,
                float(np.median(times)),
                f"1/{full / np.median(times):.0f}",
                f"{np.median(counts):,.0f}",
            ]
        )
        del live
    print_table(["1M nodes", "full run, s", "100 new edges, s", "share", "rows recomputed"], rows)


# A child's ru_maxrss would start at its parent's, so the command reports its own peak.
_MEASURED = """
import atexit, hashgnn.cli
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
hashgnn.cli.main()
"""


def budget() -> None:
    rows = []
    for edges in (10**6, 10**7, 10**8):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "edges.csv")
            pyarrow.csv.write_csv(
                pa.table(list(power_law_edges(edges // 10, edges).numpy()), ("source", "target")),
                path,
            )
            flags = [
                "--method",
                "hashgnn",
                "--layers",
                "1",
                "--max-memory",
                "8G",
                "-o",
                f"{folder}/z",
            ]
            start = time.perf_counter()
            out = subprocess.run(
                [sys.executable, "-c", _MEASURED, "embed", str(path), *flags],
                check=True,
                stdout=subprocess.PIPE,
                text=True,
            ).stdout
            seconds, size = time.perf_counter() - start, Path(folder, "z").stat().st_size
            rows.append(
                [
                    f"{edges:,}",
                    seconds,
                    out.split(" in ")[-1].split()[0],
                    size / 2**30,
                    int(out.split()[-1]) / 2**20,
                ]
            )
    print_table(["edges", "whole command, s", "sketching, s", "output, GiB", "peak, GiB"], rows)


def _rank(rank: int, world: int, store: str, edges: Tensor) -> None:
    torch.set_num_threads(1)
    dist.init_process_group("gloo", f"file://{store}", rank=rank, world_size=world)
    mine, model = edges[:, rank::world].clone(), hashgnn.HashGNN(200, 2)
    model(None, mine[:, :1] * 0)
    start = time.perf_counter()
    shard = hashgnn.sketch_distributed(
        model, None, torch.cat([mine, mine.flip(0)], 1), num_nodes=10**6, sharded=True
    )
    cells = world, rank, f"{shard.stop - shard.start:,}", f"{time.perf_counter() - start:.1f}"
    print(
        "|",
        *(
            f"{c} |"
            for c in (*cells, f"{resident('VmHWM'):,.0f}", f"{shard.bytes_sent / 2**20:,.0f}")
        ),
        flush=True,
    )
    dist.destroy_process_group()


def ranks() -> None:
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    print(
        "| ranks | rank | rows | seconds | peak, MiB | sent, MiB |\n" + "| --- " * 6 + "|",
        flush=True,
    )
    for world in (2, 3):
        with tempfile.TemporaryDirectory() as folder:
            torch.multiprocessing.spawn(
                _rank, (world, f"{folder}/store", power_law_edges(10**6, 10**7).int()), world
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (layer, incremental, budget, ranks)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
