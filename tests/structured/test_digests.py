"""The digests are interchange formats, so other programs' output is their definition."""

import itertools
import random

import pytest
import torch

import hashgnn
from hashgnn import ops
from hashgnn.structured import TLSH, Nilsimsa
from hashgnn.structured.tlsh import _length_code

nilsimsa, tlsh = pytest.importorskip("nilsimsa"), pytest.importorskip("tlsh")
pytestmark = pytest.mark.filterwarnings("ignore:.*have no digest")


def strings(sizes):
    rng = random.Random(0)
    found = [rng.randbytes(size) for size in sizes]
    found += [bytes(rng.choices(b"abcde"[:letters], k=90)) for letters in range(1, 6)]
    return [*found, found[-6][:-9] + b"a small change"]


def assert_equal_to_the_packages(texts, device="cpu", compared=40):
    theirs = [nilsimsa.Nilsimsa(text).hexdigest() for text in texts]
    z = Nilsimsa()(texts, device)
    assert Nilsimsa().to_text(z) == theirs
    expected = [
        [nilsimsa.compare_digests(a, b) for b in theirs[-compared:]] for a in theirs[-compared:]
    ]
    assert (128 - Nilsimsa().distance(z[-compared:, None], z[-compared:])).tolist() == expected

    theirs, z = [tlsh.hash(text) for text in texts], TLSH()(texts, device)
    assert TLSH().to_text(z) == theirs
    valid, z = (
        [text for text in theirs if text != "TNULL"][-compared:],
        z[TLSH().valid(z)][-compared:],
    )
    assert TLSH().distance(z[:, None], z).tolist() == [
        [tlsh.diff(a, b) for b in valid] for a in valid
    ]


def test_random_bytes_on_every_back_end(device):
    assert_equal_to_the_packages(strings([0, 1, 3, 4, 5, 49, 50, 0, 130]), device)


def test_many_lengths_in_several_batches(fast_device, monkeypatch):
    monkeypatch.setattr("hashgnn.structured.digest._BYTES", 50_000)
    sizes = [*range(40, 140), 656, 657, 3199, 3200, *(int(1.3**n) for n in range(20, 36))]
    assert_equal_to_the_packages(strings(sizes), fast_device)


def test_reuters(data):
    articles = (data / "text/reut2-000.sgm").read_bytes().split(b"<BODY>")[1:400]
    assert_equal_to_the_packages([part.split(b"</BODY>")[0] for part in articles], compared=100)


@pytest.mark.slow
def test_the_length_code_steps_where_theirs_does():
    text = random.Random(0).randbytes(500_000)
    steps = [n for n in range(51, len(text)) if _length_code(n) != _length_code(n - 1)]
    for size in itertools.chain(*((n - 1, n) for n in steps)):
        assert int(tlsh.hash(text[:size])[5:3:-1], 16) == _length_code(size), size


def test_the_primitives_follow_their_definitions(device):
    rng, texts = torch.Generator().manual_seed(0), strings([0, 2, 3, 70])[:4]
    first, second = torch.randint(256, (2, 2, 256, 256), generator=rng).byte()
    lags = [[1, 0, 2, 2], [3, 3, 0, 5]]
    counts, chains = torch.zeros(4, 256, dtype=torch.int64), [0] * 4
    for (row, s), (g, (a, b, c, begin)) in itertools.product(enumerate(texts), enumerate(lags)):
        for i in range(begin, len(s)):
            pair = int(first[g, s[i - a], s[i - b]])
            counts[row, int(second[g, pair, s[i - c]])] += 1
            chains[row] = chains[row] if g else int(second[0, pair, chains[row]])
    hashes = ops.Trigrams(*(t.to(device) for t in (first, second, torch.tensor(lags))))
    letters = torch.tensor([*b"".join(texts)], dtype=torch.uint8, device=device)
    given = letters, torch.tensor([0, 0, 2, 5, 75], device=device), hashes
    assert ops.count_trigrams(*given).tolist() == counts.tolist()
    assert ops.chain_trigrams(*given).tolist() == chains


@pytest.mark.parametrize("model", [Nilsimsa(), TLSH()], ids=repr)
def test_distance_grows_with_the_edits_and_text_round_trips(model):
    text = random.Random(0).randbytes(4000)
    z = model([text[cut:] + random.Random(1).randbytes(cut) for cut in (0, 40, 400, 4000)] + [b""])
    assert (model.distance(z[0], z[:4]).diff() > 0).all()
    assert model.distance(z[0], z[0]).tolist() == 0
    assert torch.equal(model.from_text(t.swapcase() for t in model.to_text(z)), z)
    assert torch.equal(model(["naïve " * 20]), model([bytearray("naïve ".encode() * 20)]))
    assert model.distance(model([]), model.from_text([])).shape == (0,)
    for call, message in [
        (lambda: model(text), "pass a list"),
        (lambda: model([b"", 7]), "String 1 is a int"),
        (lambda: model(["\ud800"]), "pass its bytes"),
        (lambda: model.from_text(["T1zz"]), "Text 0 is 'T1zz'"),
        (lambda: model.distance(z, z[:2]), r"a\[:, None\]"),
        (lambda: model.to_text(z[:, :9]), "uint8 rows"),
    ]:
        with pytest.raises(hashgnn.InputError, match=message):
            call()


def test_tlsh_says_when_there_is_no_digest():
    with pytest.warns(UserWarning, match="2 of 3 strings, first number 1, are under 50 bytes"):
        z = TLSH()([random.Random(0).randbytes(99), b"short", b"ab" * 999])
    assert TLSH().valid(z).tolist() == [True, False, False]
    assert TLSH().to_text(z)[1:] == ["TNULL", "TNULL"]
    assert TLSH().distance(z, z).tolist() == [0, torch.inf, torch.inf]
