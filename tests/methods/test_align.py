import pytest
import torch
from sklearn.linear_model import LogisticRegression

import hashgnn
from tests.helpers import assert_twins, planted
from tests.ops.test_floats import normal

OLD = torch.nn.functional.normalize(normal(90, 8))
NEW = torch.cat([OLD, OLD[:10]]) @ torch.linalg.qr(normal(8, 8, seed=1))[0]


@pytest.mark.parametrize("orthogonal", [False, True])
def test_a_rotation_is_undone(orthogonal, device):
    found = hashgnn.align(NEW.to(device), OLD.to(device), orthogonal=orthogonal)
    torch.testing.assert_close(found.cpu(), torch.cat([OLD, OLD[:10]]))


def test_an_index_pairs_the_rows():
    rows = torch.arange(99, 9, -1)
    for index in (
        rows,
        rows.tolist(),
        rows.where(rows > 30, -1),
        torch.stack([rows, torch.arange(90)]),
    ):
        assert_twins(hashgnn.align(NEW.flip(0), OLD, index)[rows], OLD, 0.99999)
    with pytest.warns(UserWarning, match="hardly resemble"):
        hashgnn.align(NEW.flip(0), OLD)
    with pytest.warns(UserWarning, match="5 shared nodes"):
        hashgnn.align(NEW, OLD[:5])


@pytest.mark.parametrize("method", [hashgnn.SpectralSketch, hashgnn.HopSketch, hashgnn.FastRP])
def test_an_old_classifier_works_on_an_aligned_embedding(method):
    _, edges, y = planted(4, 100, 0.1, 0.004)
    old, new = method(32)(None, edges[:, (edges < 320).all(0)]), method(48, seed=1)(None, edges)
    classifier = LogisticRegression(C=10).fit(old, y[:320])
    assert classifier.score(new[320:, :32], y[320:]) < 0.7
    assert classifier.score(hashgnn.align(new, old)[320:], y[320:]) > 0.95
    turned = hashgnn.align(new := method(32, seed=1)(None, edges), old, orthogonal=True)
    torch.testing.assert_close(turned @ turned.t(), new @ new.t())


def test_misuse():
    for arguments, words in [
        ((NEW, OLD.int()), "cannot be rotated"),
        ((NEW, OLD, torch.arange(5)), "index"),
        ((NEW, OLD, torch.arange(90) + 50), "holds 139"),
        ((NEW, OLD, torch.full((90,), -1)), "share no node"),
        ((NEW * torch.nan, OLD), "holds nan"),
    ]:
        with pytest.raises(hashgnn.InputError, match=words):
            hashgnn.align(*arguments)
