"""Each method of `hashgnn.structured` against a plain statement of it."""

import itertools
import math
import random
from collections import Counter

import numpy as np
import pytest
import torch

import hashgnn
from hashgnn import structured
from hashgnn.core.hashing import stable_id
from hashgnn.structured import histograms
from tests import reference
from tests.helpers import agreement, assert_rate

TREES = [[[["a", "b"], ["c"]], [[], ["a", 7, "東京"]]], [], [[[]]], [[{"b", "c"}]]]


def plain_tree(tree, level, recursive):
    def minhash(items):
        return reference.minhash(set(items) - {-1}, 3, 5, ("trees", level))

    if level == 0:
        return minhash(stable_id(str(token)) for token in tree)
    children = [plain_tree(child, level - 1, recursive) for child in tree]
    if not recursive:
        return minhash(value for child in children for value in child)
    return [value for k in range(3**level) for value in minhash(child[k] for child in children)]


@pytest.mark.parametrize("cls", [structured.TwoMinHash, structured.RecursiveMinHash])
def test_trees(device, cls):
    z = cls(3, 3, seed=5)(TREES, device)
    assert z.tolist() == [plain_tree(tree, 2, cls is structured.RecursiveMinHash) for tree in TREES]
    assert cls(3, 3)([], device).shape == (0, z.size(1))


def test_recursive_minhash_law():
    """Trees of one set each agree as the sets do, and regrouping the same tokens is noticed."""
    trees = [[[1, 2, 3]], [[2, 3, 4]], [[1], [2], [3]]]
    z = torch.cat([structured.RecursiveMinHash(1, seed=seed)(trees) for seed in range(2000)], dim=1)
    assert_rate(hashgnn.similarity(z[0], z[1]), 1 / 2, 2000)
    assert_rate(hashgnn.similarity(z[0], z[2]), 1 / 3, 2000)


def test_split_text():
    text = "Straße, ＡＢ! It's 3.5 now.\n\n東京。 हिन्दी\n   Indented"
    assert structured.split_text(text) == [
        [["strasse", "ab"], ["it", "s", "3", "5", "now"]],
        [["東", "京"], ["हिन्दी"]],
        [["indented"]],
    ]
    assert structured.split_text(text, 1) == [w for s in structured.split_text(text, 2) for w in s]
    assert structured.split_text(" ?! ") == []


@pytest.mark.parametrize(
    ("decay", "classes", "width"), [(0, None, 512), (0.2, None, 5), (0.1, 3, 2), (0, 3, 512)]
)
def test_histosketch_equals_one_arrival_at_a_time(fast_device, decay, classes, width, monkeypatch):
    monkeypatch.setattr(histograms, "_CHUNK", 37)
    rng = random.Random(0)
    stream = [
        (rng.randrange(3), t := rng.randrange(20), rng.choice([t % 3, t % 3, 0, -1]))
        for _ in range(200)
    ]
    model = structured.HistoSketch(4, 24, decay, classes, table_width=width, seed=5).to(fast_device)
    for part in (stream[:1], stream[1:90], [], stream[90:]):
        rows, elements, labels = (
            torch.tensor(part, dtype=torch.int64, device=fast_device).view(-1, 3).t()
        )
        model.update(rows, elements, labels if classes else None)

    tables, votes = np.zeros((4, 4, width)), np.zeros((4, 16 * width, 3))
    minima, winners = np.full((4, 24), np.inf), np.full((4, 24), -1)
    for row, t, label in stream:
        words = np.array([reference.word(5, ("histograms", "table"), i, t) >> 1 for i in range(4)])
        tables[row] *= math.exp(-decay)
        minima[row] *= math.exp(decay)
        tables[row, range(4), words % width] += 1
        weight = tables[row, range(4), words % width].min()
        if classes:
            votes[range(4), words % (16 * width), label] += label >= 0
            seen = votes[range(4), words % (16 * width)].min(0)
            weight *= 1 + sum(
                n / seen.sum() * math.log(n / seen.sum()) for n in seen if n
            ) / math.log(3)
        for k in range(24 if weight > 1e-9 else 0):
            score = reference.exponential(reference.word(5, ("histograms",), k, t)) / weight
            if score < minima[row, k]:
                minima[row, k], winners[row, k] = score, t
    assert agreement(model.sketch, winners) == 1


