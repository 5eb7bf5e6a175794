import pytest
import torch

import hashgnn
from hashgnn.scale import budget, runner
from hashgnn.storage import mapped
from tests.helpers import ALL_STACKS, each_stack, random_graph


@pytest.mark.parametrize("size", [12_000, "1G"])
@pytest.mark.parametrize("features", [True, False])
@each_stack
def test_blocks_give_the_same_sketch(fast_device, make, features, size, monkeypatch, tmp_path):
    monkeypatch.setattr(mapped, "WINDOW", 700)
    files, blocks = [], []
    monkeypatch.setattr(runner, "Scratch", lambda *a: files.append(a) or mapped.Scratch(*a))
    monkeypatch.setattr(runner, "put", lambda *a, put=runner.put: blocks.append(1) or put(*a))
    x, edge_index = random_graph(150, 200)
    model, x = make(), x.to_sparse() if features else None
    weights = edge_index[0] % 3 + 0.5 if model.layers[0].uses_edge_weight else None
    z = hashgnn.sketch_in_blocks(
        model,
        x,
        edge_index,
        weights,
        max_memory=size,
        num_nodes=150,
        device=fast_device,
        scratch=tmp_path,
    )
    moved = (None if t is None else t.to(fast_device) for t in (x, edge_index, weights))
    assert torch.equal(z, model(*moved, num_nodes=150).cpu())
    assert (len(blocks) > 2 * len(model.layers) + 1) == (size != "1G")
    assert bool(files) == (size != "1G" and fast_device.type == "cpu")
    assert not list(tmp_path.iterdir())


def test_nethash_takes_its_decay_from_the_whole_graph(device):
    x, edge_index = random_graph(12, 14, device=device)
    z = hashgnn.sketch_in_blocks(hashgnn.NetHash(20), x, edge_index, max_memory="16K")
    assert torch.equal(z, hashgnn.NetHash(20)(x, edge_index).cpu())


def test_edge_cases():
    model, star = ALL_STACKS["hashgnn"](), torch.stack([torch.arange(300), torch.zeros(300).long()])
    assert hashgnn.sketch_in_blocks(model, None, star[:, :0], max_memory="1M").shape == (0, 12)
    with pytest.warns(UserWarning, match="One node"):
        assert torch.equal(
            hashgnn.sketch_in_blocks(model, None, star, max_memory="3K"), model(None, star)
        )
    assert [budget.parse_size(s) for s in ("8G", "1.5 GiB", "512mb", "100")] == [
        2**33,
        3 * 2**29,
        2**29,
        100,
    ]
    with pytest.raises(hashgnn.InputError, match="'lots'"):
        hashgnn.sketch_in_blocks(model, None, star, max_memory="lots")


@pytest.mark.parametrize("suffix", ["sketch", "npy", "csv", "parquet"])
def test_the_command_writes_the_same_file(cli, tmp_path, monkeypatch, suffix):
    (tmp_path / "e.txt").write_text(
        "".join(f"{u} {v}\n" for u, v in random_graph(200, 400)[1].t().tolist())
    )
    command = "embed", tmp_path / "e.txt", "--method", "hashgnn", "--dim", 16, "-o"
    cli(*command, tmp_path / f"a.{suffix}")
    monkeypatch.setattr(mapped, "WINDOW", 700)
    status, _, err = cli(*command, tmp_path / f"b.{suffix}", "--max-memory", "100K")
    assert (status, "alone take" in err) == (0, True)
    read = (
        pytest.importorskip("pyarrow.parquet").read_table
        if suffix == "parquet"
        else lambda p: p.read_bytes()
    )
    assert read(tmp_path / f"a.{suffix}") == read(tmp_path / f"b.{suffix}")


def test_features_are_judged_as_a_whole_and_not_block_by_block():
    x, edges, model = torch.eye(12), torch.tensor([[0, 1], [1, 0]]), hashgnn.HashGNN(16)
    x[:2] = 2
    assert torch.equal(hashgnn.sketch_in_blocks(model, x, edges, max_memory="1G"), model(x, edges))
    live = hashgnn.IncrementalSketch(model, x, edges[:, :0])
    live.add_edges(edges)
    assert torch.equal(live.sketch, model(x, edges))
    with pytest.raises(hashgnn.InputError, match="binarize"):
        hashgnn.sketch_in_blocks(model, x + 1, edges, max_memory="1G")


def test_an_aggregate_of_ones_own_is_never_given_a_strip():
    class Centred(hashgnn.NodeSigLayer):
        def aggregate(self, messages, graph):
            return super().aggregate(messages - messages[:, :1], graph)

    model, (_, edges) = hashgnn.SketchStack([Centred(32)]), random_graph(150, 200)
    assert torch.equal(
        hashgnn.sketch_in_blocks(model, None, edges, max_memory="30K"), model(None, edges)
    )
