"""`StreamHash`, against exact counts of chunks."""

import itertools
import math
import pickle
from collections import Counter, defaultdict

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import hashgnn
from experiments.quality.odd_graph import closeness, made_up_stream
from hashgnn import InputError, StreamHash
from hashgnn.storage import container


def chunk_counts(edges, edge_type, ends, graph, length):
    shingles = {}
    for (u, v), kind, (first, second), g in zip(
        edges.t().tolist(), edge_type.tolist(), ends.t().tolist(), graph.tolist(), strict=True
    ):
        shingles.setdefault((g, u), [first]).append((kind, second))
        shingles.setdefault((g, v), [second])
    counts = defaultdict(Counter)
    for (g, _), shingle in shingles.items():
        counts[g].update(tuple(shingle[i : i + length]) for i in range(0, len(shingle), length))
    return counts


def fed(stream, events, cuts=()):
    edges, edge_type, ends, graph = events
    for start, stop in itertools.pairwise([0, *sorted(cuts), len(graph)]):
        part = slice(start, stop)
        stream.update(edges[:, part], edge_type[part], graph=graph[part], node_type=ends[:, part])
    return stream


def random_events(seed, count=60, graphs=3):
    rng = torch.Generator().manual_seed(seed)
    edges = torch.randint(6, (2, count), generator=rng)
    kinds, graph = (torch.randint(n, (count,), generator=rng) for n in (2, graphs))
    return edges, kinds, edges % 2, graph


@pytest.mark.parametrize("length", [1, 2, 4])
def test_the_sums_are_one_vector_of_signs_for_each_chunk(length):
    """Then the sums' inner products, over `dim`, estimate those of the exact counts."""
    events, dim = random_events(0), 2**16
    sums, counts = (
        fed(StreamHash(dim, length), events, [7, 30])._sums[:3],
        chunk_counts(*events, length),
    )
    exact = [
        [sum(n * counts[b][c] for c, n in counts[a].items()) for b in range(3)] for a in range(3)
    ]
    assert (sums.double() @ sums.double().t() / dim).round().tolist() == [
        pytest.approx(row, rel=0.03) for row in exact
    ]
    assert (sums % 2 == torch.tensor([[counts[g].total() % 2] for g in range(3)])).all()


def test_equal_bits_follow_the_cosine_of_exact_counts():
    events = made_up_stream(0.5, 0)
    events = [part[..., events[3] < 11] for part in events]
    counts, found = chunk_counts(*events, 4), fed(StreamHash(8192), events).sketch
    for a, b in [(0, 5), (5, 10), (1, 6), (1, 2), (0, 3)]:
        dot = sum(n * counts[b][chunk] for chunk, n in counts[a].items())
        cosine = dot / math.hypot(*counts[a].values()) / math.hypot(*counts[b].values())
        expected = 1 - math.acos(cosine) / math.pi
        assert float(hashgnn.similarity(found[a], found[b])) == pytest.approx(expected, abs=0.025)


def test_an_odd_graph_in_a_made_up_stream_stands_apart():
    found = closeness(0.5, seed=0)
    assert found[0] < found[1:].min() - 0.03


@given(st.integers(0, 999), st.integers(1, 5), st.lists(st.integers(0, 60), max_size=8))
def test_neither_calls_nor_interleaving_matter(seed, length, cuts):
    events = random_events(seed)
    by_graph = [part[..., events[3].argsort(stable=True)] for part in events]
    whole = fed(StreamHash(64, length), by_graph).sketch
    assert torch.equal(fed(StreamHash(64, length), events, cuts).sketch, whole)


def test_every_back_end_gives_the_same_bits(device, monkeypatch):
    events = random_events(1)
    with hashgnn.backend("torch"):
        expected = fed(StreamHash(64), events).sketch
    monkeypatch.setattr("hashgnn.scale.streamhash._SIGNS", 64 * 25)
    found = fed(StreamHash(64), [part.to(device) for part in events]).sketch
    assert torch.equal(found.cpu(), expected)


def test_the_forms_of_the_arguments_agree():
    edges, kinds, ends, graph = random_events(2, graphs=1)
    typed, bare = StreamHash(64), StreamHash(64)
    typed.update(edges.int(), kinds, graph=2, node_type=torch.arange(6) % 2)
    assert torch.equal(typed.sketch[2:], fed(StreamHash(64), (edges, kinds, ends, graph)).sketch)
    assert not typed.sketch[:2].any()
    assert bare.sketch.shape == (0, 8)
    bare.update(edges)
    assert torch.equal(bare.sketch, fed(StreamHash(64), (edges, graph, ends * 0, graph)).sketch)
    assert not torch.equal(
        fed(StreamHash(64, seed=1), (edges, graph, ends * 0, graph)).sketch, bare.sketch
    )


def test_a_stored_stream_goes_on(tmp_path):
    events = random_events(3)
    early, late = ([part[..., span] for part in events] for span in (slice(25), slice(25, None)))
    (stream := fed(StreamHash(64, 3, seed=5), early)).save(tmp_path / "s")
    expected = fed(StreamHash(64, 3, seed=5), events).sketch
    for resumed in (StreamHash.load(tmp_path / "s"), pickle.loads(pickle.dumps(stream))):
        assert torch.equal(fed(resumed, late).sketch, expected)
    with pytest.raises(hashgnn.FileError, match=r"StreamHash\.load"):
        hashgnn.SGSketch.load(tmp_path / "s")
    container.write(tmp_path / "s", "stream of graphs", {"sums": torch.zeros(1, 8).long()}, {})
    with pytest.raises(hashgnn.FileError, match="damaged"):
        StreamHash.load(tmp_path / "s")


EDGE, ONE = torch.tensor([[0], [1]]), torch.tensor([1])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"edge_index": EDGE.t()}, r"edge_index\.t\(\)"),
        ({"edge_index": -EDGE}, "edge_index holds -1"),
        ({"edge_type": ONE.float()}, "edge_type.*integer"),
        ({"edge_type": -ONE}, "edge_type holds -1"),
        ({"graph": ONE.repeat(2)}, r"graph.*shape \[1\]"),
        ({"graph": -ONE}, "graph holds -1"),
        ({"graph": "g"}, "graph is 'g'"),
        ({"graph": 2**31 - 1}, "GiB.*number the graphs from 0"),
        ({"node_type": ONE}, "an entry for each node"),
        ({"node_type": [0, 1]}, "node_type is a list"),
        ({"node_type": EDGE.repeat(1, 2)}, r"node_type.*shape \[1\]"),
        ({"node_type": -EDGE}, "node_type holds -1"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(arguments, words):
    stream = fed(StreamHash(), random_events(0))
    before = stream.sketch, dict(stream._open)
    with pytest.raises(InputError, match=words):
        stream.update(**{"edge_index": EDGE} | arguments)
    assert torch.equal(stream.sketch, before[0])
    assert stream._open == before[1]