def test_histosketch_samples_by_decayed_weight_and_resumes():
    model = structured.HistoSketch(1, 20_000, math.log(2))
    model.update(torch.zeros(3).long(), ["old", "old", "new"])
    assert_rate((model.sketch == stable_id("new")).float().mean(), 1 / 1.75, 20_000)
    resumed = structured.HistoSketch(1, 20_000, math.log(2), seed=9)
    resumed.load_state_dict(model.state_dict())
    for each in (model, resumed):
        each.update(torch.zeros(1).long(), ["old"])
    assert torch.equal(model.sketch, resumed.sketch)


@pytest.mark.parametrize(("t1", "hashes"), [(None, 12), (6, 16)])
def test_gallager(t1, hashes):
    model, rng = structured.GallagerLSH(12, 3, 2 if t1 else 3, 2**22, t1=t1), random.Random(0)
    positions = model.positions.tolist()
    assert len(positions) == hashes
    assert len(set(Counter(itertools.chain(*positions)).values())) == 1
    assert t1 or all(
        sorted(itertools.chain(*positions[i : i + 4])) == list(range(12)) for i in (0, 4, 8)
    )
    texts = ["".join(rng.choices("ACGTacgtN", k=n)) for n in (40, 0, 11, 25)]
    counts = [
        Counter(
            (h, letters)
            for start in range(len(text) - 11)
            for h, places in enumerate(positions)
            if "N" not in (letters := "".join(text[start + p] for p in places).upper())
        )
        for text in texts
    ]
    z = model(texts)
    assert (z @ z.t()).tolist() == [[sum(a[f] * b[f] for f in a) for b in counts] for a in counts]


def test_gallager_law():
    """Two substitutions in 12 letters miss a random 3 of them with chance C(10, 3) / C(12, 3)."""
    shares = [
        hashgnn.similarity(
            *structured.GallagerLSH(12, 3, 50, seed=seed)(["A" * 12, "AACAAAAGAAAA"])
        )
        for seed in range(20)
    ]
    assert_rate(np.mean(shares), 120 / 220, 4000)


@pytest.mark.parametrize("share", [1, 0.1])
def test_stratified_lsh(share):
    series = torch.randn(70, 9, generator=torch.Generator().manual_seed(0))
    base, queries = series[:60], series[60:]
    model = structured.StratifiedLSH(3, 4, 2, 2, share, seed=5).fit(base)
    draws = [
        [reference.uniform(reference.word(5, ("series",), k, t)) for k in range(12)] for t in (0, 1)
    ]
    outer = (
        series[:, [int(u * 9) for u in draws[0]]]
        >= base.min() + torch.tensor(draws[1]) * (base.max() - base.min())
    ).view(70, 3, 4)
    inner = np.unpackbits(
        hashgnn.lsh.SimHash(16, seed=5, salt="series")(series - base.mean(0)).numpy(), axis=1
    )[:, :12].reshape(70, 3, 2, 2)
    expected = set()
    for q, table in itertools.product(range(10), range(3)):
        bucket = [i for i in range(60) if torch.equal(outer[i, table], outer[60 + q, table])]
        close = [i for i in bucket if (inner[i, table] == inner[60 + q, table]).all(1).any()]
        expected |= {(q, i) for i in (close if len(bucket) > share * 60 else bucket)}
    assert set(map(tuple, model.candidates(queries).t().tolist())) == expected
    gaps = torch.full((10, 60), torch.inf)
    for q, i in expected:
        gaps[q, i] = (queries[q] - base[i]).abs().sum()
    distances, index = model.query(queries, 20)
    torch.testing.assert_close(distances, gaps.sort().values[:, :20])
    assert torch.equal(index, gaps.argsort()[:, :20].masked_fill(distances.isinf(), -1))


