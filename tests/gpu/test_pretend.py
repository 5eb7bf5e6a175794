"""Every public call keeps to its device, and within its memory."""

import contextlib
import dataclasses
import re
import warnings

import check_gpu
import pytest
import torch
from public_calls import CALLS, COMMANDS, SCALED
from workload import agreement, least_agreement, methods, others, power_law_graph

import hashgnn
from tests.helpers import exhaustive

pytest.importorskip("triton")
from tests.gpu.pretend import MixedDevices, PretendDevice

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="the real GPU serves instead")
EVERY_CALL = methods(8) | others(8) | CALLS
X, EDGES = power_law_graph(120, 700, width=100)


@pytest.fixture
def gpu():
    with PretendDevice() as pretended:
        yield pretended


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:mps")
@pytest.mark.parametrize("name", EVERY_CALL)
@pytest.mark.parametrize("kind", ["cuda", exhaustive("mps")])
def test_every_public_call(kind, name, record_property, monkeypatch):
    if kind == "mps" and name.startswith("hashgnn ") and name[8:] in COMMANDS:
        pytest.skip("--device does not offer MPS")
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo")
    x, call = X.to_dense() if kind == "mps" else X, EVERY_CALL[name]
    expected = call(x, EDGES)
    with PretendDevice(kind) as gpu:
        inputs = x.to(gpu.device), EDGES.to(gpu.device)
        gpu.restart_count()
        result = call(*inputs)
        assert result.device == gpu.device
        result = result.to("cpu")
    assert gpu.usage.launches + gpu.usage.torch_ops > 0
    assert agreement(result, expected) >= least_agreement(name)
    for figure in dataclasses.asdict(gpu.usage).items():
        record_property(*figure)


@pytest.mark.slow
def test_busy_users_get_the_cpus_scores(tmp_path):
    edges = torch.stack([torch.arange(600) // 20, torch.arange(600) * 7 % 97])
    with PretendDevice() as gpu:
        fitted = hashgnn.LinkPredictor(32, 2).fit(None, edges.to(gpu.device), num_nodes=(30, 97))
        assert fitted.recommend_from([3, 5], 4)[1].device == gpu.device
        scores = fitted.recommend(None, 4)[0].to("cpu")
        fitted.save(tmp_path / "p")
    assert "factors" in fitted._model.evidence
    expected = hashgnn.LinkPredictor.load(tmp_path / "p").recommend(None, 4)[0]
    torch.testing.assert_close(scores, expected, atol=0.01, rtol=0)


def test_the_pretence_refuses_and_counts(gpu):
    host = torch.ones(100)
    away = host.to(gpu.device)
    for slip in (lambda: away + host, away.numpy, lambda: host[away.long()]):
        with pytest.raises(MixedDevices):
            slip()
    assert (away * 2).sum().item() == 200
    assert away.to("cpu").device.type == "cpu"
    assert dataclasses.astuple(gpu.usage) == (0, 3, 3, 400, 400, 1200, 1204, 0)


def test_the_report(gpu, capsys, monkeypatch):
    """A call that fails is named, and the rest still run."""
    broken = {"broken": lambda x, edges: edges + torch.ones(1, 1), "after": CALLS["series"]}
    monkeypatch.setattr(check_gpu, "CALLS", broken)
    monkeypatch.setattr(check_gpu, "others", lambda dim: {})
    monkeypatch.setattr(check_gpu, "methods", lambda dim: {"hashgnn": SCALED["hashgnn"]})
    monkeypatch.setattr(check_gpu, "HEADLINE", {"Hop": check_gpu.HEADLINE["HopSketch()"]})
    assert check_gpu.main(["--nodes", "50", "--edges", "99", "--repeats", "1"]) == 1
    report = capsys.readouterr().out
    assert "| cuda:0 | a pretend GPU, 24 GiB |" in report
    assert "| broken | FAILED: MixedDevices at" in report
    assert "| after | 1.00000 | 1.00000 |" in report
    assert re.search(r"\| hashgnn \| triton \| [\d.]+ \|", report)
    assert re.search(r"\| Hop( \| [\d.]+){4} \|", report)


def test_each_step_that_a_device_lacks_is_named_once():
    with PretendDevice("mps") as gpu, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for name in ("histograms", "trajectories", "nodesketch on a stream", "fastrp in blocks"):
            CALLS[name](X.to_dense().to(gpu.device), EDGES.to(gpu.device))
    lacking = [re.findall("lacks (.*), so", str(warning.message)) for warning in said]
    assert sorted(step for found in lacking for step in found) == [
        "embedding_bag",
        "float64",
        "int64 scatter_reduce",
    ]


def test_identical_rows_do_not_swell_a_query(gpu, monkeypatch):
    monkeypatch.setattr("hashgnn.ops.portable.chunks.DEVICE_CHUNK", 2**17)
    z = torch.zeros(500, 32, dtype=torch.int32, device=gpu.device)
    index = hashgnn.LSHIndex().add(z)
    gpu.restart_count()
    assert index.query(z[:100], k=3)[1].tolist() == [[0, 1, 2]] * 100
    assert gpu.usage.peak_bytes < 2**17 * 32


@pytest.mark.parametrize("dtype", [torch.int32, torch.uint8])
def test_topk_makes_no_copy_of_the_sketch(gpu, dtype):
    z = torch.randint(9, (2000, 1024), dtype=dtype).to(gpu.device)
    gpu.restart_count()
    hashgnn.topk(z, z[:2])
    assert gpu.usage.peak_bytes < z.nbytes / 4


def test_nodesketch_needs_no_more_memory_for_more_edges(gpu):
    peaks = []
    for count in (20_000, 80_000):
        graph = hashgnn.Graph(power_law_graph(2000, count)[1].to(gpu.device), num_nodes=2000)
        graph.with_self_loops()
        gpu.restart_count()
        z = hashgnn.NodeSketch(128, 2)(None, graph)
        peaks.append(gpu.usage.peak_bytes)
    assert max(peaks) < 7 * z.nbytes


def test_under_a_budget_each_table_goes_up_once_a_layer_from_pinned_memory(gpu):
    edges, model = power_law_graph(3000, 30_000)[1], hashgnn.HashGNN(128, 2)
    z = hashgnn.sketch_in_blocks(model, None, edges, max_memory="3M", device=gpu.device)
    # Each layer's messages and their aggregate, and the second layer's state.
    assert 5 * z.nbytes <= gpu.pinned < gpu.usage.bytes_up < 5.5 * z.nbytes


@pytest.mark.slow
@pytest.mark.parametrize("backend", [None, exhaustive("torch")])
@pytest.mark.parametrize(
    "model",
    [hashgnn.NodeSketch(128, 2), hashgnn.LoNeSampler(32, 1, p=1), hashgnn.HashGNN(64, 2)],
    ids=lambda model: type(model).__name__,
)
def test_blocks_stay_within_the_budget(gpu, model, backend):
    x, edges = power_law_graph(2000, 6000)
    with hashgnn.backend(backend) if backend else contextlib.nullcontext():
        z = hashgnn.sketch_in_blocks(model, x, edges, max_memory="8M", device=gpu.device)
    assert 2**20 < gpu.usage.peak_bytes < 8 * 2**20
    assert agreement(z, model(x, edges)) >= 0.999
