"""Real gloo ranks, on this machine's loopback interface."""

import itertools
import os
import socket
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch
import torch.distributed as dist

import hashgnn
from tests.helpers import ALL_STACKS, FLOAT_STACKS, assert_twins, feature_kinds, random_graph

ROOT = Path(__file__).parents[2]
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface"),
]


def start_ranks(world, *arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    shared = {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(port),
        "WORLD_SIZE": str(world),
        "GLOO_SOCKET_IFNAME": "lo",
    }
    return [
        subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=ROOT,
            env=os.environ | shared | {"RANK": str(rank)},
            stderr=subprocess.PIPE,
            text=True,
        )
        for rank in range(world)
    ]


def finish(ranks):
    try:
        return [(rank.communicate(timeout=240)[1], rank.returncode) for rank in ranks]
    finally:
        for rank in ranks:
            rank.kill()


def compare_on_this_rank():
    dist.init_process_group("gloo")
    rank, world = dist.get_rank(), dist.get_world_size()
    x, spread = random_graph(60, 150)
    star = torch.stack([torch.arange(60), torch.zeros(60).long()])  # Only node 0's rank has edges.
    for make in [*ALL_STACKS.values(), lambda: hashgnn.NetHash(40)]:
        model = make()
        for features, edges in [
            (x, spread),
            (x.to_sparse(), star),
            (None, star[:, :0]),
            (x[:1], star[:, :1]),
        ]:
            weights = edges[0] % 4 + 0.5 if model.layers[0].uses_edge_weight else None
            count = 60 if features is None else len(features)
            expected = model(features, edges, weights, num_nodes=count)
            shard = hashgnn.sketch_distributed(model, features, edges, weights, num_nodes=count)
            assert torch.equal(shard.sketch, expected[shard.start : shard.stop])
            assert (shard.gather() is None) == (rank > 0)
            options = {"num_nodes": count, "max_memory": 20_000 + rank}
            with warnings.catch_warnings(action="ignore"):
                within = hashgnn.sketch_distributed(model, features, edges, weights, **options)
            assert torch.equal(within.sketch, shard.sketch)
            mine = slice(rank - 1, None, world - 1) if rank else slice(0)
            part = edges[:, mine], None if weights is None else weights[mine]
            shard = hashgnn.sketch_distributed(
                model, features, *part, num_nodes=count, sharded=True
            )
            assert torch.equal(shard.gather(None), expected)

    for make, kind in itertools.product(FLOAT_STACKS.values(), ("none", "mixed", "measures")):
        model, features = make(), feature_kinds(60)[kind]
        for edges in (spread[:, :200], star):
            weights = edges[0] % 4 + 0.5 if kind == "mixed" else None
            expected = model(features, edges, weights, num_nodes=60)
            shard = hashgnn.sketch_distributed(model, features, edges, weights, num_nodes=60)
            assert_twins(shard.gather(None), expected, 0.9999)
            part = edges[:, rank::world], None if weights is None else weights[rank::world]
            options = {
                "num_nodes": 60,
                "sharded": True,
                "max_memory": "40K" if weights is None else None,
            }
            shard = hashgnn.sketch_distributed(model, features, *part, **options)
            assert_twins(shard.gather(None), expected, 0.9999)

    typed = hashgnn.Graph(spread, num_nodes=60, edge_type=spread[0] % 3)
    for model in (hashgnn.HopSketch(12, 3), hashgnn.HopSketch(12, 3).fit(x, typed)):
        assert_twins(hashgnn.sketch_distributed(model, x, typed).gather(None), model(x, typed))
    for model in (hashgnn.HopSketch(12, 3), hashgnn.HopSketch(12, 3).fit(x, spread)):
        shard = hashgnn.sketch_distributed(model, x, spread[:, rank::world], sharded=True)
        assert_twins(shard.gather(None), model(x, spread))

    # On a path, each rank needs one row of the rank before it, and the shares are even.
    path = torch.stack([torch.arange(599), torch.arange(1, 600)])
    shard = hashgnn.sketch_distributed(hashgnn.HashGNN(10, 3), None, path)
    assert shard.bytes_sent == 3 * 10 * 4 * (rank < world - 1)
    assert abs(shard.stop - shard.start - 600 / world) <= 1
    # Without locality, a rank's share of the columns goes there and back, or stays where it is.
    dense = random_graph(600, 9000)[1]
    for model, trips in ((hashgnn.HashGNN(96, 3), 6), (hashgnn.NodeSig(192, 3), 1)):
        shard = hashgnn.sketch_distributed(model, None, dense)
        assert shard.bytes_sent == pytest.approx(
            trips * shard.sketch.nbytes * (1 - 1 / world), rel=0.03
        )
    # Columns are dealt to the ranks in eights, so 120 of them do not divide among two or four.
    for width in (96, 120):
        model = hashgnn.HashGNN(width, 3)
        shard = hashgnn.sketch_distributed(model, None, dense)
        rows, columns = shard.stop - shard.start, 8 * len(range(rank, width // 8, world))
        # In each layer, a rank sends the others' columns of its rows, and its columns of theirs.
        assert shard.bytes_sent == 3 * 4 * (rows * (width - columns) + (600 - rows) * columns)
        assert torch.equal(shard.gather(None), model(None, dense))
    with pytest.raises(hashgnn.InputError, match="ranks differ"):
        hashgnn.sketch_distributed(hashgnn.HashGNN(seed=rank), None, path)
    dist.destroy_process_group()


@pytest.mark.parametrize("world", [2, 3, 4])
def test_every_method_equals_one_process(world):
    code = "from tests.scale.test_distributed import compare_on_this_rank as run; run()"
    for errors, status in finish(start_ranks(world, "-c", code)):
        assert status == 0, errors


@pytest.fixture
def edge_file(tmp_path):
    (tmp_path / "e.txt").write_text(
        "".join(f"{u} {v}\n" for u, v in random_graph(99, 300)[1].t().tolist())
    )
    return tmp_path / "e.txt"


def test_torchrun(cli, edge_file, tmp_path):
    launcher = [
        "-m",
        "torch.distributed.run",
        "--nproc-per-node",
        "2",
        "--rdzv-backend",
        "c10d",
        "--rdzv-endpoint",
        "127.0.0.1:0",
        "--local-addr",
        "127.0.0.1",
    ]
    command = [
        sys.executable,
        *launcher,
        "-m",
        "hashgnn",
        "embed",
        edge_file,
        "-o",
        tmp_path / "many",
    ]
    done = subprocess.run(
        command,
        env=os.environ | {"GLOO_SOCKET_IFNAME": "lo"},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert (done.returncode, done.stdout.count("Wrote")) == (0, 1), done.stderr
    cli("embed", edge_file, "-o", tmp_path / "one")
    assert (tmp_path / "many").read_bytes() == (tmp_path / "one").read_bytes()


def test_ranks_share_the_reading_and_the_writing(cli, tmp_path):
    """The last command's other ranks cannot see the output's folder."""
    pairs = random_graph(400, 3000)[1].t().tolist()
    (tmp_path / "e.csv").write_text(
        "from,to,w\n" + "".join(f"n{u},n{v},{1 + u % 3}\n" for u, v in pairs)
    )
    (tmp_path / "f.csv").write_text("node,tag\n" + "".join(f"n{u},t{v % 9}\n" for u, v in pairs))
    jobs = [
        ["--features", tmp_path / "f.csv", "--max-memory", "200K", "-o", "sketch"],
        ["--weight", "w", "--dim", 64, "-o", "csv"],
        ["--method", "nodesketch", "-o", "unseen"],
    ]

    def commands(stem):
        return [
            [*map(str, ["embed", tmp_path / "e.csv", *job[:-1], tmp_path / f"{stem}.{job[-1]}"])]
            for job in jobs
        ]

    code = f"""
import os, sys, torch.distributed as dist, hashgnn.cli, hashgnn.io.tables.pieces as pieces
from hashgnn.scale import drivers
pieces.HEAD_BYTES = drivers._LEAST_BATCH = 999
parsed, parse, access = [], pieces._run, os.access
pieces._run = lambda file, data, *rest: parsed.append(len(data)) or parse(file, data, *rest)
dist.init_process_group("gloo")
dist.init_process_group = dist.destroy_process_group = lambda *_, **__: None
for command in {commands("many")}:
    parsed.clear()
    if "unseen" in command[-1] and dist.get_rank():
        os.access = lambda path, mode: access(path, mode) and not str(path).endswith(".tmp")
    hashgnn.cli.app(command, standalone_mode=False)
assert 0.25 < sum(parsed) / os.path.getsize(command[1]) < 0.4
"""
    for errors, status in finish(start_ranks(3, "-c", code)):
        assert status == 0, errors
    for command, job in zip(commands("one"), jobs, strict=True):
        cli(*(word for word in command if word not in ("--max-memory", "200K")))
        assert (tmp_path / f"many.{job[-1]}").read_bytes() == (
            tmp_path / f"one.{job[-1]}"
        ).read_bytes()


def test_when_a_rank_is_killed_the_others_fail_and_write_nothing(edge_file, tmp_path):
    code = """
import os, signal, hashgnn, hashgnn.cli
if os.environ["RANK"] == "1":
    hashgnn.HashGNNLayer.update = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
hashgnn.cli.main()
"""
    (tmp_path / "z").write_text("earlier")
    flags = "--method", "hashgnn", "--timeout", 60, "-o", tmp_path / "z"
    results = finish(start_ranks(3, "-c", code, "embed", edge_file, *flags))
    assert [status for _, status in results] == [1, -9, 1]
    assert all(
        "nothing was written" in errors and "Traceback" not in errors for errors, _ in results[::2]
    )
    assert (sorted(os.listdir(tmp_path)), (tmp_path / "z").read_text()) == (
        ["e.txt", "z"],
        "earlier",
    )
