"""Users and items in one set of nodes, and PyG's `TemporalData`."""

import datetime
import warnings

import numpy as np
import pytest
import torch
from torch_geometric.data import TemporalData

import hashgnn
from hashgnn.links.model import Model
from hashgnn.tasks import split_links
from tests.links.test_kinds import grouped, noise

EDGES = grouped(400, 48, 40).unique(dim=1)
TIMES = noise(100, EDGES.size(1), seed=4)
NAMES = {"colliding": lambda u, v: (u, v), "interleaved": lambda u, v: (2 * u, 2 * v + 1)}


def predictor():
    return hashgnn.LinkPredictor(32, 2)


def table(folder, names):
    rows = ("{},{}".format(*NAMES[names](u, v)) for u, v in EDGES.t().tolist())
    (folder / "r.csv").write_text("\n".join(["userId,movieId", *rows]))
    return folder / "r.csv"


@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("exact", [True, False])
def test_users_get_items_and_items_get_users(names, exact, tmp_path, monkeypatch):
    monkeypatch.setattr(Model, "exact_targets", 2000 if exact else 1)
    data = hashgnn.read_graph(table(tmp_path, names))
    is_item = [id_.startswith("item") if ":" in id_ else int(id_) % 2 for id_ in data.ids]
    assert data.node_type.tolist() == is_item
    with warnings.catch_warnings(action="error"):
        predictor().fit(data).save(tmp_path / "p")
    model = hashgnn.LinkPredictor.load(tmp_path / "p")
    lists = model.recommend(None, 20)[1]
    assert (lists >= 0).all()
    assert (data.node_type[lists] != data.node_type[:, None]).all()

    item = is_item.index(1)
    newer = torch.cat([data.edge_index, torch.tensor([[88], [item]])], 1)
    assert data.node_type[model.with_graph(None, newer).recommend(88, 20)[1]].all()


def test_the_command_does_too(tmp_path, cli):
    path = table(tmp_path, "interleaved")
    assert cli("predict", path, "--all", "-k", 30, "-o", tmp_path / "o.csv")[0] == 0
    rows = [row.split(",") for row in (tmp_path / "o.csv").read_text().replace('"', "").split()[1:]]
    assert {(int(u) + int(v)) % 2 for u, v, *_ in rows} == {1}


def test_bare_edges_between_two_ranges_are_taken_for_users_and_items(tmp_path):
    data = hashgnn.read_graph(table(tmp_path, "colliding"))
    with pytest.warns(UserWarning, match="below 48 to one from 48 on"):
        lists = predictor().fit(data.x, data.edge_index).recommend(range(48), 25)[1]
    assert (lists >= 48).all()
    star = torch.stack([torch.zeros(40, dtype=torch.int64), torch.arange(1, 41)])
    with warnings.catch_warnings(action="error"):
        assert (predictor().fit(None, star).recommend(1, 3)[1] > 1).all()


def test_types_that_do_link_to_their_own_are_not_kept_apart(tmp_path):
    data = hashgnn.read_graph(table(tmp_path, "colliding"))
    data.edge_index = torch.cat([data.edge_index, torch.tensor([[0], [1]])], 1)
    assert (predictor().fit(data).recommend(0, 80)[1][0, :60] < 48).any()
    assert "node_type" not in hashgnn.read_graph(table(tmp_path, "interleaved"), bipartite=False)


def test_temporal_data_stands_for_its_edges_and_times():
    events = TemporalData(*EDGES, t=TIMES, msg=torch.zeros(len(TIMES), 2))
    model, plain = predictor().fit(events), predictor().fit(None, EDGES, edge_time=TIMES)
    assert torch.equal(model.score(EDGES), plain.score(EDGES))
    assert torch.equal(
        model.score(EDGES, events[:200], time=50),
        plain.score(EDGES, EDGES[:, :200], TIMES[:200], 50),
    )
    assert torch.equal(
        split_links(events).test.positive, split_links(EDGES, edge_time=TIMES).test.positive
    )
    assert torch.equal(hashgnn.FastRP(8)(events), hashgnn.FastRP(8)(None, EDGES))
    assert torch.equal(hashgnn.read_graph(events, directed=True).edge_time, TIMES.sort().values)


def test_a_split_at_given_times():
    options = {"num_nodes": (48, 40), "edge_time": TIMES}
    split = split_links(EDGES, **options, valid_from=60, test_from=79.5)
    parts = split.train.edge_time, split.valid_time, split.test_time
    masks = TIMES < 60, (TIMES >= 60) & (TIMES < 80), TIMES >= 80
    assert [part.tolist() for part in parts] == [sorted(TIMES[mask].tolist()) for mask in masks]

    days = np.datetime64("2020-01-01") + TIMES.numpy()
    split = split_links(
        EDGES, num_nodes=(48, 40), edge_time=days, test_from=datetime.date(2020, 3, 1)
    )
    assert len(split.test_time) == (TIMES >= 60).sum()
    assert len(split.valid_time) == pytest.approx(len(TIMES) / 10, abs=5)

    for wrong in ({"test_from": 100}, {"test_from": 0}, {"valid_from": 70, "test_from": 60}):
        with pytest.raises(hashgnn.InputError, match="leaves a part empty; pass a time after 0"):
            split_links(EDGES, **options, **wrong)
    with pytest.raises(hashgnn.InputError, match="pass edge_time"):
        split_links(EDGES, test_from=5)
