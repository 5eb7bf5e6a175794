"""Results under TF32 and bfloat16 products. Few CPUs round the factors, so these tests do it."""

import contextlib
import functools
from pathlib import Path

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import hashgnn
from hashgnn import ops
from hashgnn.methods.schash import SCHashLayer
from hashgnn.ops.portable import chunks
from tests.ops.test_floats import normal
from tests.search.test_knn import approximate, clustered  # noqa: F401

aten = torch.ops.aten
# The last two arguments of each are the factors.
PRODUCTS = {aten.mm, aten.mv, aten.bmm, aten.dot, aten.addmm, aten.addmm_, aten.addmv, aten.addmv_}
# The setting, the bits that a factor loses, and whether it is rounded to nearest or cut.
FORMATS = {"tf32": ("high", 13, True), "cut": ("high", 13, False), "bf16": ("medium", 16, True)}


class Rounding(TorchDispatchMode):
    def __init__(self, lost, nearest):
        super().__init__()
        self.mask, self.half = -(1 << lost), nearest << lost - 1

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        if function.overloadpacket in PRODUCTS and args[-1].dtype == torch.float32:
            bits = (t.view(torch.int32) + self.half & self.mask for t in args[-2:])
            args = (*args[:-2], *(t.view(torch.float32) for t in bits))
        return function(*args, **kwargs or {})


@pytest.fixture(params=FORMATS)
def coarse(request):
    """A context of rounded products."""
    setting, *rounding = FORMATS[request.param]

    @contextlib.contextmanager
    def context():
        torch.set_float32_matmul_precision(setting)
        try:
            with Rounding(*rounding):
                yield
        finally:
            torch.set_float32_matmul_precision("highest")

    return context


def unit(x):
    return torch.nn.functional.normalize(x.double())


def assert_near(found, expected, error):
    assert found.dtype == torch.float32
    torch.testing.assert_close(found.cpu().double(), expected.double(), atol=error, rtol=0)


@pytest.mark.parametrize("width", [2, 16, 256])
def test_products_err_by_less_than_a_search_ties(coarse, width, monkeypatch):
    """The factors are positive, so that errors of one sign cannot cancel."""
    monkeypatch.setattr(chunks, "CPU_CHUNK", 5000)
    a, b = (unit(normal(90, width, seed=seed)).abs().float() for seed in (0, 1))
    exact, bias = a.double() @ b.double().t(), normal(90) / 9
    with coarse():
        assert (a @ b.t() - exact).abs().max() > 2e-5
        assert_near(ops.product(a, b[0]), exact[:, 0], 5e-7)
        assert_near(ops.product(a, b.t(), bias), exact + bias, 8e-7)
        with torch.autocast("cpu"):
            assert_near(ops.product(a, b.t(), out=torch.full((90, 90), torch.nan)), exact, 8e-7)
            assert_near(ops.matmul(a, b.t()), exact, 8e-7)
            assert_near(ops.gram(a.t(), b.t()), exact, 8e-7)


def test_the_default_precision_takes_torchs_own_product():
    a, b, bias = normal(70, 300), normal(300, 40, seed=1), normal(40)
    assert torch.equal(ops.product(a, b, bias), torch.addmm(bias, a, b))
    assert torch.equal(ops.product(a, b[:, 0]), a @ b[:, 0])
    with torch.autocast("cpu"):
        found = ops.product(a, b, out=torch.empty(70, 40))
    assert torch.equal(found, torch.mm(a, b))


@pytest.mark.parametrize(("name", "value"), [("cuda", "tf32"), ("mkldnn", "bf16")])
def test_a_flag_of_one_back_end_is_heeded(name, value, request):
    flags = getattr(getattr(torch.backends, name), "matmul", None)
    if not hasattr(flags, "fp32_precision"):
        pytest.skip("this torch has one setting for all back ends")
    z = normal(40, 8)
    request.addfinalizer(functools.partial(setattr, flags, "fp32_precision", flags.fp32_precision))
    flags.fp32_precision = value
    with Rounding(16, True):
        assert_near(hashgnn.pairwise_similarity(z), unit(z) @ unit(z).t(), 1e-6)


@pytest.mark.parametrize("count", [3, 50])
def test_scores_stay_exact(fast_device, coarse, count):
    z = normal(200, 8)
    exact, z = unit(z[:count]) @ unit(z).t(), z.to(fast_device)
    with coarse():
        scores, index = hashgnn.topk(z, z[:count], 5)
        assert_near(hashgnn.pairwise_similarity(z[:count], z), exact, 1e-6)
    assert_near(scores, exact.topk(5).values, 1e-6)
    assert torch.equal(index.cpu(), exact.topk(5).indices)


def test_knn_graph_still_finds_a_plan(coarse, approximate):  # noqa: F811
    z = clustered("floats", 3000, 0.3)
    hashgnn.knn_graph(z, 5, recall=0.95)
    usual = approximate()
    with coarse():
        scores, index = hashgnn.knn_graph(z, 5, recall=0.95)
    assert approximate() - usual < 1.1 * usual < len(z) ** 2 / 2
    assert_near(scores, (unit(z) @ unit(z).t()).gather(1, index), 1e-6)


def test_schash_projects_exactly(coarse):
    """Signs would survive the rounding, so the state has whole numbers of twelve bits."""
    layer, h = SCHashLayer(32, 0, 0), (normal(9, 32) * 1000).round()
    expected = layer.message(h.clone())
    with coarse():
        assert torch.equal(layer.message(h), expected)


@pytest.mark.parametrize("name", ["v1", "features2"])
def test_a_predictor_keeps_its_scores(coarse, name):
    model = hashgnn.LinkPredictor.load(Path(__file__).parents[1] / f"files/{name}.predictor")
    pairs = torch.combinations(torch.arange(12)).t()
    expected = model.score(pairs)
    with coarse():
        assert_near(model.score(pairs), expected, 2e-5)
