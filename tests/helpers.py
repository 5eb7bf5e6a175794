"""Small graphs, and the one list of methods that the shared tests run over."""

import random
import subprocess
import sys

import numpy as np
import pytest
import torch

import hashgnn

NODE_METHODS = {
    "hashgnn": lambda **kw: hashgnn.HashGNN(**{"dim": 12, "num_layers": 2, **kw}),
    "mpsketch": lambda **kw: hashgnn.MPSketch(**{"dim": 12, "num_layers": 2, **kw}),
    "nethash": lambda **kw: hashgnn.NetHash(**{"dim": 12, "num_layers": 2, "decay": 0.3, **kw}),
    "nodesketch": lambda **kw: hashgnn.NodeSketch(
        **{"dim": 12, "num_layers": 2, "alpha": 0.5, **kw}
    ),
    "nodesig": lambda **kw: hashgnn.NodeSig(**{"dim": 72, "num_layers": 2, **kw}),
    "lone0": lambda **kw: hashgnn.LoNeSampler(**{"dim": 12, **kw}),
    "lone1": lambda **kw: hashgnn.LoNeSampler(**{"dim": 12, "p": 1, "summary_size": 2, **kw}),
}
each_method = pytest.mark.parametrize("make", NODE_METHODS.values(), ids=NODE_METHODS)


class UnionLayer(hashgnn.SketchLayer):
    """A layer as a user would write one."""

    def __init__(self, salt):
        super().__init__(aggr="min")
        self.minhash = hashgnn.lsh.MinHash(12, salt=salt)

    def message(self, h):
        return self.minhash.minima(h)

    def update(self, h, aggregated):
        return self.minhash.invert(torch.minimum(self.minhash.minima(h), aggregated))


ALL_STACKS = NODE_METHODS | {
    "nodesig-features": lambda: hashgnn.NodeSig(136, 2, use_features=True),
    "custom": lambda: hashgnn.SketchStack([UnionLayer(0), UnionLayer(1)]),
}
each_stack = pytest.mark.parametrize("make", ALL_STACKS.values(), ids=ALL_STACKS)


def awkward_graph(seed=0, n=14, width=30):
    """Directed, with repeats, a self loop, an isolated last node and two featureless nodes."""
    rng = random.Random(seed)
    edges = [(rng.randrange(n - 1), rng.randrange(n - 1)) for _ in range(2 * n)]
    edges += [edges[0], edges[1], edges[0], (2, 2), (0, 1), (3, 1)]
    sets = [set(rng.sample(range(width), rng.randint(1, 6))) for _ in range(n)]
    sets[0] = sets[1] = set()
    return sets, edges


def tensors(sets, edges, device="cpu", width=30):
    x = torch.zeros(len(sets), width)
    for row, items in enumerate(sets):
        x[row, list(items)] = 1
    return x.to(device), torch.tensor(edges, dtype=torch.int64).view(-1, 2).t().to(device)


def random_graph(n, e, seed=0, width=50, device="cpu"):
    """Undirected, with sparse features."""
    rng = torch.Generator().manual_seed(seed)
    edges = torch.randint(n, (2, e), generator=rng)
    x = (torch.rand(n, width, generator=rng) < 0.1).float()
    return x.to(device), torch.cat([edges, edges.flip(0)], 1).to(device)


def agreement(a, b):
    """The share of equal positions, bits counted singly and -1 equal to itself."""
    a, b = (np.asarray(z.cpu() if torch.is_tensor(z) else z) for z in (a, b))
    assert a.shape == b.shape
    if np.uint8 in (a.dtype, b.dtype):
        a, b = np.unpackbits(a.astype(np.uint8)), np.unpackbits(b.astype(np.uint8))
    return (a == b).mean()


def assert_rate(observed, expected, trials):
    """A share of successes lies within four standard errors of its probability."""
    assert abs(float(observed) - expected) <= 4 * (expected * (1 - expected) / trials) ** 0.5 + 1e-6


def python(code, env=None, **options):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=env, **options
    )
    assert done.returncode == 0, done.stderr
    return done
