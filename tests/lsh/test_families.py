"""Each basic family against its definition and its law. The laws use consecutive ids."""

import math

import numpy as np
import pytest
import scipy.integrate
import scipy.stats
import torch

import hashgnn
from hashgnn import lsh
from tests import reference
from tests.helpers import agreement, assert_rate

TRIALS = 20_000
VECTORS = torch.tensor(
    [[0, 2.5, 0, 0.25, 7, 1], [0.0] * 6, [3, 0, 0, 0, 0, 0.001], [1, 1, 1, 0, 0, 0]]
)


def rate(family, x):
    z = family(x)
    return hashgnn.similarity(z[0], z[1])


def ranges(*spans, device="cpu"):
    x = torch.zeros(len(spans), max(stop for _, stop in spans), dtype=torch.bool, device=device)
    for row, (start, stop) in enumerate(spans):
        x[row, start:stop] = True
    return x


def draws(draw, dim, seed, salt=(), width=6):
    return np.array(
        [[draw(reference.word(seed, salt, k, t)) for k in range(dim)] for t in range(width)]
    )


def test_minhash_definition(device):
    z = lsh.MinHash(43, seed=3, salt=("a", 1))(VECTORS.to(device))
    sets = [row.nonzero().flatten().tolist() for row in VECTORS]
    assert z.tolist() == [reference.minhash(items, 43, 3, ("a", 1)) for items in sets]


@pytest.mark.parametrize(
    ("a", "b"), [((0, 2), (1, 3)), ((0, 10), (0, 30)), ((0, 600), (450, 1000))]
)
def test_minhash_law(fast_device, a, b):
    jaccard = (a[1] - b[0]) / b[1]
    assert_rate(rate(lsh.MinHash(TRIALS), ranges(a, b, device=fast_device)), jaccard, TRIALS)


@pytest.mark.parametrize("size", [3, 50, 1000])
def test_minhash_samples_consecutive_ids_uniformly(size):
    z = lsh.MinHash(400_000)(ranges((0, size)))
    assert scipy.stats.chisquare(torch.bincount(z[0], minlength=size)).pvalue > 1e-3


def test_minima_of_a_union_and_inversion(device):
    family = lsh.MinHash(20)
    minima = family.minima(ranges((0, 5), (3, 9), (0, 9), (0, 0), device=device))
    assert torch.equal(torch.minimum(minima[0], minima[1]), minima[2])
    assert (minima[3] == 2**31 - 1).all()
    assert torch.equal(family.hash(family.invert(minima)), minima)


def test_race_definition(device):
    z = lsh.WeightedMinHash(43, seed=3)(VECTORS.to(device))
    rows = [{t: w for t, w in enumerate(row) if w} for row in VECTORS.tolist()]
    assert z.tolist() == [reference.race(row, 43, 3) for row in rows]


def test_icws_definition(device):
    def sample(row, k):
        candidates = []
        for t, weight in enumerate(row):
            words = [reference.word(3, (), k, t)]
            for _ in range(4):
                words.append(reference.following(words[-1]))
            r, c = (sum(map(reference.exponential, words[i : i + 2])) for i in (0, 2))
            beta = reference.uniform(words[4])
            if weight:
                level = math.floor(math.log(weight) / r + beta)
                code = reference.mix((reference.scramble(t) + level * 0x9E3779B9) % 2**32) % 2**31
                candidates.append((c / math.exp(r * (level - beta)) / math.exp(r), code))
        return min(candidates, default=(0, -1))[1]

    z = lsh.WeightedMinHash(21, "icws", seed=3)(VECTORS.to(device))
    assert z.tolist() == [[sample(row, k) for k in range(21)] for row in VECTORS.tolist()]


def test_weighted_laws(fast_device):
    x = torch.tensor([[1, 2, 0, 0.5, 9, 3], [2, 2, 4, 0.1, 5, 0]], device=fast_device)
    a, b = x.double()
    probability = sum(1 / torch.maximum(a / a[i], b / b[i]).sum() for i in (0, 1, 3, 4))
    assert_rate(rate(lsh.WeightedMinHash(TRIALS), x), float(probability), TRIALS)
    weighted = torch.minimum(a, b).sum() / torch.maximum(a, b).sum()
    assert_rate(rate(lsh.WeightedMinHash(TRIALS, "icws"), x), float(weighted), TRIALS)


def test_simhash_definition(device):
    x = VECTORS - VECTORS.roll(1, 1) * 0.5
    expected = np.packbits(x.numpy() @ -draws(reference.gaussian, 72, 3) >= 0, axis=1)
    assert lsh.SimHash(72, seed=3)(x.to(device)).tolist() == expected.tolist()


@pytest.mark.parametrize("angle", [0.1, 1.0, 2.8])
def test_simhash_law(fast_device, angle):
    x = torch.tensor([[1, 0], [math.cos(angle), math.sin(angle)]], device=fast_device)
    assert_rate(rate(lsh.SimHash(TRIALS), x), 1 - angle / math.pi, TRIALS)


