import math
import os
import random
from pathlib import Path

import pytest
import torch

import hashgnn
from hashgnn import IncrementalSketch, SGSketch
from tests.helpers import ALL_STACKS, agreement, each_stack, random_graph


def pairs_of(edges, device="cpu"):
    return torch.tensor(list(edges), dtype=torch.int64, device=device).view(-1, 2).t()


@pytest.mark.parametrize("form", ["dense", "sparse", "none"])
@each_stack
def test_any_updates_equal_a_fresh_sketch(fast_device, make, form, tmp_path):
    rng, model = random.Random(0), make()
    weighted = model.layers[0].uses_edge_weight
    pool, x = (
        random_graph(200, 0, device=fast_device)[0],
        random_graph(25, 0, 1, device=fast_device)[0],
    )
    edges = {(rng.randrange(25), rng.randrange(25)): 1.0 for _ in range(30)}

    def shaped(rows):
        return None if form == "none" else rows.to_sparse() if form == "sparse" else rows

    def weights(values):
        return torch.tensor(list(values), device=fast_device) if weighted else None

    live = IncrementalSketch(
        model, shaped(x), pairs_of(edges, fast_device), weights(edges.values()), num_nodes=25
    )
    for step in range(16):
        before, rows = live.sketch, pool[rng.sample(range(200), 2)]
        drawn = [(rng.randrange(len(x)), rng.randrange(len(x))) for _ in range(rng.randrange(4))]
        if step % 4 == 0:
            drawn += list(edges)[:1]
            redone = live.add_edges(pairs_of(drawn, fast_device), weights([0.5] * len(drawn)))
            for edge in drawn:
                edges[edge] = edges.get(edge, 0) + 0.5
        elif step % 4 == 1:
            drawn += rng.sample(list(edges), 3)
            redone = live.remove_edges(pairs_of(drawn, fast_device))
            edges = {edge: weight for edge, weight in edges.items() if edge not in drawn}
        elif step % 4 == 2 or form == "none":
            redone, x = live.add_nodes(2 if form == "none" else shaped(rows)), torch.cat([x, rows])
        else:
            nodes = torch.tensor(rng.sample(range(len(x)), 2), device=fast_device)
            redone, x = live.set_features(nodes, shaped(rows)), x.index_put((nodes,), rows)
        fresh = model(
            shaped(x), pairs_of(edges, fast_device), weights(edges.values()), num_nodes=len(x)
        )
        assert torch.equal(live.sketch, fresh)
        assert set((before != fresh[: len(before)]).any(1).nonzero()[:, 0].tolist()) <= set(
            redone.tolist()
        )
        if step == 7:
            live.save(tmp_path / "state")
            live = IncrementalSketch.load(
                tmp_path / "state", fast_device, None if hasattr(model, "seed") else model
            )


def test_updates_run_on_every_back_end(device):
    x, edge_index = random_graph(8, 6, device=device)
    model = ALL_STACKS["hashgnn"]()
    live = IncrementalSketch(model, x, edge_index[:, 2:])
    live.add_edges(edge_index[:, :2])
    assert torch.equal(live.sketch, model(x, edge_index))


def test_only_rows_in_reach_are_recomputed():
    path = torch.stack([torch.arange(99), torch.arange(1, 100)])
    live = IncrementalSketch(hashgnn.HashGNN(32, 3), None, path)
    assert live.add_edges(torch.tensor([[0], [50]])).tolist() == [50, 51, 52]
    assert live.add_edges(torch.tensor([[0], [50]])).tolist() == [50]


def test_nethash_keeps_its_first_decay(tmp_path):
    x, edge_index = random_graph(30, 40)
    live = IncrementalSketch(hashgnn.NetHash(64), x, edge_index)
    live.add_edges(random_graph(30, 200, 1)[1])
    live.save(tmp_path / "state")
    expected = hashgnn.NetHash(64, decay=hashgnn.NetHash.degree_entropy(edge_index, 30))(
        x, live.graph
    )
    assert torch.equal(IncrementalSketch.load(tmp_path / "state").sketch, expected)
    assert torch.equal(live.sketch, expected)


def test_refused_and_interrupted_updates_lose_nothing(tmp_path, monkeypatch):
    x, edge_index = random_graph(30, 40)
    model, kept = hashgnn.HashGNN(16), x.clone()
    live = IncrementalSketch(model, x, edge_index)
    live.save(tmp_path / "state")
    for call, message in [
        (lambda: live.add_edges(torch.tensor([[0], [30]])), "add_nodes"),
        (lambda: live.add_edges(edge_index, edge_index[0].float()), "only if"),
        (lambda: live.add_nodes(-x[:1] - 1), "binarize"),
        (lambda: live.add_nodes(x[:1, :5]), "50 columns"),
        (lambda: live.set_features(torch.tensor([1, 1]), x[:2]), "distinct"),
        (lambda: IncrementalSketch(hashgnn.NSH(), x, edge_index), "row per node"),
    ]:
        with pytest.raises(hashgnn.InputError, match=message):
            call()
    assert torch.equal(live.sketch, model(x, edge_index))

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(live.model.layers[1], "update", interrupt)
        patch.setattr(os, "fsync", interrupt)
        for call in (
            lambda: live.set_features(torch.tensor([3]), x[:1]),
            lambda: live.save(tmp_path / "state"),
        ):
            with pytest.raises(KeyboardInterrupt):
                call()
    assert torch.equal(x, kept)
    assert torch.equal(live.sketch, model(x.index_put((torch.tensor([3]),), x[:1]), edge_index))
    assert torch.equal(IncrementalSketch.load(tmp_path / "state").sketch, model(x, edge_index))


@pytest.mark.parametrize("decay", [0, 0.3, 40])
def test_sgsketch_equals_nodesketch_on_the_decayed_graph(fast_device, decay, tmp_path):
    rng, b = random.Random(0), torch.zeros(40, 40, dtype=torch.float64)
    stream, arrivals = SGSketch(48, 3, 0.5, decay, device=fast_device), []
    for step in range(12):
        batch = [
            (rng.randrange(4 + 3 * step), rng.randrange(4 + 3 * step))
            for _ in range(rng.randrange(9))
        ]
        for u, v in batch:
            b[list({u, v})] *= math.exp(-decay)
            b[u, v] = b[v, u] = b[u, u] = b[v, v] = 1
        arrivals += batch
        stream.update(pairs_of(batch, fast_device))
        count = max(map(max, arrivals)) + 1
        fresh = hashgnn.NodeSketch(48, 3, 0.5)(None, b[:count, :count].to_sparse().to(fast_device))
        assert agreement(stream.sketch, fresh) == 1
        if step == 5:
            stream.save(tmp_path / "state")
            stream = SGSketch.load(tmp_path / "state", fast_device)
    at_once = SGSketch(48, 3, 0.5, decay, device=fast_device)
    at_once.update(pairs_of(arrivals, fast_device))
    assert torch.equal(at_once.graph.edge_weight, stream.graph.edge_weight)
    assert torch.equal(at_once.sketch, stream.sketch)


def test_version_1_files():
    files, edges = Path(__file__).parents[1] / "files", torch.tensor([[0, 1, 2], [1, 2, 3]])
    live = IncrementalSketch.load(files / "v1.incremental")
    assert torch.equal(
        live.sketch, hashgnn.NodeSig(64, use_features=True)(torch.eye(4), edges, edges[1])
    )
    stream = SGSketch(16, decay=0.5)
    stream.update(edges)
    assert torch.equal(SGSketch.load(files / "v1.stream").sketch, stream.sketch)
