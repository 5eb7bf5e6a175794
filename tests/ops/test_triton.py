"""What is particular to the Triton back end. The shared tests check its results too."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import check_gpu
import pytest
import torch
from torch.overrides import TorchFunctionMode
from workload import methods, others

import hashgnn
from hashgnn import ops
from hashgnn.core.hashing import make_keys
from hashgnn.ops import portable
from tests.helpers import NODE_METHODS, agreement, awkward_graph, each_method, exhaustive, tensors
from tests.ops.test_primitives import check_reduce, ragged

pytest.importorskip("triton")
ROOT = Path(__file__).parents[2]


@pytest.fixture
def launches(triton_device, monkeypatch):
    """The name, program count and arguments of each kernel launch."""
    from hashgnn.ops.cuda import launch

    seen, start = [], launch.start

    def record(kernel, programs, args, constants):
        seen.append((kernel.fn.__name__, programs, args))
        start(kernel, programs, args, constants)

    monkeypatch.setattr(launch, "start", record)
    return seen


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr("hashgnn.ops.cuda.plan.PIECE", 4)


def names(launches):
    return [name for name, _, _ in launches]


MIN_HASHING = {"_scramble", "_min_hash", "_map", "_reduce", "_contest"}
KERNELS = {
    **dict.fromkeys(("hashgnn", "mpsketch", "nethash"), MIN_HASHING | {"_distinct"}),
    "lone0": MIN_HASHING,
    "nodesketch": {"_sample", "_least_draws", "_pooled_race"},
    "lone1": {"_draw", "_reduce"},
    "nodesig": {"_draw", "_reduce", "_scale_add", "_pack_bits"},
}


@pytest.mark.parametrize("name", NODE_METHODS)
@pytest.mark.slow
def test_methods_run_on_kernels(triton_device, launches, name):
    NODE_METHODS[name]()(*tensors(*awkward_graph(), triton_device))
    assert set(names(launches)) == KERNELS[name]


@pytest.mark.parametrize(("op", "dtype"), [("min", "int32"), ("max", "int8"), ("sum", "float32")])
def test_hubs_are_split_and_merged_in_rounds(triton_device, launches, small_pieces, op, dtype):
    sets = ragged(triton_device)
    check_reduce(triton_device, op, dtype, 70, sets)
    # Rows of 33, 8 and 5 make 9 + 2 + 2 pieces; those 9 make 3; and those make 1.
    assert [len(args[1]) for _, _, args in launches] == [7 + 13, 2 + 3, 1]
    assert sets.cache["plan"].hubs.tolist() == [4, 6, 2]
    assert launches[0][1] == 3 * 2  # Eight rows to a program, and two tiles across.


def test_a_hub_past_the_real_limit(triton_device, launches):
    check_reduce(triton_device, "min", "int32", 3, ragged(triton_device, [2, 530, 0]))
    assert names(launches) == ["_reduce", "_reduce"]


@pytest.mark.parametrize("scheme", [None, "race", "icws"])
def test_sampling_kernels_split_hubs(triton_device, launches, small_pieces, scheme):
    sets, keys = ragged(triton_device, top=1000), make_keys(0, (), 70, triton_device)
    name, extra = ("min_hash", ()) if scheme is None else ("weighted_sample", (scheme,))
    out = getattr(ops, name)(sets, keys, *extra)
    assert names(launches)[-3:] == ["_sample" if scheme else "_min_hash", "_reduce", "_reduce"]
    assert torch.equal(out, getattr(portable, name)(sets, keys, *extra))


@each_method
@pytest.mark.slow
@pytest.mark.exhaustive
def test_methods_with_split_hubs(triton_device, launches, monkeypatch, make):
    sets, edges = awkward_graph()
    x, edge_index = tensors(sets, edges + [(u, 5) for u in range(13)], triton_device)
    expected = make()(x, edge_index)
    unsplit = len(launches)
    monkeypatch.setattr("hashgnn.ops.cuda.plan.PIECE", 4)
    assert agreement(make()(x, edge_index), expected) >= 0.999
    assert len(launches) > 2 * unsplit


def test_elementwise_kernels_take_strided_input(triton_device, launches):
    ids = torch.arange(-1, 9 * 140 - 1, dtype=torch.int32, device=triton_device).view(9, 140)[
        :, ::2
    ]
    keys = make_keys(0, (), 70, triton_device)
    values = ops.hash_ids(ids, keys)
    assert torch.equal(values, portable.hash_ids(ids, keys))
    assert torch.equal(ops.invert(values.t().contiguous().t(), keys), ids)
    x = (ids.float() % 7 - 3).t().contiguous().t()[:, :64]
    assert torch.equal(ops.pack_bits(x), portable.pack_bits(x))
    assert torch.equal(ops.scale_add(x, 0.3, x), portable.scale_add(x, 0.3, x))
    assert names(launches) == ["_map", "_map", "_pack_bits", "_scale_add"]


def test_a_launch_selects_the_gpu_of_its_tensors(monkeypatch):
    from hashgnn.ops.cuda import launch

    events = []

    class Guard:
        def __init__(self, device):
            events.append(device)

        __enter__ = lambda self: events.append("enter")  # noqa: E731
        __exit__ = lambda self, *_: events.append("exit")  # noqa: E731

    monkeypatch.setattr(torch.cuda, "device", Guard)
    monkeypatch.setattr(launch, "start", lambda *_: events.append("start"))
    launch.launch(None, 1, type("OnGpu", (), {"device": torch.device("cuda:1")})())
    assert events == [torch.device("cuda:1"), "enter", "start", "exit"]


class Watch(TorchFunctionMode):
    """Records the torch functions that hashgnn itself calls; Triton's interpreter calls others."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_function__(self, function, types, args=(), kwargs=None):
        frame = sys._getframe(1)
        while frame.f_globals["__name__"].startswith("torch."):
            frame = frame.f_back
        if frame.f_globals["__name__"].startswith("hashgnn."):
            self.calls.append(function.__name__)
        return function(*args, **(kwargs or {}))


