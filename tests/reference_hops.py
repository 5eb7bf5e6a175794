"""HopSketch in plain dense algebra, for graphs so small that no projection drops anything."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

FLOOR = 1e-3


def at_length(block, length=1.0):
    block = block - block.mean(0)
    return length * block / np.sqrt(block.var(0).sum() + FLOOR)


def normal_scores(x):
    """Exact where each distinct value is a knot, as in columns of a few common values."""
    z = ndtri((rankdata(x, axis=0) - 0.5) / len(x))
    return (z - z.mean(0)) / z.std(0)


def hop_sketch_cosines(x, channels, hops):
    """`channels` holds a dense matrix of weights for each relation and direction, by receiver."""
    z = normal_scores(x)
    walks = [a / np.maximum(a.sum(1, keepdims=True), 1e-30) for a in channels]
    logs = np.log1p(np.stack([(a > 0).sum(1) for a in channels], 1))
    degrees = np.hstack([logs, np.sin(logs), np.cos(logs), np.sin(2 * logs), np.cos(2 * logs)])
    heard = sum(channels) > 0
    extremes = np.stack(
        [np.r_[z[row].max(0), z[row].min(0)] if row.any() else z[:2].ravel() * 0 for row in heard]
    )
    blocks = [z / np.sqrt(z.shape[1])]
    for hop in range(1, hops + 1):
        parts = [at_length(walk @ blocks[-1], len(walks) ** -0.5) for walk in walks]
        parts += [at_length(degrees, 0.5), at_length(extremes, 0.5)] * (hop == 1)
        blocks.append(np.hstack(parts) if hop == hops else at_length(np.hstack(parts)))
    joined = np.hstack([at_length(blocks[0], 1.3), *map(at_length, blocks[1:-1]), blocks[-1]])
    rows = np.hstack([at_length(joined), np.full((len(x), 1), 1.2)])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows @ rows.T
