"""`FlyHash`."""

import numpy as np
import pytest
import torch

import hashgnn
from hashgnn import ops
from hashgnn.lsh import FlyHash


def bits(codes):
    return torch.from_numpy(np.unpackbits(codes.cpu().numpy(), axis=1)).bool()


def rows(count, width, seed=0):
    return torch.randn(count, width, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("sparse", [False, True])
def test_it_is_its_definition(device, sparse, monkeypatch):
    monkeypatch.setattr("hashgnn.lsh.projection.CPU_BLOCK", 64)
    x, family = rows(5, 90).relu(), FlyHash(136, 0.1, 0.2, seed=3)
    x[2] = 0
    with hashgnn.backend("torch"):
        draws = ops.draw(torch.arange(90).int(), family.hash_keys(torch.device("cpu")), "uniform")
    found = bits(family((x.to_sparse() if sparse else x).to(device)))
    for row, code in zip(x.double(), found, strict=True):
        sums = [float((row - row.mean())[unit < 0.2].sum()) for unit in draws.t()]
        winners = sorted(range(136), key=lambda unit: -sums[unit])[:14]
        assert {*code.nonzero()[:, 0].tolist()} == {unit for unit in winners if sums[unit] > 0}


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.9])
def test_shared_winners_follow_the_tail_of_a_bivariate_normal(correlation):
    """Sums of many entries are normal, and correlate as the centred rows do."""
    a, b = rows(2, 2000)
    b = correlation * a + (1 - correlation**2) ** 0.5 * b
    first, second = bits(FlyHash(16384)(torch.stack([a + 3, b - 1])))
    u, v = rows(2, 10**6, seed=1)
    exact = torch.corrcoef(torch.stack([a, b]))[0, 1]
    expected = ((u > 1.645) & (exact * u + (1 - exact**2).sqrt() * v > 1.645)).sum() / 50_000
    assert float((first & second).sum() / first.sum()) == pytest.approx(float(expected), abs=0.05)


def test_hashed_features_and_storage(tmp_path):
    x = hashgnn.read_graph([("a", "b")], {"a": ["red", "round", "ripe"], "b": ["tall"]}).x
    codes = FlyHash()(x)
    assert bits(codes).sum(1).tolist() == [102, 102]
    assert torch.equal(FlyHash()(x[1:]), codes[1:])
    hashgnn.save(tmp_path / "z", codes, model=FlyHash())
    assert torch.equal(hashgnn.load(tmp_path / "z").model(x), codes)
    assert FlyHash()(torch.zeros(0, 3)).shape == (0, 256)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: FlyHash(100), "use 104"),
        (lambda: FlyHash(active=5), "active is 5"),
        (lambda: FlyHash(density=0), "density is 0"),
        (lambda: FlyHash()(torch.full((1, 3), torch.nan)), "nan"),
        (lambda: FlyHash()(torch.arange(3)), "a vector in each row"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(hashgnn.InputError, match=words):
        call()