def test_mrts_equals_walking_the_track_in_small_steps():
    model = structured.MRTS((0, 0, 10, 10), (3, 1), 16, seed=1)
    tracks = [[(0, 0), (9, 8), (9, 8), (1, 9), (8, 1)], [], [(5, 5)]]
    centres, radii = model.disks()
    for track, ordered, bits in zip(tracks, model.ordered(tracks), model(tracks), strict=True):
        steps = [np.linspace(a, b, 20_000) for a, b in itertools.pairwise(track)] or [
            np.reshape(track, (-1, 2))
        ]
        inside = (
            np.linalg.norm(np.concatenate(steps)[:, None] - centres.numpy(), axis=2)
            <= radii.numpy()
        )
        assert (
            ordered.tolist()
            == np.argwhere(np.diff(inside.astype(int), axis=0, prepend=0) == 1)[:, 1].tolist()
        )
        assert bits.tolist() == np.packbits(inside.any(0)).tolist()
    kitten, sitting = (torch.tensor(list(word)) for word in (b"kitten", b"sitting"))
    assert [model.edit_distance(kitten, other) for other in (sitting, kitten, kitten[:0])] == [
        3,
        0,
        6,
    ]


def test_mrts_law_and_search():
    """A point lies in a disk with the chance of the disk's area over that of the padded bounds."""
    assert_rate(
        np.unpackbits(structured.MRTS((0, 0, 4, 4), (1,), 20_000)([[(0, 3)]]).numpy()).mean(),
        math.pi / 36,
        20_000,
    )
    model = structured.MRTS((0, 0, 1, 1), (0.3, 0.1), 32)
    z = model(torch.rand(40, 3, 2, generator=torch.Generator().manual_seed(0)))
    bits = np.unpackbits(z.numpy(), axis=1)
    coarse, whole = ((bits[:5, None, :n] != bits[:, :n]).sum(2) for n in (32, 64))
    for keep in (1, 0.25):
        pruned = np.argsort(np.argsort(coarse, kind="stable"), kind="stable") >= 40 * keep
        expected = np.argsort(whole + 999 * pruned, kind="stable")[:, :4]
        distances, index = model.search(z, z[:5], 4, keep)
        assert (index.tolist(), distances.tolist()) == (
            expected.tolist(),
            np.take_along_axis(whole, expected, 1).tolist(),
        )


def test_dlsh_finds_sources_and_shares():
    rng = random.Random(0)
    corpus = [[f"w{rng.randrange(400)}" for _ in range(rng.randrange(60, 120))] for _ in range(60)]
    corpus += [[], corpus[7], ["short"]]
    model = structured.DLSH(num_mixtures=4).fit(" ".join(words) for words in corpus)
    frozen = model.settings
    spliced = corpus[7][10:60] + ["ünknown"] * 20 + corpus[31][:30]
    assert model.sources(" ".join(spliced).upper()) == [(7, 0.5), (31, 0.3)]
    assert model.sources("") == model.sources("nothing like it at all in any of them") == []
    assert model.settings == frozen


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: structured.RecursiveMinHash(100, 3), "1,000,000.*lower dim or depth"),
        (lambda: structured.TwoMinHash()([["a", "b"]]), "'a' is no list"),
        (lambda: structured.TwoMinHash()([[[["a"]]]]), "is no token"),
        (lambda: structured.HistoSketch(2).update(torch.tensor([2]), ["a"]), "holds 2"),
        (lambda: structured.GallagerLSH(10, 4), "must divide"),
        (lambda: structured.GallagerLSH()([">header"]), "holds '>'"),
        (lambda: structured.GallagerLSH()("ACGT"), "one string"),
        (lambda: structured.StratifiedLSH().fit([[1.0], [1.0, 2.0]]), "one length"),
        (lambda: structured.StratifiedLSH().fit(torch.tensor([[math.nan]])), "holds nan"),
        (
            lambda: structured.MRTS((0, 0, 1, 1), (1,))([[(0, 0)], [(0, math.nan)]]),
            "Track 1 holds nan",
        ),
        (lambda: structured.MRTS((0, 0, 1, 1), (1, 2)), "largest first"),
        (lambda: structured.DLSH().fit(["", "a"]), "No document"),
        (lambda: structured.DLSH().sources("a"), "call fit"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(hashgnn.InputError, match=message):
        call()
