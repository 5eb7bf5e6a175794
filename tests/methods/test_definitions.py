"""Each node method equals its plain statement, on every back end."""

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import hashgnn
from hashgnn.methods.registry import HASH_METHODS
from tests import reference
from tests.helpers import agreement, assert_rate, awkward_graph, tensors

CASES = [
    ("hashgnn", 13, 3, {}),
    ("hashgnn", 9, 2, {"neighbor_weight": 0.3}),
    ("hashgnn", 9, 2, {"neighbor_weight": 4.0}),
    ("hashgnn", 9, 2, {"neighbor_weight": 0.0}),
    ("mpsketch", 13, 2, {}),
    ("nethash", 41, 2, {}),
    ("nethash", 13, 3, {"decay": 0.4}),
    ("nethash", 13, 1, {"decay": 0.0}),
    ("nodesketch", 13, 1, {}),
    ("nodesketch", 13, 3, {"alpha": 0.01}),
    ("nodesketch", 13, 3, {"alpha": 2.0}),
    ("nodesketch", 13, 2, {"alpha": 0.0}),
    ("nodesig", 72, 3, {}),
    ("nodesig", 72, 3, {"alpha": 0.3, "distribution": "gaussian"}),
    ("nodesig", 72, 2, {"alpha": 2.5, "use_features": True}),
    ("lonesampler", 13, 2, {}),
    ("lonesampler", 5, 2, {"p": 1}),
    ("lonesampler", 5, 1, {"p": 2, "summary_size": 1}),
]


def assert_matches(name, z, expected):
    assert agreement(z, expected) >= (0.999 if name.startswith("node") else 1)


@pytest.mark.parametrize(("name", "dim", "depth", "options"), CASES)
def test_method_equals_its_definition(device, name, dim, depth, options):
    sets, edges = awkward_graph()
    z = HASH_METHODS[name](dim, depth, **options, seed=7)(*tensors(sets, edges, device))
    assert z.dtype == (torch.uint8 if name == "nodesig" else torch.int32)
    assert z.device.type == device.type
    assert_matches(name, z, getattr(reference, name)(sets, edges, dim, depth, 7, **options))


@pytest.mark.parametrize(("name", "options"), [("nodesketch", {"alpha": 0.7}), ("nodesig", {})])
def test_weights_add_up_and_zero_is_no_edge(device, name, options):
    sets, edges = awkward_graph(1)
    weights = [(i * 7 % 11) / 4 for i in range(len(edges))]
    model = HASH_METHODS[name](40, 2, **options)
    z = model(*tensors(sets, edges, device), torch.tensor(weights, device=device))
    assert_matches(
        name, z, getattr(reference, name)(sets, edges, 40, 2, 0, weights=weights, **options)
    )


def test_edge_types_have_their_own_message_hash(device):
    sets, edges = awkward_graph(2)
    types = [(0, 1, 5)[i % 3] for i in range(len(edges))]
    x, edge_index = tensors(sets, edges, device)
    z = hashgnn.HashGNN(9, 2)(x, edge_index, edge_type=torch.tensor(types, device=device))
    assert z.tolist() == reference.hashgnn(sets, edges, 9, 2, 0, types=types)
    assert z.tolist() != reference.hashgnn(sets, edges, 9, 2, 0)


@pytest.mark.parametrize("name", HASH_METHODS)
@given(data=st.data())
def test_any_small_graph(fast_device, name, data):
    n = data.draw(st.integers(1, 7))
    node = st.integers(0, n - 1)
    edges = data.draw(st.lists(st.tuples(node, node), max_size=15))
    sets = data.draw(st.lists(st.sets(st.integers(0, 29), max_size=12), min_size=n, max_size=n))
    dim = data.draw(st.sampled_from([8, 40] if name == "nodesig" else [1, 7, 43]))
    depth, seed = data.draw(st.integers(1, 2)), data.draw(st.integers(-5, 2**63 - 1))
    z = HASH_METHODS[name](dim, depth, seed=seed)(*tensors(sets, edges, fast_device))
    assert_matches(name, z, getattr(reference, name)(sets, edges, dim, depth, seed))


def test_nodesketch_on_a_sparse_graph_with_many_ids(fast_device):
    """Few ids are heard here, so the CPU kernel visits them and does not scan its counters."""
    n = 400
    edges = [(v, (v * 7 + 1) % n) for v in range(n)] + [(v, (v + 1) % n) for v in range(n)]
    z = hashgnn.NodeSketch(6, 3, 1.5)(*tensors([set()] * n, edges, fast_device))
    assert_matches("nodesketch", z, reference.nodesketch([set()] * n, edges, 6, 3, 0, 1.5))


# The laws, on two nodes 0 and 1 that hear the nodes 2 and 3, and 3 and 4.
FORK = torch.tensor([[2, 3, 3, 4], [0, 0, 1, 1]])
TRIALS = 40_000


def fork_similarity(model):
    z = model(None, FORK)
    return hashgnn.similarity(z[0], z[1])


def test_hashgnn_law():
    """With one attribute a node, both must prefer node 3: its hash beats four independent ones."""
    assert_rate(fork_similarity(hashgnn.HashGNN(TRIALS, 1)), 1 / 5, TRIALS)


def test_neighbor_weight_law():
    """For uniform hashes, P(g < s f) is s / 2 when s <= 1."""
    z = hashgnn.HashGNN(TRIALS, 1, 0.5)(None, torch.tensor([[1], [0]]))
    assert_rate((z[0] == 1).float().mean(), 0.25, TRIALS)


@pytest.mark.parametrize("method", [hashgnn.MPSketch, hashgnn.NetHash, hashgnn.NodeSketch])
def test_one_layer_estimates_the_jaccard_of_neighborhoods(method):
    assert_rate(fork_similarity(method(TRIALS, 1)), 1 / 5, TRIALS)


def test_nodesig_law():
    """The walk vectors (1, 1, 1, 0, 0) and (0, 0, 1, 1, 1) have cosine 1/3."""
    expected = 1 - torch.tensor(1 / 3).acos().item() / torch.pi
    assert_rate(
        fork_similarity(hashgnn.NodeSig(TRIALS, 1, distribution="gaussian")), expected, TRIALS
    )


def test_lone_samples_uniformly_within_reach():
    z = hashgnn.LoNeSampler(TRIALS, 2)(None, torch.tensor([[1, 2, 3, 4], [0, 1, 1, 3]]))
    counts = torch.bincount(z[0], minlength=5)
    assert counts[4] == 0
    for count in counts[:4]:
        assert_rate(count / TRIALS, 1 / 4, TRIALS)


@pytest.mark.parametrize("p", [1, 2])
def test_lone_favours_heavy_attributes(p):
    """The attributes weigh 1 and 2 + 1. For uniform r, P(1 / r0 > c / r1) = 1 / 2c."""
    x = torch.tensor([[1.0, 2, 0], [0, 1, 0]])
    z = hashgnn.LoNeSampler(TRIALS, 1, p)(x, torch.tensor([[1], [0]]))
    assert_rate((z[0] == 0).float().mean(), 1 / (2 * 3**p), TRIALS)
