import numpy as np
import pytest
import safetensors.torch
import torch

import hashgnn
from hashgnn import lsh

BUILDERS = {
    "kmeans": lambda **options: lsh.KMeansHash(3, 5, **options),
    "semantic": lambda **options: lsh.SemanticHash(16, 32, steps=30, **options),
}
each_family = pytest.mark.parametrize("build", BUILDERS.values(), ids=BUILDERS)


def points(count=120, width=7):
    return torch.randn(count, width, generator=torch.Generator().manual_seed(0)).relu()


@pytest.mark.parametrize("layout", [torch.Tensor.to_dense, torch.Tensor.to_sparse])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_kmeans_ends_where_lloyd_does(fast_device, layout, metric):
    x = points() + 0.01 * torch.eye(7)[0]
    given = layout(x).to(fast_device)
    family = lsh.KMeansHash(2, 4, metric=metric, iterations=99).fit(given)
    codes, probes = family(given).cpu(), family.probe(given, 3).cpu()
    assert (codes.dtype, codes.shape) == (torch.int32, (120, 2))
    assert not torch.equal(*family.centers)
    x = torch.nn.functional.normalize(x) if metric == "cosine" else x
    for table, centers in enumerate(family.centers.mT.cpu()):
        assert probes[:, table].tolist() == torch.cdist(x, centers).argsort()[:, :3].tolist()
        means = torch.stack([x[codes[:, table] == c].mean(0) for c in range(4)])
        means = torch.nn.functional.normalize(means) if metric == "cosine" else means
        torch.testing.assert_close(centers, means)


def test_kmeans_collisions_fall_with_distance_even_far_from_the_origin():
    x = points(2000) + 3000
    family, noise = lsh.KMeansHash(8, 32).fit(x), points(2000).flip(0) - 0.4
    rates = [
        hashgnn.similarity(family(x), family(x + step * noise)).mean() for step in (0.03, 0.3, 3)
    ]
    assert rates[0] > 0.93 > rates[1] > 0.4 > rates[2]


def test_kmeans_with_few_or_repeated_rows():
    x = torch.eye(3).repeat(30, 1)
    assert len(lsh.KMeansHash(1, 3).fit(x)(x).unique()) == 3
    assert lsh.KMeansHash(2).fit(x[:2]).centers.shape == (2, 3, 2)


def test_semantic_bits_are_the_signs_of_the_encoder(fast_device):
    x = points()
    x[0] = 0
    family = BUILDERS["semantic"]().fit(x.to(fast_device))
    w = {name: value.cpu().double() for name, value in family.state_dict().items()}
    hidden = (torch.nn.functional.normalize(x).double() @ w["first"] + w["first_bias"]).relu()
    expected = np.packbits((hidden @ w["second"] + w["second_bias"] > 0).numpy(), axis=1)
    for given in (x, 8 * x, x.to_sparse()):
        assert family(given.to(fast_device)).tolist() == expected.tolist()


@pytest.mark.parametrize("kind", ["counts", "signed"])
def test_semantic_hashing_finds_topics_that_simhash_misses(kind):
    rng, topic = torch.Generator().manual_seed(0), torch.arange(800) % 4
    rates = 0.04 + 0.2 * (torch.arange(200) // 25 == topic[:, None])
    x = torch.poisson(rates, generator=rng) - 0.05 * (kind == "signed")

    def precision(family):
        found = hashgnn.topk(family(x[:600]), family(x[600:]), 20)[1]
        return (topic[found] == topic[600:, None]).float().mean()

    learned = lsh.SemanticHash(8, 64, steps=300).fit(x[:600])
    assert precision(learned) > precision(lsh.SimHash(8)) + 0.25


@each_family
def test_a_state_dict_restores_the_hash(build, tmp_path):
    x, state = points(), torch.get_rng_state()
    with torch.inference_mode(), torch.autocast("cpu", torch.bfloat16):
        family = build(seed=3).fit(x.clone())
    assert torch.equal(state, torch.get_rng_state())
    assert torch.equal(family(x), build(seed=3).fit(x.numpy())(x))
    assert not torch.equal(family(x), build(seed=4).fit(x)(x))
    safetensors.torch.save_file(torch.nn.Sequential(family).state_dict(), tmp_path / "f")
    loaded = torch.nn.Sequential(build())
    loaded.load_state_dict(safetensors.torch.load_file(tmp_path / "f"))
    assert torch.equal(loaded.half()(x), family(x))
    assert family(x[:0]).shape == (0, family(x).size(1))
    with pytest.raises(hashgnn.InputError, match="saved with dim"):
        type(family)(24).load_state_dict(family.state_dict())


@each_family
def test_misuse(build, tmp_path):
    x = points()
    family = build().fit(x)
    for call, message in [
        (lambda: build()(x), r"call fit\(x\)"),
        (lambda: family(x[:, :3]), "3 columns, but the fit had 7"),
        (lambda: build().fit(x[:0]), "no rows"),
        (lambda: build().fit(x / 0), "holds nan"),
        (lambda: build().fit(torch.arange(9)), "a vector in each row"),
        (lambda: hashgnn.save(tmp_path / "z", family(x), model=family), "leave model out"),
    ]:
        with pytest.raises(hashgnn.InputError, match=message):
            call()