@pytest.mark.parametrize(("p", "draw"), [(1, reference.cauchy), (2, reference.gaussian)])
def test_pstable_definition(device, p, draw):
    shift = draws(reference.uniform, 70, 3, ("shift",), 1) * 1.5
    buckets = np.floor((VECTORS.numpy() @ draws(draw, 70, 3) + shift) / 1.5)
    assert (buckets == -1).any()
    assert agreement(lsh.PStable(70, p, 1.5, seed=3)(VECTORS.to(device)), buckets % 2**31) == 1


@pytest.mark.parametrize(("p", "law"), [(1, scipy.stats.halfcauchy), (2, scipy.stats.halfnorm)])
@pytest.mark.parametrize("width", [1.0, 20.0])
def test_pstable_law(fast_device, p, law, width):
    x = torch.linspace(-1, 1, 40).view(2, 20).to(fast_device)
    c = float(torch.dist(x[0], x[1], p))
    expected = scipy.integrate.quad(lambda t: law.pdf(t / c) * (1 - t / width) / c, 0, width)[0]
    assert_rate(rate(lsh.PStable(TRIALS, p, width), x), expected, TRIALS)


def test_feature_hash_definition(device):
    expected = np.zeros((4, 5))
    for t in range(6):
        bucket, sign = (reference.word(3, (), k, t) for k in (0, 1))
        expected[:, (bucket >> 1) * 5 >> 31] += VECTORS[:, t].numpy() * (-1 if sign >> 31 else 1)
    assert np.allclose(lsh.FeatureHash(5, seed=3)(VECTORS.to(device)).cpu(), expected)


def test_feature_hash_is_unbiased():
    x = torch.stack([torch.linspace(0, 1, 60), torch.linspace(1, 0.2, 60)])
    products = np.array([float(torch.dot(*lsh.FeatureHash(8, seed=s)(x))) for s in range(1500)])
    assert abs(products.mean() - float(x[0] @ x[1])) < 4 * scipy.stats.sem(products)


def test_bit_sampling_copies_coordinates(device):
    picks = [(reference.following(reference.key(3, (), k)) >> 1) * 6 >> 31 for k in range(24)]
    expected = np.packbits((VECTORS > 0).numpy()[:, picks], axis=1)
    assert lsh.BitSampling(24, seed=3)(VECTORS.to(device) > 0).tolist() == expected.tolist()


def test_bit_sampling_law(fast_device):
    x = ranges((0, 60), (10, 77), device=fast_device)
    assert_rate(rate(lsh.BitSampling(TRIALS), x), 1 - 27 / 77, TRIALS)


def test_hyperloglog_definition_and_union(device):
    expected = [0] * 16
    for t in range(90):
        slot, bits = reference.word(3, (), 0, t) >> 28, reference.word(3, (), 1, t) >> 9
        expected[slot] = max(expected[slot], 24 - bits.bit_length())
    family = lsh.HyperLogLog(4, seed=3)
    z = family(ranges((0, 90), (0, 50), (30, 90), (0, 0), device=device))
    assert z[0].tolist() == expected == torch.maximum(z[1], z[2]).tolist()
    assert family.count(z)[3] == 0


@pytest.mark.parametrize("size", [1, 10, 100, 600, 20_000])
@pytest.mark.parametrize("p", [6, 8])
def test_hyperloglog_error(p, size):
    x, families = ranges((0, size)), [lsh.HyperLogLog(p, seed=seed) for seed in range(300)]
    errors = np.array([float(family.count(family(x))) for family in families]) / size - 1
    bound = 1.04 / 2 ** (p / 2)
    assert abs(errors.mean()) < bound / 4
    assert (errors**2).mean() ** 0.5 < 1.15 * bound


@pytest.mark.parametrize("bits", [False, True])
def test_banding_law(fast_device, bits):
    rng = np.random.default_rng(0)
    a = rng.integers(2 if bits else 50, size=(TRIALS, 24), dtype=np.int32)
    b = np.where(rng.random(a.shape) < 0.6, a, a ^ 1)
    banding = lsh.Banding(5, 4)
    keys = [
        banding(torch.tensor(np.packbits(z, axis=1) if bits else z, device=fast_device))
        for z in (a, b)
    ]
    same = (a == b)[:, :20].reshape(-1, 5, 4).all(2)
    assert (keys[0] == keys[1]).tolist() == same.tolist()
    assert banding.probability(0.6) == pytest.approx(0.50043, abs=1e-5)
    assert_rate(same.any(1).mean(), banding.probability(0.6), TRIALS)


def test_a_band_with_nothing_in_it_never_matches():
    keys = lsh.Banding(2, 2)(torch.tensor([[1, -1, 3, 4]], dtype=torch.int32))
    assert keys[0, 0] == -1
    assert keys[0, 1] >= 0


def test_binarize_keeps_angles_and_is_accepted_as_features(fast_device):
    x = torch.tensor([[1, 0], [math.cos(1), math.sin(1)], [0, 0]], device=fast_device)
    sets = hashgnn.binarize(x, TRIALS)
    assert_rate((sets[0] == sets[1]).float().mean(), 1 - 1 / math.pi, TRIALS)
    assert not sets[2].any()
    assert torch.equal(hashgnn.binarize(x[1:2].to_sparse(), 100), sets[1:2, :100])
    z = hashgnn.HashGNN(8, 1)(sets, torch.tensor([[0], [1]], device=fast_device))
    assert (z[:2] >= 0).all()
