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


class CentringLayer(hashgnn.SketchLayer):
    """A layer as a user would write one that needs all rows: it centres a sum of ids."""

    def __init__(self):
        super().__init__(aggr="sum")

    def initialize(self, x, graph):
        return graph.ids.float()[:, None]

    def sum_rows(self, h):
        return h.sum(), h.new_tensor(len(h))

    def use_sum(self, total):
        return lambda h: h - total[0] / total[1]

    def readout(self, h):
        return torch.cat([h, torch.ones_like(h)], dim=1)


FLOAT_STACKS = {
    "spectralsketch": lambda: hashgnn.SpectralSketch(12, 1),
    "hopsketch": lambda: hashgnn.HopSketch(12, 2),
    "fastrp": lambda: hashgnn.FastRP(12, strength=-0.5),
    "centring": lambda: hashgnn.SketchStack([CentringLayer()]),
}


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


def planted(groups, size, inside, across, words=80):
    """Features, undirected edges and classes. Node i and word i are of class `i % groups`."""
    rng, classes = torch.Generator().manual_seed(0), torch.arange(groups * size) % groups

    def drawn(others, own, foreign):
        chances = torch.where(classes[:, None] == others, own, foreign)
        return torch.rand(chances.shape, generator=rng) < chances

    linked = drawn(classes, inside, across).triu(1)
    x = drawn(torch.arange(words) % groups, 0.25, 0.01).float()
    return x, (linked | linked.t()).nonzero().t(), classes


def feature_kinds(n):
    """Each kind of `x` that the float embeddings treat in a way of its own."""
    rng = torch.Generator().manual_seed(n)
    words = torch.randint(1, 9, (n, 30), generator=rng) * (torch.rand(n, 30, generator=rng) < 0.2)
    words[:2] = 0
    measures = torch.randn(n, 7, generator=rng) * torch.arange(7) + 3
    return {
        "none": None,
        "blank": torch.zeros(n, 3),
        "constant": torch.full((n, 3), 0.1),
        "words": words.float(),
        "measures": measures,
        "gaps": measures * (torch.arange(n) % 4 > 0)[:, None],
        "one column": (torch.arange(n) % 3).float()[:, None],
        "mixed": torch.cat([words, measures[:, :3] * 100], dim=1),
    }


def assert_twins(a, b, least=0.999):
    """Each row has at least this cosine with its twin."""
    a, b = (torch.as_tensor(z).cpu().double() for z in (a, b))
    assert a.shape == b.shape
    assert torch.cosine_similarity(a, b).min() >= least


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


def exhaustive(*values):
    """A case that CI has no time for."""
    return pytest.param(*values, marks=pytest.mark.exhaustive)
