"""Layers that sum over all rows, and the float embeddings, in blocks and under updates."""

import random

import pytest
import torch

import hashgnn
from tests.helpers import FLOAT_STACKS, assert_twins, feature_kinds, random_graph


@pytest.mark.parametrize("kind", ["none", "mixed", "measures"])
@pytest.mark.parametrize("name", FLOAT_STACKS)
def test_blocks_give_the_same_rows(fast_device, name, kind, tmp_path):
    model, x, edges = (
        FLOAT_STACKS[name](),
        feature_kinds(60)[kind],
        random_graph(60, 90)[1][:, :130],
    )
    weights = edges[0] % 3 + 0.5 if kind == "mixed" else None
    options = {"num_nodes": 60, "device": fast_device, "scratch": tmp_path}
    z = hashgnn.sketch_in_blocks(model, x, edges, weights, max_memory="30K", **options)
    assert_twins(z, model(x, edges, weights, num_nodes=60), 0.99999)


def test_a_sum_over_all_rows_by_hand():
    z = FLOAT_STACKS["centring"]()(None, torch.tensor([[0, 1, 2], [1, 2, 0]]))
    assert z.tolist() == [[1, 1], [-1, 1], [0, 1]]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("features", [False, True])
def test_fastrp_follows_any_updates(fast_device, features, weighted, tmp_path):
    rng, model = random.Random(0), hashgnn.FastRP(16, strength=-0.5)
    pool = torch.randn(99, 5, generator=torch.Generator().manual_seed(0)).to(fast_device)
    x, edges = pool[:40], {(rng.randrange(40), rng.randrange(40)): 1.0 for _ in range(30)}

    def listed(changed):
        pairs = torch.tensor(list(changed), device=fast_device).view(-1, 2).t()
        return pairs, torch.tensor([*changed.values()], device=fast_device) if weighted else None

    live = hashgnn.IncrementalSketch(model, x if features else None, *listed(edges), num_nodes=40)
    for step in range(12):
        if step % 3 == 0:
            added = {(len(x) - 1, rng.randrange(40)): 0.5, rng.choice(list(edges))[::-1]: 2.0}
            live.add_edges(*listed(added))
            edges |= {edge: edges.get(edge, 0) + weight for edge, weight in added.items()}
        elif step % 3 == 1:
            live.remove_edges(listed({e: edges.pop(e) for e in rng.sample(list(edges), 3)})[0])
        else:
            x = pool[: len(x) + 1]
            live.add_nodes(x[-1:] if features else 1)
        if step == 5:
            live.save(tmp_path / "state")
            live = hashgnn.IncrementalSketch.load(tmp_path / "state", fast_device)
        fresh = model(x if features else None, *listed(edges), num_nodes=len(x))
        assert_twins(live.sketch, fresh, 0.99999)
