"""Genomes, series, tracks and streams: python -m experiments.quality.structured_signals"""

import itertools
from typing import Any

import numba
import numpy as np
import pyarrow.csv
import torch
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

import hashgnn
from experiments.common import data_folder, print_table
from hashgnn.structured import MRTS, GallagerLSH, HistoSketch, StratifiedLSH


def genomes() -> None:
    paths = sorted(data_folder().glob("genomes/*/*.fasta"))
    texts = ["".join(path.read_text().splitlines()[1:]).upper() for path in paths]
    models = {
        "contiguous 12-mers": GallagerLSH(12, 12, 1, 2**19),
        "Gallager, 12 of 24": GallagerLSH(24, 12, 2, 2**19),
        "hierarchical, 12 of 24 of 48": GallagerLSH(48, 12, 2, 2**19, t1=24),
    }
    rng, rows = np.random.default_rng(0), []
    references = {name: model(texts).sign() for name, model in models.items()}
    for rate in (0.05, 0.075, 0.1):
        truth, reads = rng.integers(len(texts), size=1000), []
        for genome in truth:
            start = rng.integers(len(texts[genome]) - 100)
            read = texts[genome][start : start + 100]
            reads.append(
                "".join(
                    rng.choice(list("ACGT".replace(c, ""))) if rng.random() < rate else c
                    for c in read
                )
            )
        row: list[Any] = [f"{rate:.1%}"]
        for name, model in models.items():
            scores = [
                hashgnn.pairwise_similarity(model(reads[i : i + 250]), references[name])
                for i in range(0, 1000, 250)
            ]
            row.append(np.mean(torch.cat(scores).argmax(1).numpy() == truth))
        rows.append(row)
    print_table([f"substitutions; 1,000 reads of 100 bases, {len(texts)} genomes", *models], rows)


def series() -> None:
    base, queries = (
        torch.from_numpy(np.loadtxt(data_folder() / f"series/ECG200/ECG200_{part}.tsv")[:, 1:])
        for part in ("TRAIN", "TEST")
    )
    exact = torch.cdist(queries, base, p=1).topk(5, largest=False).indices
    rows = [["exact L1", 1.0, 100.0]]
    for name, bits, share in [
        ("one level, 24 bits", 24, 1),
        ("one level, 64 bits", 64, 1),
        ("stratified, 24 bits", 24, 0.05),
    ]:
        found = []
        for seed in range(5):
            model = StratifiedLSH(bits=bits, max_share=share, seed=seed).fit(base)
            recall = (
                (exact[:, :, None] == model.query(queries, 5)[1][:, None]).any(2).float().mean()
            )
            found.append((float(recall), model.candidates(queries).size(1) / len(queries)))
        rows.append([name, *np.mean(found, axis=0).tolist()])
    print_table(["ECG200", "recall@5", "candidates of 100"], rows)


@numba.njit
def frechet(gaps: Any) -> float:
    row = np.full(gaps.shape[1] + 1, np.inf)
    for i in range(gaps.shape[0]):
        corner = 0.0 if i == 0 else np.inf
        for j in range(gaps.shape[1]):
            corner, row[j + 1] = row[j + 1], max(gaps[i, j], min(corner, row[j], row[j + 1]))
    return row[-1]


def tracks() -> None:
    table = pyarrow.csv.read_csv(data_folder() / "gps/go_track_trackspoints.csv")
    north, east, owner = (table[name].to_numpy() for name in ("latitude", "longitude", "track_id"))
    points = 111.2 * np.stack([east * np.cos(np.radians(np.median(north))), north], axis=1)  # km
    every = [points[owner == track] for track in np.unique(owner)]
    paths = list(
        {
            p.tobytes(): p
            for p in every
            if np.ptp(np.vstack([p, np.median(points, 0)]), axis=0).max() < 20
        }.values()
    )
    joined = np.concatenate(paths)
    model = MRTS((*joined.min(0), *joined.max(0)), (6, 3, 1), 256)
    z, ordered, (u, v) = model(paths), model.ordered(paths), np.triu_indices(len(paths), 1)
    exact = np.zeros((2, len(paths), len(paths)))
    for i, j in zip(u, v, strict=True):
        gaps = cdist(paths[i], paths[j])
        exact[:, i, j] = exact[:, j, i] = max(gaps.min(0).max(), gaps.min(1).max()), frechet(gaps)
    some = np.random.default_rng(0).permutation(len(u))[:2000]
    means = np.array([p.mean(0) for p in paths])
    u, v = u[some], v[some]
    estimates = {
        "Hamming of binary sketches": 1 - hashgnn.pairwise_similarity(z).numpy()[u, v],
        "edit of ordered sketches": [
            model.edit_distance(ordered[i], ordered[j]) for i, j in zip(u, v, strict=True)
        ],
        "distance of centroids": cdist(means, means)[u, v],
    }
    rows = [
        [name, *(spearmanr(found, each[u, v])[0] for each in exact)]
        for name, found in estimates.items()
    ]
    print_table(
        [f"rank correlation, {len(paths)} distinct city tracks", "Hausdorff", "Frechet"], rows
    )
    nearest, rows = np.argsort(exact[0] + np.diag(np.full(len(paths), np.inf)))[:, :1], []
    for keep in (1, 0.5, 0.3):
        rows.append(
            [
                keep,
                f"{1 - keep**2:.0%}",
                (model.search(z, z, 6, keep)[1].numpy() == nearest).any(1).mean(),
            ]
        )
    print_table(
        ["keep", "pruned before the finest level", "nearest by Hausdorff is in the top 5"], rows
    )


def drift() -> None:
    """Two classes of histograms swap their distributions after 1,000 arrivals each."""
    rng, classes, rows = np.random.default_rng(0), torch.arange(100) % 2, []

    def feed(model: HistoSketch, means: Any, arrivals: int) -> Any:
        owners = torch.arange(100).repeat(arrivals)
        model.update(
            owners, torch.from_numpy(rng.normal(100 + 10 * means[owners], 20).clip(0).astype(int))
        )
        return model.sketch

    steps = (0, 50, 100, 200, 500, 1000, 1500)
    for decay in (0, 0.002, 0.01):
        known = feed(HistoSketch(100, 128, decay), classes, 1000)
        model = HistoSketch(100, 128, decay)
        feed(model, classes, 1000)
        row: list[Any] = [decay]
        for before, after in itertools.pairwise((0, *steps)):
            votes = (
                classes[hashgnn.topk(known, feed(model, 1 - classes, after - before), 5)[1]].sum(1)
                > 2
            )
            row.append(float((votes == (1 - classes)).float().mean()))
        rows.append(row)
    print_table(["decay; 5-NN accuracy on the new class after arrivals", *map(str, steps)], rows)


if __name__ == "__main__":
    for part in (genomes, series, tracks, drift):
        part()
