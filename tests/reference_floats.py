"""The float embeddings as plain statements on dense float64 matrices, without hashgnn."""

import numpy as np
from scipy.stats import entropy

from tests.reference import gaussian, sparse, word


def unit(h):
    return h / np.maximum(np.linalg.norm(h, axis=1, keepdims=True), 1e-300)


def random_matrix(law, ids, dim, seed, salt):
    return np.array([[law(word(seed, salt, k, int(t))) for k in range(dim)] for t in ids], float)


def adjacency(edges, n, weights=None):
    """A row for each receiver. An edge is heard at a third against its direction."""
    a = np.zeros((n, n))
    for i, (u, v) in enumerate(edges):
        a[v, u] = 1 if weights is None else a[v, u] + weights[i]
    a = (3 * a + a.T) / 4
    return a + np.diag(a.sum(1) == 0)


def fastrp(x, a, dim, seed, layer_weights=(0, 1, 1), strength=0):
    h = random_matrix(sparse, range(len(a)), dim, seed, ("fastrp", "nodes"))
    if x is not None:
        signs = random_matrix(sparse, range(x.shape[1]), dim, seed, ("fastrp", "features"))
        h = x @ signs + 2.0**-64 * h
    h, total = h * (a != 0).sum(1, keepdims=True) ** float(strength), 0
    for weight in layer_weights:
        h = unit(a / a.sum(1, keepdims=True) @ h)
        total = total + weight * h
    return unit(total)


def weigh(x):
    """The weighted matrix without its idle columns, and the numbers of the others."""
    counts, described = (x != 0).sum(0), x.any(1)
    full = counts.sum() > described.sum() * (counts > 0).sum() / 2
    varied = np.array([len(set(column[column != 0])) > 1 for column in x.T])
    measured = (counts > 0) if full else (counts > described.sum() / 2) & varied
    shared = ~measured & (counts > 1) & (counts < len(x))
    words = np.sign(x) * np.sqrt(abs(x)) * np.log((1 + len(x)) / np.maximum(counts, 1))
    measures = x[:, measured]
    present = measures.any(1)
    present |= (measures != 0).sum() <= 4 * present.sum()
    spread = measures[present].std(0)
    measures = (measures - measures[present].mean(0)) * present[:, None]
    measures = (
        measures[:, spread > 0]
        / spread[spread > 0]
        / np.sqrt(counts.sum() / max(1, described.sum()))
    )
    ids = [*np.flatnonzero(shared), *np.flatnonzero(measured)[spread > 0]]
    return np.hstack([unit(words[:, shared]), measures]), ids


def of_eigenvalues(matrix, function):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * function(values.clip(0) + 1e-5 * values[-1]) @ vectors.T


def shortening(variances):
    factors = variances / (variances + 2 * variances.mean())
    for power in np.linspace(0, 4, 4001):
        if np.exp(entropy(variances * factors ** (2 * power))) <= max(60, len(variances) / 3):
            break
    return factors**power


def structure(p, dim, rounds, seed):
    h = random_matrix(gaussian, range(len(p)), dim, seed, ("spectral", "nodes"))
    for _ in range(rounds):
        h = p @ p @ p @ h
        h, rounding = h - 0.97 * h.mean(0), 3e-7 * len(h) * (h.mean(0) ** 2).sum() * np.eye(dim)
        h = unit(h @ of_eigenvalues(h.T @ h + rounding, lambda values: values**-0.275))
    h = h + p @ h
    return unit(h - 0.97 * h.mean(0))


def spectralsketch(x, a, dim, seed, num_layers=5, self_weight=0.4):
    p, root = a / a.sum(1, keepdims=True), np.sqrt((a != 0).sum(1, keepdims=True))
    x, ids = (None, []) if x is None else weigh(x)
    width = min(len(ids), dim * 3 // 4)
    if width == 0:
        return structure(p, dim, num_layers, seed)
    s, centred = root * p / root.T, x - x.mean(0)
    basis = random_matrix(gaussian, ids, width, seed, ("spectral", "features"))
    for gain in (np.sqrt, np.sqrt, lambda values: np.sqrt(values) / shortening(np.sqrt(values))):
        h = centred @ basis
        basis = x.T @ (s @ s @ h + s @ h + 0.1 * h)
        basis = basis @ of_eigenvalues(basis.T @ basis, lambda values, f=gain: 1 / f(values))
    h = centred @ basis / root
    walks = [np.linalg.matrix_power(p, k + 1) @ h for k in range(2 * num_layers)]
    h = self_weight * h + (1 - self_weight) * np.mean(walks, axis=0)
    share = 0.92 * (width / (dim * 3 // 4)) ** 0.25
    h = h / np.sqrt((h * h).sum(1).mean()) * np.sqrt(share)
    return unit(np.hstack([h, np.sqrt(1 - share) * structure(p, dim - width, num_layers, seed)]))
