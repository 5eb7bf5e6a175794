"""Fitting `LinkPredictor` and listing links for every node of a large graph."""

import time
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse
import torch

import hashgnn
from experiments.common import data_folder, hardware, measure, print_table, resident


def main() -> None:
    folder, rows = data_folder(), []
    blog = scipy.io.loadmat(folder / "attributed/blog_0.8.mat")["trainGraph"].tocsr().astype("f4")
    table = np.ones((blog.shape[0], 200), np.float32)
    visits = scipy.sparse.load_npz(folder / "bipartite/gowalla/train.npz")
    jobs: dict[str, tuple[Any, Any, int]] = {
        "Gowalla": (np.stack(visits.nonzero()), visits.shape, 20),
        "cnr-2000": (np.load(folder / "large/cnr-2000.npz")["edge_index"], None, 10),
    }
    hashgnn.LinkPredictor(8, 2).fit(None, torch.from_numpy(np.stack(blog[:500].nonzero())))
    for name, (edges, count, k) in jobs.items():
        unit, start = measure(lambda: blog @ table, 31).median, time.perf_counter()
        predictor = hashgnn.LinkPredictor().fit(None, torch.from_numpy(edges), num_nodes=count)
        fitted = time.perf_counter()
        predictor.recommend(None, k)
        done, peak = time.perf_counter(), resident("VmHWM") / 1024
        rows.append(
            [name, k, fitted - start, done - fitted, 1e3 * unit, round((done - start) / unit), peak]
        )
        del predictor
    print(hardware())
    print_table(["Graph", "k", "Fit, s", "Lists, s", "Y, ms", "Both, in Y", "Peak GiB"], rows)


if __name__ == "__main__":
    main()
