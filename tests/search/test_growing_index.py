"""An index that is added to and searched in turn."""

import copy
import gzip
import itertools
import pickle
from pathlib import Path

import pytest
import torch

from hashgnn import LSHIndex, ops
from hashgnn.search import table
from tests.search.test_similarity import sketch


@pytest.fixture
def lasting_runs(monkeypatch):
    """Small indexes keep their runs too, as if searching them cost nothing."""
    monkeypatch.setattr(table, "_CALL_COST", -(10**6))


def assert_same(found, expected):
    assert [part.tolist() for part in found] == [part.tolist() for part in expected]


def grow_and_compare(z, queries, cuts, **settings):
    grown, most_runs = LSHIndex(**settings), 0
    for start, stop in itertools.pairwise(cuts):
        grown.add(z[start:stop])
        whole = LSHIndex(**settings).add(z[:stop])
        for k in (2, 9):
            assert_same(grown.query(queries, k), whole.query(queries, k))
        assert torch.equal(grown.candidates(queries), whole.candidates(queries))
        most_runs = max(most_runs, len(grown._table._sorted.runs))
    assert most_runs > 1
    assert_same(grown.near_duplicates(), whole.near_duplicates())


@pytest.mark.usefixtures("lasting_runs")
@pytest.mark.parametrize("max_bucket", [1, 4, 1024])
@pytest.mark.parametrize(("kind", "width"), [("ids", 20), ("bits", 3), ("counts", 37)])
def test_many_adds_equal_one(fast_device, kind, width, max_bucket, monkeypatch):
    """Keys are many enough to share rows of the table, where `max_bucket` counts them together."""
    monkeypatch.setattr(table, "_RUN_ENTRIES", 20)
    monkeypatch.setattr("hashgnn.ops.portable.chunks.CPU_CHUNK", 200)
    z = sketch(kind, 150, width, 0).to(fast_device)
    cuts = [0, 0, 1, 3, 4, 33, 50, 55, 56, 56, 63, 64, 100, 115, 120, 121, 127, 130, 145, 150]
    rows = 4 if kind == "ids" else 6
    grow_and_compare(z, z[::4], cuts, bands=4, rows=rows, max_bucket=max_bucket)


@pytest.mark.usefixtures("lasting_runs")
def test_every_back_end_searches_runs(device):
    z = sketch("bits", 15, 2, 0).to(device)
    grow_and_compare(z, z[10:], [0, 8, 13, 15], bands=2, rows=3, max_bucket=3)


@pytest.fixture
def work(monkeypatch):
    """How many items have been sorted, and how many rows of sketches and keys have been moved."""
    counts = {"sorted": 0, "moved": 0}

    def counting(sort):
        def counted(keys, *rest):
            counts["sorted"] += len(keys)
            return sort(keys, *rest)

        return counted

    def appended(held, count, rows, append=table._appended):
        found = append(held, count, rows)
        counts["moved"] += count * (found.data_ptr() != held.data_ptr())
        return found

    monkeypatch.setattr(table, "_appended", appended)
    for name in ("_sort_all", "_sort_run"):
        monkeypatch.setattr(table, name, counting(getattr(table, name)))
    return counts


def distinct(count):
    return torch.arange(count * 4, dtype=torch.int32).view(count, 4)


def test_adding_and_querying_in_turn_is_not_quadratic(work):
    z, index = distinct(16_000), LSHIndex(bands=2, rows=2)
    for start in range(0, len(z), 20):
        assert index.add(z[start : start + 20]).query(z[start], 1)[1].item() == start
        assert len(index._table._sorted.runs) <= 8
    # Sorting or moving all items after each add would come to 400 times their number.
    assert len(z) <= work["sorted"] < 14 * len(z)
    assert 0 < work["moved"] < 6 * len(z)


def test_an_index_that_has_stopped_growing_is_sorted_whole_once(work):
    z = distinct(1500)
    index = LSHIndex(bands=2, rows=2).add(z[:1400])
    index.query(z[0])
    index.add(z[1400:]).query(z[0])
    assert work["sorted"] == 1500
    for _ in range(60):
        index.query(z[0])
    assert (work["sorted"], index._table._sorted.runs) == (3000, ())


def test_hyperplanes_are_drawn_once(monkeypatch):
    draws, draw = [], ops.draw
    monkeypatch.setattr(ops, "draw", lambda *given: draws.append(1) or draw(*given))
    z, index = sketch("counts", 20, 9, 0), LSHIndex()
    for part in z.split(5):
        index.add(part).query(part)
        index.candidates(part)
    assert len(draws) == 1


def test_items_added_in_inference_mode_can_be_added_to():
    z, index = distinct(12), LSHIndex()
    with torch.inference_mode():
        index.add(z[:10]).add(z[10:11])
    assert index.add(z[11:]).query(z, 1)[1].flatten().tolist() == [*range(12)]


@pytest.mark.usefixtures("lasting_runs")
def test_copies_are_their_own_and_hold_no_spare_room(tmp_path):
    z = distinct(1500)
    index, whole = LSHIndex().add(z[:1400]), LSHIndex().add(z[:1410])
    index.query(z[0])
    index.add(z[1400:1410]).query(z[0])
    assert len(pickle.dumps(index)) < 1.01 * len(pickle.dumps(whole))
    index.save(tmp_path / "i")
    copies = copy.copy(index), pickle.loads(pickle.dumps(index)), LSHIndex.load(tmp_path / "i")
    whole.add(z[1450:])
    for other in copies:
        other.add(z[1450:])
        index.add(z[:50])
        assert_same(other.query(z[1390:]), whole.query(z[1390:]))


@pytest.mark.usefixtures("lasting_runs")
@pytest.mark.parametrize("name", ["2e55974 ids", "034fa2c ids", "034fa2c floats"])
def test_released_indexes_open_and_grow(name, tmp_path):
    """Each release pickled an index before and after a search, saved it, and gave the items."""
    path = Path(__file__).parents[1] / "files/released.indexes"
    stored = pickle.loads(gzip.decompress(path.read_bytes()))[name]
    (tmp_path / "i").write_bytes(stored["file"])
    more = torch.tensor(stored["more"])
    for index in (*map(pickle.loads, stored["pickles"]), LSHIndex.load(tmp_path / "i")):
        assert index.add(more).query(more, 3)[1].tolist() == stored["items"]
