"""What Triton's compiler emits gives the CPU's results, stays in bounds, and stays cheap."""

import itertools

import pytest
import torch
from workload import agreement, least_agreement, methods, others, power_law_graph

import hashgnn
from hashgnn import ops
from tests.helpers import exhaustive

pytest.importorskip("triton")
from compile_kernels import defined_kernels

from hashgnn.ops.cuda import pooled
from tests.gpu import cases
from tests.gpu.costs import budgeted_calls
from tests.gpu.emulated import emulated

pytestmark = pytest.mark.compiled
THROUGH_FLOATS = ("draw", "weighted_sample", "pooled_sample")
REORDERED = ("sum torch.float32", "mean", "cosine", "featurehash ", "unit_rows", "fastrp")
REORDERED += ("spectralsketch", "hopsketch", "shifted_sums", "extend_embedding", "sum of halves")
WITHOUT_KERNELS = ("featurehash", "hyperloglog")


def check(name, call, ulps=2):
    """Approximate instructions are given the error that NVIDIA allows them."""
    with hashgnn.backend("numba"):
        expected = call()
    with emulated(ulps) as launches:
        result = call()
    assert launches, name
    assert (result.shape, result.dtype) == (expected.shape, expected.dtype), name
    least = 0.999 if name.startswith(THROUGH_FLOATS) else least_agreement(name)
    if name == "shared_sums":  # Sums of positive floats, in another order.
        torch.testing.assert_close(result, expected, rtol=1e-5, atol=0)
    elif least < 1 or name.startswith(REORDERED):
        assert agreement(result, expected) >= least, name
    else:
        assert ((result == expected) | (result.isnan() & expected.isnan())).all(), name
    return launches


@pytest.mark.parametrize(
    ("width", "place"),
    [
        (1, cases.aligned),
        (67, cases.aligned),
        exhaustive(200, cases.aligned),
        exhaustive(68, cases.shifted),
        exhaustive(4, cases.strided),
    ],
)
def test_every_kernel_on_awkward_input(width, place):
    torch.manual_seed(width)
    launches = itertools.chain(*(check(*case) for case in cases.primitives(width, place)))
    reached = {counts.program.name for counts in launches}
    assert reached == {kernel.__name__ for kernel in defined_kernels()}


@pytest.mark.parametrize("name", methods())
def test_methods_on_a_graph_with_a_hub(name):
    """One node has more neighbours than a program takes, and some have none."""
    x, edges = power_law_graph(560, 500)
    star = torch.stack([torch.zeros(540, dtype=torch.int64), torch.arange(1, 541)])
    edges = torch.cat([edges[:, (edges < 550).all(0)], star, star.flip(0)], dim=1).unique(dim=1)
    model = methods(12)[name]
    model = type(model)(**model.settings | {"seed": cases.SEEDS[len(name) % 3]})
    weights = 0.25 + edges.sum(0) % 7 if model.layers[0].uses_edge_weight else None
    check(name, lambda: model(x, edges, weights))


@pytest.mark.parametrize("name", [name for name in others(8) if name not in WITHOUT_KERNELS])
def test_families_and_comparisons(name):
    inputs = power_law_graph(60, 300)
    check(name, lambda: others(68)[name](*inputs))


def test_nodesketch_gives_its_longest_rows_to_a_sort(monkeypatch):
    monkeypatch.setattr(pooled, "HUB", 12)
    inputs = power_law_graph(60, 200)
    launches = check("nodesketch", lambda: hashgnn.NodeSketch(40, 2, 1.5)(*inputs))
    assert [counts.program.name for counts in launches[1:]][:3] == [
        "_least_draws",
        "_sample",
        "_pooled_race",
    ]


# The warp instructions of the first release on the same input, and the share of them allowed now.
BUDGETS = {
    "HashGNN(200, 2)": (29_078_208, 0.45),
    "NodeSketch(128, 2)": (17_174_552, 0.75),
    "NSH()": (2_939_776, 0.5),
    "topk, 64 queries on ids": (3_490_176, 0.6),
}


@pytest.mark.parametrize("name", BUDGETS)
def test_instruction_budgets(name):
    launches = check(name.lower(), budgeted_calls()[name], ulps=0)
    before, share = BUDGETS[name]
    assert sum(counts.warp_instructions for counts in launches) <= share * before


def test_choosing_the_best_reads_each_score_about_once():
    scores, best = torch.randn(8, 20_000), torch.full((8, 10), ops.ranks.WORST)
    launches = check("keep_best", lambda: ops.keep_best(best.clone(), scores, 0).sort().values)
    assert 32 * sum(counts.sectors.sum() for counts in launches) < 8 * scores.numel()
