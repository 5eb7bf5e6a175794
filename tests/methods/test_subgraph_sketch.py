import networkx as nx
import numpy as np
import pytest
import torch

import hashgnn
from hashgnn.methods.subgraph_sketch import swapped_columns
from tests import reference
from tests.helpers import awkward_graph, tensors


def edges_of(graph):
    return torch.tensor(list(graph.to_directed().edges)).t()


def exact_counts(graph, u, v, k):
    """By breadth-first search."""
    near_u, near_v = (nx.single_source_shortest_path_length(graph, end, k) for end in (u, v))
    seen = [(near_u.get(w), near_v.get(w)) for w in graph]
    hops = range(1, k + 1)
    wanted = (
        [(a, b) for a in hops for b in hops] + [(a, None) for a in hops] + [(None, b) for b in hops]
    )
    return [seen.count(distances) for distances in wanted], len(near_u | near_v)


def test_a_hop_sketches_the_ball(device):
    sets, edges = awkward_graph()
    model, (h, edge_index) = hashgnn.SubgraphSketch(3, 9, 4, seed=2), tensors(sets, edges, device)
    balls = [{v} for v in range(len(sets))]
    for layer in model.layers:
        h = layer(h, edge_index)
        balls = [
            ball.union(*(balls[u] for u, w in edges if w == v)) for v, ball in enumerate(balls)
        ]
        assert layer.readout(h).tolist() == [reference.minhash(b, 9, 2, ("balls",)) for b in balls]
        assert torch.equal(h.registers, layer._counter(tensors(balls, [], device)[0]))


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_counts_agree_with_search(fast_device, k):
    graph = nx.newman_watts_strogatz_graph(300, 4, 0.2, seed=0)
    pairs = [(u, (u + gap) % 300) for u in range(0, 300, 30) for gap in (0, 1, 3, 7, 150)]
    expected, union = map(
        np.array, zip(*(exact_counts(graph, u, v, k) for u, v in pairs), strict=True)
    )
    edge_index, index = edges_of(graph).to(fast_device), torch.tensor(pairs, device=fast_device).t()
    for perms, p in [(128, 8), (8192, 14)]:
        found = hashgnn.SubgraphSketch(k, perms, p)(None, edge_index).link_features(index)
        errors = abs(found.cpu().numpy() - expected) / union[:, None]
        sigma = 1 / perms**0.5 + 1.04 / 2 ** (p / 2)  # The MinHash's error and the HyperLogLog's.
        assert errors.max() < 2 * sigma
        assert errors.mean() < sigma / 4


@pytest.mark.parametrize("k", [1, 2, 3, 4])
def test_large_sketches_count_exactly(k):
    graph = nx.lollipop_graph(5, 9)
    pairs = torch.cartesian_prod(torch.arange(14), torch.arange(14))
    found = hashgnn.SubgraphSketch(k, 20_000, 16)(None, edges_of(graph)).link_features(pairs.t())
    assert found.round().tolist() == [exact_counts(graph, u, v, k)[0] for u, v in pairs.tolist()]


@pytest.mark.parametrize("k", [1, 3])
def test_back_ends_agree_and_swapping_ends_swaps_columns(device, k):
    edge_index = edges_of(nx.cycle_graph(9)).to(device)
    pairs = torch.tensor([[0, 0, 0, 0, 3, 8, 2, 5, 7], [0, 1, 2, 4, 8, 7, 6, 1, 2]], device=device)
    model = hashgnn.SubgraphSketch(k, 70, 5)
    sketches = model(None, edge_index)
    found = sketches.link_features(pairs)
    with hashgnn.backend("torch"):
        assert torch.equal(found, model(None, edge_index).link_features(pairs))
        assert torch.equal(found[:, swapped_columns(k)], sketches.link_features(pairs.flip(0)))
    assert sketches.link_features(pairs[:, :0]).shape == (0, k * (k + 2))


def test_layer_outputs_and_bad_pairs():
    edge_index = edges_of(nx.path_graph(6))
    outputs = hashgnn.SubgraphSketch(3).layer_outputs(None, edge_index)
    assert outputs[2].sizes[0].round().tolist() == [1, 2, 3, 4]
    alone = hashgnn.SubgraphSketch(1)(None, edge_index)
    assert torch.equal(outputs[0].link_features(edge_index), alone.link_features(edge_index))
    with pytest.raises(hashgnn.InputError, match="holds 6"):
        alone.link_features(edge_index + 1)
