"""The same layers as a PyG user would write them: gather along the edges, then scatter.

They use their own random tables, so they sample from the same laws, not the same values.
"""

import math

import torch
from torch import Tensor
from torch_geometric.utils import add_remaining_self_loops, scatter

import hashgnn

_NONE = 2**31 - 1


def _ranks(count: int, dim: int) -> Tensor:
    """Hash values `[count + 1, dim]` whose low 16 bits are the id. The last id is "nothing"."""
    ids = torch.arange(count, dtype=torch.int32)[:, None]
    table = torch.randint(2**15 - 1, (count, dim), dtype=torch.int32) << 16 | ids
    return torch.nn.functional.pad(table, (0, 0, 0, 1), value=_NONE)


def _least(values: Tensor, rows: Tensor, count: int) -> Tensor:
    return scatter(values - _NONE, rows, 0, count, "min") + _NONE  # An empty row scatters to 0.


def _ids(values: Tensor, count: int) -> Tensor:
    return (values & 0xFFFF).clamp(max=count).long()


def _members(z: Tensor) -> tuple[Tensor, Tensor]:
    pairs = (torch.arange(len(z))[:, None] << 16 | z).unique()
    return pairs >> 16, pairs & 0xFFFF


def hashgnn_layers(x: Tensor, edge_index: Tensor, layers: int, pooled: bool = False) -> Tensor:
    (count, width), (rows, ids) = x.shape, x.to_sparse_coo().indices()
    for _ in range(layers):
        f, g, h = (_ranks(width, 200) for _ in range(3))
        sent = _ids(_least(h[ids], rows, count), width)
        if pooled:
            owners, pool = _members(sent)
        messages = _least(g[pool], owners, count) if pooled else g.gather(0, sent)
        heard = _least(messages[edge_index[0]], edge_index[1], count)
        z = _ids(torch.minimum(_least(f[ids], rows, count), heard), width)
        rows, ids = _members(z)
    return z


def nethash_layers(x: Tensor, edge_index: Tensor, layers: int) -> Tensor:
    (count, width), (rows, ids) = x.shape, x.to_sparse_coo().indices()
    decay, z = hashgnn.NetHash.degree_entropy(edge_index), None
    for level in range(layers, -1, -1):
        table = _ranks(width, max(1, round(200 * math.exp(-level * decay))))
        least = _least(table[ids], rows, count)
        if z is not None:
            least = torch.minimum(
                least, _least(table[z].amin(1)[edge_index[0]], edge_index[1], count)
            )
        z = _ids(least, width)
    assert z is not None
    return z


def nodesig_layers(edge_index: Tensor, layers: int) -> Tensor:
    """In blocks of 256 columns, since all 8192 would take gigabytes."""
    (senders, receivers), _ = add_remaining_self_loops(edge_index)
    blocks = []
    for _ in range(8192 // 256):
        w = torch.empty(int(receivers.max()) + 1, 256).cauchy_()
        r = torch.zeros_like(w)
        for _ in range(layers):
            r = scatter((r + w)[senders], receivers, 0, len(w), "mean")
        blocks.append(r > 0)
    return torch.cat(blocks, dim=1)


def nodesketch_layers(edge_index: Tensor, layers: int, alpha: float) -> Tensor:
    """With dense N x N weights, which is the only short way to write it."""
    (senders, receivers), _ = add_remaining_self_loops(edge_index)
    count = int(receivers.max()) + 1
    draws = torch.empty(count, 128).exponential_()
    b = weights = torch.zeros(count, count).index_put_((receivers, senders), torch.tensor(1.0))
    for order in range(layers):
        rows, ids = weights.nonzero(as_tuple=True)
        best = torch.full((count, 128), 2**62)
        for r, t in zip(rows.split(2**16), ids.split(2**16), strict=True):
            ranks = (draws[t] / weights[r, t, None]).view(torch.int32).long() << 32 | t[:, None]
            best.scatter_reduce_(0, r[:, None].expand_as(ranks), ranks, "amin")
        z = best & 0xFFFFFFFF
        if order + 1 < layers:
            counts = torch.zeros(count, count).scatter_add_(1, z, torch.ones(count, 128))
            weights = b + alpha / 128 * torch.sparse.mm(b.to_sparse(), counts)
    return z
