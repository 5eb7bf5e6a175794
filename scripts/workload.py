"""One call of everything that launches a kernel, shared by the GPU checks."""

from collections.abc import Callable

import torch
from torch import Tensor

import hashgnn
from hashgnn import lsh, ops
from hashgnn.core.bits import unpack_bits
from hashgnn.core.sets import Sets
from hashgnn.inputs.features import csr_tensor
from hashgnn.methods.layer import MESSAGE_DTYPES
from hashgnn.methods.registry import GRAPH_METHODS, NODE_METHODS
from hashgnn.search.knn.postings import Postings
from hashgnn.structured import TLSH, Nilsimsa

Call = Callable[[Tensor, Tensor], Tensor]  # From x and edge_index to a result.


# These pass through floats, and may differ from the CPU at one position in a thousand.
_INEXACT = "nodesketch nodesig race icws simhash pstable schash lonesampler1 continuous"


def least_agreement(name: str) -> float:
    return 0.999 if name.startswith(tuple(_INEXACT.split())) else 1


def agreement(a: Tensor, b: Tensor) -> float:
    """The share of positions that are equal, or for floats close."""
    if (a.shape, a.dtype) != (b.shape, b.dtype):
        return 0
    if a.is_floating_point():
        return torch.isclose(a, b, rtol=1e-4, atol=2e-3).double().mean().item()
    a, b = (unpack_bits(z) if z.dtype == torch.uint8 else z for z in (a, b))
    return (a == b).double().mean().item()


def power_law_edges(num_nodes: int, num_edges: int) -> Tensor:
    """Edges `[2, num_edges]`, one way, with a degree exponent of 2.5."""
    rng = torch.Generator().manual_seed(0)
    ranks = torch.rand(2, num_edges, generator=rng, dtype=torch.float64).pow_(3).mul_(num_nodes)
    return torch.randperm(num_nodes, generator=rng)[ranks.long()]


def power_law_graph(num_nodes: int, num_edges: int, width: int = 1000) -> tuple[Tensor, Tensor]:
    """Sparse features, 20 a node, and `power_law_edges` both ways."""
    rng, edges = torch.Generator().manual_seed(1), power_law_edges(num_nodes, num_edges)
    columns = torch.randint(width // 20, (num_nodes, 20), generator=rng)
    columns = (columns + torch.arange(20) * (width // 20)).flatten()
    ptr, values = torch.arange(num_nodes + 1) * 20, torch.ones(len(columns))
    x = csr_tensor(ptr, columns, values, (num_nodes, width))
    return x, torch.cat([edges, edges.flip(0)], dim=1)


def methods(dim: int | None = None) -> dict[str, Call]:
    """Every method, at its default width or at `dim` positions (bytes, for bit sketches)."""
    calls: dict[str, Call] = {}
    for name, cls in NODE_METHODS.items():
        calls[name] = cls() if dim is None else cls(dim * (8 if name == "nodesig" else 1))
    calls["spectralsketch"] = hashgnn.SpectralSketch(dim or 256, 1)
    calls["hopsketch"] = hashgnn.HopSketch(max(2, dim or 256), 2)
    calls["lonesampler1"] = hashgnn.LoNeSampler(dim or 16, p=1)
    for name, cls in GRAPH_METHODS.items():
        calls[name] = cls() if dim is None or name == "schash" else cls(dim)
    return calls


def others(dim: int) -> dict[str, Call]:
    """The basic families, the comparisons, and the reductions that a user's layer may ask for."""
    families = {
        "minhash": lsh.MinHash(dim),
        "race": lsh.WeightedMinHash(dim),
        "icws": lsh.WeightedMinHash(dim, "icws"),
        "simhash": lsh.SimHash(8 * dim),
        "pstable": lsh.PStable(dim, p=1),
        "featurehash": lsh.FeatureHash(dim),
        "bitsampling": lsh.BitSampling(8 * dim),
        "hyperloglog": lsh.HyperLogLog(),
    }

    def on_x(family: torch.nn.Module) -> Call:
        return lambda x, _: family(x)

    def links(family: torch.nn.Module) -> Call:
        return lambda x, edges: hashgnn.link_similarity(family(x), edges[:, :1000])

    def nearest(family: torch.nn.Module) -> Call:
        return lambda x, _: hashgnn.topk(z := family(x), z[:20])[0]

    def indexed(family: torch.nn.Module) -> Call:
        return lambda x, _: hashgnn.LSHIndex(rows=2).add(z := family(x)).query(z[:20])[1]

    def reduction(aggr: str, dtype: torch.dtype) -> Call:
        layer = hashgnn.SketchLayer(aggr)
        return lambda x, edges: layer.aggregate(
            (families["minhash"](x) % 100).to(dtype), hashgnn.Graph(edges, num_nodes=len(x))
        )

    calls = {name: on_x(family) for name, family in families.items()}
    for name in ("minhash", "simhash", "featurehash"):
        calls |= {f"{name} links": links(families[name]), f"{name} topk": nearest(families[name])}
    calls |= {f"{name} index": indexed(families[name]) for name in ("minhash", "simhash")}
    balls = hashgnn.SubgraphSketch(num_perm=dim)
    calls["digests"] = _digests
    calls["inverted index"] = lambda x, _: _shared_ids(families["minhash"](x))
    hops = hashgnn.HopSketch(max(2, dim), 2)
    calls["hopsketch with relations"] = lambda x, edges: hops(x, edges, edge_type=edges.sum(0) % 3)
    calls["shared_sums"] = _shared_sums
    calls["multiply_sets"] = _multiply_sets
    calls["sum of halves"] = lambda x, edges: ops.neighbor_reduce(
        ops.to_half(families["featurehash"](x)), _walk(x, edges), "sum"
    )
    calls["link_features"] = lambda x, edges: balls(x, edges).link_features(edges[:, :1000])
    calls["to_dense"] = lambda x, _: hashgnn.to_dense(families["minhash"](x), 16)
    calls["to_dense of bits"] = lambda x, _: hashgnn.to_dense(families["simhash"](x), dim + 2)
    calls["extend_embedding"] = lambda x, edges: hashgnn.extend_embedding(
        families["featurehash"](x)[: len(x) // 2], edges
    )
    for aggr, dtypes in MESSAGE_DTYPES.items():
        calls |= {f"{aggr} {dtype}": reduction(aggr, dtype) for dtype in dtypes}
    return calls


def _walk(x: Tensor, edges: Tensor) -> Sets:
    return hashgnn.Graph(edges, num_nodes=len(x)).transition


def _multiply_sets(x: Tensor, edges: Tensor) -> Tensor:
    rows = _walk(x, edges)
    found = ops.multiply_sets(rows.between(0, 5), rows, 9, rows.between(0, 5))
    return torch.stack([found.rows().int(), found.ids, found.weights_or_ones().view(torch.int32)])


def _shared_sums(x: Tensor, edges: Tensor) -> Tensor:
    rows, (left, right) = _walk(x, edges), edges[:, :1000]
    return ops.shared_sums(rows, rows, left, right, rows.sizes() + 1.0).t().contiguous()


def _digests(x: Tensor, edges: Tensor) -> Tensor:
    texts = [str(row) for row in edges[:, :60].tolist()]
    return torch.cat([model(texts, edges.device) for model in (Nilsimsa(), TLSH())], dim=1)


def _shared_ids(z: Tensor) -> Tensor:
    rows = torch.arange(5, device=z.device)
    return Postings(z, 3).ladder(rows)[-1].search(rows)
