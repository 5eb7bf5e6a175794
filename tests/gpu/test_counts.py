"""The headline calls ask a GPU for few launches and waits, and for nothing quadratic."""

import contextlib

import pytest
import torch
from workload import power_law_graph

import hashgnn
from hashgnn import ops
from hashgnn.inputs.features import nonzero_rows
from hashgnn.methods import weighting
from hashgnn.search.knn import graph, postings, trials

pytest.importorskip("triton")
from tests.gpu.counts import graphs, usage_of
from tests.gpu.pretend import PretendDevice

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="the real GPU serves instead")


def test_fitting_a_link_predictor(data):
    usage = usage_of("LinkPredictor().fit", graphs(data)["facebook"])
    assert usage.all_launches <= 40_000
    assert usage.keys_sorted <= 150e6


def test_neighbours_among_floats(data):
    usage = usage_of("knn_graph, floats", graphs(data)["cnr-2000"])
    assert usage.all_launches <= 9300
    assert usage.waits <= 380


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "launches", "waits"),
    [("HopSketch()", 2000, 150), ("NodePredictor().fit and predict", 25_000, 500)],
)
def test_the_node_calls(name, launches, waits):
    x, edges = power_law_graph(3000, 20_000, width=100)
    usage = usage_of(name, edges, x)
    assert usage.all_launches <= launches
    assert usage.waits <= waits


@pytest.mark.slow
@pytest.mark.parametrize("backend", [None, "torch"])
def test_neighbours_among_ids_take_bytes_in_proportion_to_the_rows(backend, monkeypatch):
    monkeypatch.setattr(graph, "CHEAP", {"other": 0})
    written = []
    for count in (3000, 30_000):
        z = torch.randint(count // 8, (count, 16), generator=torch.Generator().manual_seed(0))
        with (
            PretendDevice() as gpu,
            hashgnn.backend(backend) if backend else contextlib.nullcontext(),
        ):
            hashgnn.knn_graph(z.int().to(gpu.device))
        written.append(gpu.usage.bytes_written)
    assert written[1] <= 15 * written[0]


def test_a_gpu_prefers_dense_comparisons_to_long_lists():
    z = torch.randint(8, (2000, 16), generator=torch.Generator().manual_seed(0)).int()
    assert isinstance(trials.Trials(z, 3, 1, 0).cheapest(), postings.Plan)
    with PretendDevice() as gpu:
        assert trials.Trials(z.to(gpu.device), 3, 1, 0).cheapest() is None


@pytest.mark.parametrize("backend", ["triton", "torch"])
def test_choosing_the_best_packs_no_block_of_scores(backend):
    with PretendDevice() as gpu, hashgnn.backend(backend):
        scores = torch.randn(64, 9000).to(gpu.device)
        best = torch.full((64, 10), ops.ranks.WORST, device=gpu.device)
        gpu.restart_count()
        ops.keep_best(best, scores, 0)
    assert gpu.usage.bytes_written < scores.numel()


def test_features_are_not_cut_up_for_a_cache():
    launches = []
    for count in (2000, 40_000):
        with PretendDevice() as gpu:
            x = (torch.arange(100 * count).view(count, 100) % 3 == 0).float().to(gpu.device)
            columns = weighting.FeatureColumns(torch.arange(100, device=gpu.device), 100)
            columns.transposed_times(weighting.WeightedFeatures(nonzero_rows(x), None), x)
        launches.append(gpu.usage.all_launches)
    assert launches[1] <= launches[0] + 10
