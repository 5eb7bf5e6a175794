"""Large and changing graphs: python -m experiments.benchmarks.scale [PART ...]

The "large" part needs 35 GB of temporary disk space.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import scipy.sparse
import torch

import hashgnn
from experiments.common import measure, print_table
from scripts.workload import power_law_edges, power_law_graph


def layer(folder: Path) -> None:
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


def vectors(folder: Path) -> None:
    """Two embeddings of 500,000 nodes against SciPy's product of the same shape."""
    nodes = 500_000
    edge_index = power_law_graph(nodes, 10 * nodes)[1]
    ones = np.ones(edge_index.size(1), np.float32)
    matrix = scipy.sparse.csr_array((ones, tuple(edge_index.numpy())), (nodes, nodes))
    product, rows = measure(partial(matrix.dot, np.ones((nodes, 256), np.float32)), 3).median, []
    for model in (hashgnn.SpectralSketch(), hashgnn.HopSketch()):
        seconds = measure(partial(model, None, edge_index, num_nodes=nodes), 3).median
        rows.append([type(model).__name__, seconds, seconds / product])
    print_table(["", "seconds", "in SciPy products"], rows)


def incremental(folder: Path) -> None:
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


class Run(NamedTuple):
    """Seconds of the whole command and of sketching, and the greatest peak of a rank in GiB."""

    whole: float
    sketching: float
    peak: float


def write_edges(path: Path, count: int, text: bool) -> Path:
    """With `text`, ids have 21 characters."""
    names = pa.array(
        [f"user-{i * 0x9E3779B97F4A7C15 % 2**64:016x}" for i in range(count // 10 * text)]
    )
    ends = [pa.array(end) for end in power_law_edges(count // 10, count).numpy()]
    schema = pa.schema(dict.fromkeys(("source", "target"), pa.string() if text else pa.int64()))
    options = pyarrow.csv.WriteOptions(quoting_style="none")
    with pyarrow.csv.CSVWriter(str(path), schema, write_options=options) as writer:
        for start in range(0, count, 10**7):
            parts = [end[start : start + 10**7] for end in ends]
            writer.write(pa.table([names.take(p) for p in parts] if text else parts, schema=schema))
    return path


def embed(path: Path, *flags: str, world: int = 1, threads: int = 2) -> Run:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        group = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(probe.getsockname()[1])}
    group |= {"WORLD_SIZE": str(world), "GLOO_SOCKET_IFNAME": "lo", "OMP_NUM_THREADS": str(threads)}
    output = path.with_suffix(".sketch")
    command = [sys.executable, "-c", _MEASURED, "embed", str(path), "-o", str(output), *flags]
    command += ["--method", "hashgnn", "--layers", "2"]
    start = time.perf_counter()
    started = [
        subprocess.Popen(
            command, env=os.environ | group | {"RANK": str(rank)}, stdout=subprocess.PIPE, text=True
        )
        for rank in range(world)
    ]
    said = [process.communicate()[0] for process in started]
    seconds = time.perf_counter() - start
    output.unlink()
    peak = max(int(text.split()[-1]) for text in said) / 2**20
    return Run(seconds, float(said[0].split(" in ")[-1].split()[0]), peak)


def budget(folder: Path) -> None:
    path = write_edges(folder / "edges.csv", 10**7, text=False)
    rows = [
        [threads, " ".join(flags), *embed(path, *flags, threads=threads)]
        for threads in (1, 2)
        for flags in ((), ("--max-memory", "1500M"))
    ]
    print_table(["threads", "budget", *Run._fields], rows)


def large(folder: Path) -> None:
    rows = [
        [f"{count:,}", *embed(write_edges(folder / "edges.csv", count, text=True), *flags)]
        for count, flags in ((10**7, ()), (10**8, ("--max-memory", "8G")))
    ]
    print_table(["edges", *Run._fields], rows)


def reading(folder: Path) -> None:
    def arrow(path: Path) -> None:
        kinds = dict.fromkeys(("source", "target"), pa.string())
        options = pyarrow.csv.ConvertOptions(column_types=kinds)
        table = pyarrow.csv.read_csv(path, convert_options=options)
        pa.chunked_array(table[0].chunks + table[1].chunks).dictionary_encode()

    rows = []
    for text in (False, True):
        path = write_edges(folder / "edges.csv", 10**7, text)
        times = [
            measure(partial(read, path), 3, False).median for read in (hashgnn.read_graph, arrow)
        ]
        rows.append(["21 characters" if text else "numbers", *times])
    print_table(["ids", "read_graph, s", "Arrow, s"], rows)


def ranks(folder: Path) -> None:
    path = write_edges(folder / "edges.csv", 10**7, text=False)
    rows = [[world, *embed(path, world=world, threads=1)] for world in (1, 2, 4, 8)]
    print_table(["ranks", *Run._fields], rows)


if __name__ == "__main__":
    parts = {f.__name__: f for f in (layer, vectors, incremental, budget, large, reading, ranks)}
    for chosen in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[chosen](Path(scratch))
