import importlib

import numpy as np
import pytest
import torch

import hashgnn

KINDS = [("ids", 1), ("ids", 70), ("bits", 3), ("bits", 12), ("bits", 72), ("counts", 70)]
each_kind = pytest.mark.parametrize(("kind", "width"), KINDS)


def sketch(kind, rows, width, seed):
    rng = np.random.default_rng(seed)
    if kind == "bits":
        return torch.tensor(rng.integers(256, size=(rows, width), dtype=np.uint8))
    z = torch.tensor(rng.integers(-1, 3, size=(rows, width), dtype=np.int32))
    z[0] = -1 if kind == "ids" else 0
    return z if kind == "ids" else z.float()


def plain(a, b):
    a, b = a.numpy(), b.numpy()
    if a.dtype == np.uint8:
        return (np.unpackbits(a, axis=1)[:, None] == np.unpackbits(b, axis=1)).mean(2)
    if a.dtype == np.int32:
        return ((a[:, None] == b) & (b != -1)).mean(2)
    norms = np.outer(np.linalg.norm(a, axis=1), np.linalg.norm(b, axis=1))
    return a @ b.T / np.where(norms, norms, 1)


def close(scores, expected):
    assert scores.dtype == torch.float32
    np.testing.assert_allclose(scores.cpu(), expected, atol=1e-6)


def test_literal_values(device):
    ids = torch.tensor([[1, 2, -1, -1], [1, 3, -1, 4]], dtype=torch.int32, device=device)
    assert hashgnn.pairwise_similarity(ids).tolist() == [[0.5, 0.25], [0.25, 0.75]]
    bits = torch.tensor([[0b11110000], [0b11000000]], dtype=torch.uint8, device=device)
    assert hashgnn.similarity(bits[0], bits[1]).tolist() == 0.75


@each_kind
def test_all_forms_follow_the_plain_rule(device, kind, width):
    a, b = sketch(kind, 11, width, 0), sketch(kind, 67, width, 1)
    expected, own = plain(a, b), plain(b, b)
    a, b = a.to(device), b.to(device)
    close(hashgnn.pairwise_similarity(a, b), expected)
    close(hashgnn.similarity(a, b[:11]), expected.diagonal())
    close(hashgnn.similarity(a[3:4], b), expected[3])
    pairs = torch.tensor([[0, 5, 66, 5, 0], [0, 9, 1, 5, 3]], device=device)
    close(hashgnn.link_similarity(b, pairs), own[tuple(pairs.cpu())])
    assert hashgnn.link_similarity(b, pairs[:, :0]).shape == (0,)
    assert hashgnn.pairwise_similarity(a[:0], b).shape == (0, 67)


@each_kind
def test_strided_and_unaligned_sketches(device, kind, width):
    wide = sketch(kind, 9, 2 * width + 1, 2)
    for view in (lambda z: z[::2, 1::2], lambda z: z.flatten()[1 : 1 + 4 * width].view(4, width)):
        expected = plain(view(wide), view(wide))
        z = view(wide.to(device))
        close(hashgnn.pairwise_similarity(z), expected)
        close(hashgnn.similarity(z, z.flip(0)), expected[:, ::-1].diagonal())


@each_kind
@pytest.mark.parametrize("k", [1, 7, 500])
def test_topk_is_exact_and_breaks_ties_by_row(fast_device, kind, width, k, monkeypatch):
    module = importlib.import_module("hashgnn.search.exact")
    monkeypatch.setattr(module, "QUERY_BLOCK", 4)
    monkeypatch.setattr(module, "SCORE_BLOCK", {"other": 100})
    z, queries = sketch(kind, 90, width, 3), sketch(kind, 9, width, 4)
    expected = plain(queries, z)
    scores, index = hashgnn.topk(z.to(fast_device), queries.to(fast_device), k=k)
    close(scores, -np.sort(-expected)[:, :k])
    close(scores, np.take_along_axis(expected, index.cpu().numpy(), 1))
    if kind != "counts":
        assert index.tolist() == np.argsort(-expected, kind="stable")[:, :k].tolist()


def test_topk_defaults_to_searching_itself(device):
    z = sketch("bits", 12, 8, 0).to(device)
    scores, index = hashgnn.topk(z)
    assert index.shape == (12, 10)
    assert index[:, 0].tolist() == list(range(12))
    assert (scores[:, 0] == 1).all()
    assert hashgnn.topk(z[:0], z)[1].shape == (12, 0)


def test_cosine_ignores_autocast():
    z = sketch("counts", 9, 70, 0)
    with torch.autocast("cpu", torch.bfloat16):
        close(hashgnn.pairwise_similarity(z), plain(z, z))


def test_explain():
    z = torch.tensor([[0, 2, 2, -1, 1, 9, 0, 2], [0, 2, 2, -1, 0, 9, 1, 2]], dtype=torch.int32)
    assert hashgnn.explain(z, 0, 1) == [(2, 3 / 8), (0, 1 / 8), (9, 1 / 8)]
    for names in (["a", "b", "c"], {0: "a", 2: "c"}):
        assert [name for name, _ in hashgnn.explain(z, 0, 1, names)] == ["c", "a", 9]
    assert sum(part for _, part in hashgnn.explain(z, 0, 1)) == hashgnn.similarity(z[0], z[1])
    with pytest.raises(hashgnn.InputError, match="packed bits"):
        hashgnn.explain(z.byte(), 0, 1)
    with pytest.raises(hashgnn.InputError, match="v is 2"):
        hashgnn.explain(z, 0, 2)
