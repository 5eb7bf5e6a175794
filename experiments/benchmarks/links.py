"""Fitting `LinkPredictor` and listing links for every node of a large graph."""

import time

import numpy as np
import torch

import hashgnn
from experiments.common import data_folder, hardware, print_table, resident


def main() -> None:
    edges = torch.from_numpy(np.load(data_folder() / "large/cnr-2000.npz")["edge_index"])
    hashgnn.LinkPredictor(8, 2).fit(None, edges[:, (edges < 500).all(0)])  # Loads the kernels.
    start = time.perf_counter()
    predictor = hashgnn.LinkPredictor().fit(None, edges)
    fitted = time.perf_counter()
    predictor.recommend(None, 10)
    row = ["cnr-2000", fitted - start, time.perf_counter() - fitted, resident("VmHWM") / 1024]
    print(hardware())
    print_table(["Graph", "Fit, s", "Lists, s", "Peak GiB"], [row])


if __name__ == "__main__":
    main()
