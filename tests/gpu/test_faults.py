"""What a machine with GPUs can get wrong: ranks, memory, generators and graphs on no device."""

import contextlib
from unittest import mock

import pytest
import torch

import hashgnn
from hashgnn import ops
from hashgnn.ops import dispatch
from hashgnn.scale import drivers
from hashgnn.scale.ranks import Ranks
from hashgnn.tasks import trained
from tests.gpu.pretend import PretendDevice


def own_gpu(monkeypatch, asked, rank, ranks, gpus):
    monkeypatch.setenv("LOCAL_RANK", str(rank))
    monkeypatch.setenv("LOCAL_WORLD_SIZE", str(ranks))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    return drivers._own_gpu(torch.device(asked))


def test_each_rank_gets_its_gpu_or_the_one_it_asked_for(monkeypatch):
    assert own_gpu(monkeypatch, "cuda", 1, 2, 4) == torch.device("cuda:1")
    assert own_gpu(monkeypatch, "cuda:3", 0, 1, 4) == torch.device("cuda:3")


@pytest.mark.parametrize("rank", [0, 2])
@pytest.mark.parametrize(
    ("asked", "gpus", "remedy"),
    [("cuda", 2, "--nproc-per-node 2"), ("cuda:1", 4, "cuda:1.*CUDA_VISIBLE_DEVICES")],
)
def test_every_rank_refuses_to_share_a_gpu(monkeypatch, rank, asked, gpus, remedy):
    with pytest.raises(hashgnn.BackendError, match=remedy):
        own_gpu(monkeypatch, asked, rank, 3, gpus)


def embed_failing_with(cli, error, tmp_path):
    with mock.patch.object(hashgnn.HashGNN, "forward", side_effect=error):
        return cli("embed", "karateclub", "-o", tmp_path / "z.sketch")


def test_a_failed_allocation_is_one_line(cli, tmp_path):
    with pytest.raises(RuntimeError) as on_the_host:
        torch.empty(2**60, dtype=torch.uint8)
    for error in (on_the_host.value, MemoryError(), torch.OutOfMemoryError("CUDA out of memory.")):
        status, _, errors = embed_failing_with(cli, error, tmp_path)
        assert (status, "lower --dim" in errors) == (1, True)


def test_an_illegal_access_is_not_blamed_on_the_size(cli, tmp_path):
    error = RuntimeError("CUDA error: an illegal memory access was encountered")
    with pytest.raises(RuntimeError, match="illegal memory access"):
        embed_failing_with(cli, error, tmp_path)


def test_training_on_the_cpu_reseeds_no_gpu():
    before, draws = torch.get_rng_state(), []
    with mock.patch.object(torch.cuda, "manual_seed_all") as reseed:
        for seed in (1, 1, 2):
            with trained._seeded(seed, torch.device("cpu")):
                draws.append(torch.rand(1).item())
    assert draws[0] == draws[1] != draws[2]
    assert torch.equal(torch.get_rng_state(), before)
    reseed.assert_not_called()


def test_training_seeds_and_restores_its_own_gpu_alone():
    gpu = torch.device("cuda:1")
    with (
        mock.patch.object(torch, "Generator") as generator,
        mock.patch.object(torch.cuda, "get_rng_state", return_value="before"),
        mock.patch.object(torch.cuda, "set_rng_state") as set_state,
        trained._seeded(5, gpu),
    ):
        generator(gpu).manual_seed.assert_called_once_with(5)
    seeded = generator(gpu).manual_seed(5).get_state()
    assert set_state.call_args_list == [mock.call(seeded, gpu), mock.call("before", gpu)]


def test_a_graph_without_tensors_joins_those_on_the_device():
    from torch_geometric.data import Data

    def vectors(device):
        path = Data(edge_index=torch.tensor([[0, 1], [1, 0]], device=device), num_nodes=2)
        return hashgnn.GraphVectorizer().fit_transform([Data(num_nodes=3), path])

    with PretendDevice() as gpu:
        found = vectors(gpu.device)
    assert gpu.usage.launches > 0
    assert (found != vectors("cpu")).sum() == 0


@pytest.fixture
def failing(monkeypatch):
    """Makes every launch raise, and gives the attempts."""
    from hashgnn.ops.cuda import launch

    def fail_with(error):
        def start(kernel, *_):
            attempts.append(kernel)
            raise error

        gpu.enter_context(mock.patch.object(launch, "start", start))
        return gpu.device, attempts

    attempts = []
    monkeypatch.setattr(dispatch, "_broken", set())
    with PretendDevice() as gpu:
        yield fail_with


def test_a_kernel_that_does_not_compile_gives_way_to_torch_with_one_warning(failing):
    from triton.runtime.errors import OutOfResources

    x = torch.randn(5, 16)
    device, attempts = failing(OutOfResources(99, 9, "shared memory"))
    with pytest.warns(UserWarning, match="_pack_bits .* pretend GPU, with Triton.*report") as said:
        found = [ops.pack_bits(x.to(device)).to("cpu") for _ in range(2)]
    assert (len(said), len(attempts)) == (1, 1)
    assert all(torch.equal(bits, ops.pack_bits(x)) for bits in found)
    with hashgnn.backend("triton"), pytest.raises(hashgnn.BackendError, match="shared memory"):
        ops.pack_bits(x.to(device))


@pytest.mark.parametrize("said", ["out of memory", "an illegal memory access was encountered"])
def test_a_fault_of_the_gpu_is_not_taken_for_the_compilers(failing, said):
    device, _ = failing(RuntimeError(f"Triton Error [CUDA]: {said}"))
    with pytest.raises(RuntimeError, match=f"^Triton Error.*{said}"):
        ops.pack_bits(torch.ones(5, 16, device=device))


def two_ranks(monkeypatch, config):
    """This process is rank 0. Gives the devices of what is sent, and the current ones then."""
    sent, current = [], []

    def send(steps):
        sent.extend((str(tensor.device), [*current]) for _, tensor in steps)
        steps[0][1].fill_(7)
        return []

    @contextlib.contextmanager
    def guard(device):
        current.append(str(device))
        yield
        current.pop()

    for name, value in {
        "get_rank": lambda _: 0,
        "get_world_size": lambda _: 2,
        "get_global_rank": lambda _, rank: rank,
        "get_backend_config": lambda _: config,
        "P2POp": lambda step, tensor, *_: (step, tensor),
        "batch_isend_irecv": send,
    }.items():
        monkeypatch.setattr(torch.distributed, name, value)
    return sent, mock.patch.object(torch.cuda, "device", guard)


@pytest.mark.parametrize(
    ("config", "wire"),
    [("cuda:nccl", "cuda:0"), ("cpu:gloo,cuda:nccl", "cuda:0"), ("cpu:gloo,cuda:gloo", "cpu")],
)
def test_ranks_send_from_their_own_gpu_or_through_the_host(monkeypatch, config, wire):
    sent, guarded = two_ranks(monkeypatch, config)
    with PretendDevice() as gpu, guarded:
        found = Ranks(None, gpu.device).exchange(torch.arange(3, device=gpu.device), [2, 1], [2, 2])
        assert (found.device, found.tolist()) == (gpu.device, [0, 1, 7, 7])
    assert sent == [(wire, ["cuda:0"])] * 2


def test_nccl_alone_refuses_the_cpu(monkeypatch):
    two_ranks(monkeypatch, "cuda:nccl")
    with pytest.raises(hashgnn.BackendError, match=r"only cuda:nccl.*pass device="):
        Ranks(None, torch.device("cpu"))