@pytest.mark.parametrize("backend", ["torch", "triton"])
@pytest.mark.slow
def test_device_discipline(triton_device, backend):
    """With "meta" as the default device, a tensor made without naming a device has no data."""
    x, edge_index = tensors(*awkward_graph(n=6), triton_device)
    batch = torch.zeros(6, dtype=torch.int64, device=triton_device)
    calls = methods(2) | others(2)
    calls["batch"] = lambda x, e: hashgnn.NetHash(4)(None, e, batch=batch)
    calls["types"] = lambda x, e: hashgnn.HashGNN(4, 1)(x, e, edge_type=e[0] % 2)
    calls["weights"] = lambda x, e: hashgnn.NodeSig(8)(
        x, e, e[0] + 0.5, n_id=batch + batch.add(1).cumsum(0)
    )
    for name, call in calls.items():
        make_keys.cache_clear()
        with torch.device("meta"), hashgnn.backend(backend), Watch() as watch:
            result = call(x, edge_index)
        assert watch.calls, name
        assert not {"numpy", "cpu"} & set(watch.calls), name
        with hashgnn.backend("torch"):
            torch.testing.assert_close(result, call(x, edge_index), atol=1e-5, rtol=1e-5)


WAITS = {"item", "tolist", "__int__", "__float__", "__bool__", "__index__", "nonzero", "unique"}


@pytest.mark.parametrize("name", ["hashgnn", "mpsketch", "nethash", "nodesig"])
@pytest.mark.slow
def test_layers_never_wait_for_the_device(triton_device, small_pieces, name):
    """The waits of a call are those of validation and planning: further layers add none."""
    x, edge_index = tensors(*awkward_graph(), triton_device)
    waits = []
    for depth in (2, 4):
        with Watch() as watch:
            NODE_METHODS[name](num_layers=depth)(x, edge_index)
        waits.append([call for call in watch.calls if call in WAITS])
    assert waits[0] == waits[1] != []


def test_the_portable_path_uses_no_type_that_a_gpu_lacks():
    for path in (ROOT / "hashgnn/ops/portable").glob("*.py"):
        used = {
            n.attr for n in ast.walk(ast.parse(path.read_text())) if isinstance(n, ast.Attribute)
        }
        assert not used & {"uint16", "uint32", "uint64", "float64", "double"}, path


def script(name, *arguments, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "TRITON_INTERPRET"} | variables
    command = [sys.executable, ROOT / "scripts" / name, *arguments]
    return subprocess.run(command, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("targets", ["sm_80", exhaustive("sm_75 sm_90"), exhaustive("gfx942")])
@pytest.mark.slow
def test_every_kernel_compiles_without_spills(targets):
    done = script("compile_kernels.py", *targets.split())
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(name in done.stdout for kernels in KERNELS.values() for name in kernels)


def test_the_gpu_check_runs_in_the_interpreter(triton_device, monkeypatch, capsys):
    """On a few of its calls, since `test_device_discipline` interprets them all."""
    monkeypatch.setattr(check_gpu, "methods", lambda dim: {"nsh": methods(dim)["nsh"]})
    monkeypatch.setattr(check_gpu, "others", lambda dim: {"minhash": others(dim)["minhash"]})
    sizes = ["--nodes", "6", "--edges", "8", "--dim", "2", "--repeats", "1", "--kernels-only"]
    assert check_gpu.main(["--device", triton_device.type, *sizes]) == 0
    assert "All results agree" in capsys.readouterr().out
