"""A program written against a release keeps working."""

import pytest

import hashgnn
from tests.release.interface import RECORD, broken, promises

RELEASED = set(RECORD.read_text().splitlines())


def test_no_released_name_parameter_or_flag_is_lost():
    assert broken(RELEASED, promises()) == []


def test_all_that_is_public_is_on_record():
    assert sorted(promises() - RELEASED) == [], "run python -m tests.release.interface"


@pytest.mark.parametrize(
    ("changed", "noticed"),
    [
        (lambda z, queries=None: 0, "hashgnn.topk(k)"),
        (lambda z, queries=None, k=5: 0, "hashgnn.topk(k) = 10"),
        (lambda z, k=10, queries=None: 0, "hashgnn.topk(k) is at 2"),
        (lambda z, queries=None, k=10, *, exact: 0, "hashgnn.topk(exact) is needed"),
    ],
)
def test_that_check_sees_a_break(monkeypatch, changed, noticed):
    monkeypatch.setattr(hashgnn, "topk", changed)
    assert noticed in broken(RELEASED, promises())
