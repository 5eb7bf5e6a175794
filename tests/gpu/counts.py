"""What the headline calls ask of a GPU, as counted on the pretend one.

HASHGNN_DATA=... PYTHONPATH=scripts python -m tests.gpu.counts [PART OF A CALL'S NAME ...]
"""

import sys

import numpy as np
import torch
from headline import HEADLINE

import hashgnn
from experiments.common import data_folder, print_table
from tests.gpu.pretend import PretendDevice


def usage_of(name, edges, x=None):
    with PretendDevice() as gpu:
        call = HEADLINE[name](None if x is None else x.to(gpu.device), edges.to(gpu.device))
        gpu.restart_count()
        call()
    return gpu.usage


def graphs(folder):
    crawl = torch.from_numpy(np.load(folder / "large/cnr-2000.npz")["edge_index"]).long()
    return {
        "facebook": hashgnn.read_graph(folder / "csv/facebook/edges.csv").edge_index,
        "cnr-2000": torch.cat([crawl, crawl.flip(0)], 1),
    }


def main():
    rows, edges = [], graphs(data_folder())
    for name in [n for n in HEADLINE if any(part in n for part in sys.argv[1:] or [""])]:
        for graph in edges:
            u = usage_of(name, edges[graph])
            sizes = u.peak_bytes / 2**20, u.bytes_written / 2**20, u.keys_sorted / 1e6
            rows.append([name, graph, *(f"{n:,.0f}" for n in (u.all_launches, u.waits, *sizes))])
    titles = "Launches", "Waits", "Peak MiB", "Written, MiB", "Keys sorted, millions"
    print_table(["Call", "Graph", *titles], rows)


if __name__ == "__main__":
    main()
