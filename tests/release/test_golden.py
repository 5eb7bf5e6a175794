"""Stored sketches must stay comparable with new ones, so these values never change."""

import zlib

import pytest
import torch

import hashgnn
from hashgnn import lsh, structured
from hashgnn.core.hashing import stable_id
from hashgnn.methods.registry import MODELS, VECTOR_METHODS

NODES = torch.arange(24)
EDGES = torch.stack(
    [NODES.repeat(3), torch.cat([(NODES + 1) % 24, (NODES + 2) % 24, NODES**2 % 7])]
)
EDGES = torch.cat([EDGES, EDGES.flip(0)], dim=1)
X = ((NODES[:, None] * torch.arange(1, 21) + NODES[:, None] // 5) % 7 == 1).float()


def on_graph(model):
    return lambda x, edges: model(x, edges)


def on_x(family):
    return lambda x, edges: family(x)


def streamed(x, edges):
    model = structured.HistoSketch(24, 16, 0.1).to(x.device)
    model.update(*edges)
    return model.sketch


def streamed_graphs(x, edges):
    stream = hashgnn.StreamHash()
    stream.update(edges, edges[1] % 3, graph=edges[0] % 2, node_type=NODES.to(x.device) % 4)
    return stream.sketch


CALLS = {
    name: on_x(cls()) if cls.__name__ in lsh.__all__ else on_graph(cls())
    for name, cls in MODELS.items()
    if name not in ("banding", *VECTOR_METHODS)
} | {
    "banding": lambda x, edges: lsh.Banding(4, 3)(lsh.MinHash()(x)),
    "icws": on_x(lsh.WeightedMinHash(scheme="icws")),
    "binarize": lambda x, edges: hashgnn.binarize(x - 0.5, 64),
    "typed": lambda x, edges: hashgnn.HashGNN(seed=-7)(x, edges, edge_type=edges[0] % 3),
    "lone2": on_graph(hashgnn.LoNeSampler(p=2)),
    "nested": on_graph(hashgnn.NSH(64, nested=True)),
    "kath-minhash": on_graph(hashgnn.KATH(select="minhash")),
    "counts": lambda x, edges: (
        hashgnn.SubgraphSketch()(x, edges).link_features(edges).mul(10).int()
    ),
    "dense": lambda x, edges: hashgnn.to_dense(lsh.MinHash(16)(x), 8),
    "trees": lambda x, edges: structured.RecursiveMinHash()([[["a", "b"], [3]]], x.device),
    "gallager": lambda x, edges: structured.GallagerLSH()(["ACGTTGCA" * 5], x.device),
    "tracks": lambda x, edges: structured.MRTS((0, 0, 24, 24), (5, 2))([edges.t()[:9]]),
    "histograms": streamed,
    "streamhash": streamed_graphs,
    # With 16 columns a row's mean is exact in binary, so tied units stay tied on every back end.
    "flyhash": lambda x, edges: lsh.FlyHash()(x[:, :16]),
}
GOLDEN = {
    "hashgnn": 0xFFBE147A,
    "mpsketch": 0xA47E6C06,
    "nethash": 0x8084CE2C,
    "nodesketch": 0x730EAC06,
    "nodesig": 0x4393D0A4,
    "lonesampler": 0x1354CF60,
    "nsh": 0x6DA78E3B,
    "kath": 0xB64661E6,
    "schash": 0x51A510B4,
    "bitsampling": 0xD2D5D814,
    "featurehash": 0xEF2EA6F3,
    "hyperloglog": 0x7DC61881,
    "minhash": 0xD4E88C58,
    "pstable": 0x7F7985B6,
    "simhash": 0x75ADFCFF,
    "weightedminhash": 0xF5977471,
    "banding": 0x969CEBE0,
    "icws": 0x3372517F,
    "binarize": 0xA946080C,
    "typed": 0xD510890E,
    "lone2": 0x8330BB30,
    "nested": 0x3D37F4CB,
    "kath-minhash": 0x457A1C03,
    "counts": 0x0D8E4DA3,
    "dense": 0xD4AF4FE2,
    "trees": 0xECDFE3FA,
    "gallager": 0x81CA78D2,
    "tracks": 0xB8E88836,
    "histograms": 0x13C351D9,
    "flyhash": 0x2D706B1B,
    "streamhash": 0x07E03B6B,
}


def digest(z):
    return zlib.crc32(z.cpu().contiguous().numpy().tobytes())


@pytest.mark.parametrize("name", CALLS)
def test_golden_values(fast_device, name):
    assert digest(CALLS[name](X.to(fast_device), EDGES.to(fast_device))) == GOLDEN[name]


# Float rows differ in their last bits between machines, so these are some entries of each.
GOLDEN_FLOATS = {
    ("spectralsketch", True): [0.0537, 0.2375, 0.0714, 0.0798, 0.0439],
    ("spectralsketch", False): [-0.053, -0.0608, -0.0095, 0.0121, 0.069],
    ("hopsketch", True): [0.0044, -0.0821, -0.0256, 0.0372, 0.8266],
    ("hopsketch", False): [0.0544, -0.098, -0.0519, -0.0303, 0.7473],
    ("fastrp", True): [-0.1008, 0.0468, 0.0074, -0.0435, 0.0171],
    ("fastrp", False): [-0.0351, 0.0132, 0.0353, 0.0296, -0.0736],
}


@pytest.mark.parametrize(("name", "features"), GOLDEN_FLOATS)
def test_golden_floats(fast_device, name, features):
    z = VECTOR_METHODS[name]()(X.to(fast_device) if features else None, EDGES.to(fast_device))
    found = z[[0, 5, 11, 17, 23], [0, 9, 70, 200, 255]].tolist()
    assert found == pytest.approx(GOLDEN_FLOATS[name, features], abs=3e-4)


def test_names_keep_their_ids():
    assert [stable_id(name) for name in ("7", "007", "caf\xe9", "cafe\u0301")] == [
        7,
        1545395372,
        1801617814,
        1801617814,
    ]
