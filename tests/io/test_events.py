"""Reading two node sets, and times."""

import datetime

import networkx as nx
import pyarrow as pa
import pytest
import scipy.sparse
import torch

import hashgnn

LINKS = "user", "to", "item"


def read(tmp_path, text, *features, **options):
    (tmp_path / "e.csv").write_text(text)
    return hashgnn.read_graph(tmp_path / "e.csv", *features, **options)


def test_user_5_is_not_item_5(tmp_path):
    text, genres = "user,item,stars\n5,5,1\n6,5,2\n5,10,3", {"10": ["jazz"], "11": ["folk"]}
    data = read(tmp_path, text, (None, genres), bipartite=True, weight="stars")
    assert (data["user"].ids, data["item"].ids) == (["5", "6"], ["5", "10", "11"])
    assert data[LINKS].edge_index.tolist() == [[0, 0, 1], [0, 1, 0]]
    assert data[LINKS].edge_weight.tolist() == [1, 3, 2]
    assert data["item"].x.coalesce().indices()[0].tolist() == [1, 2]
    assert "x" not in data["user"]
    assert hashgnn.LinkPredictor(8, 2).fit(data).recommend([0], 2)[1].tolist() == [[2, -1]]


def test_other_sources_of_two_node_sets():
    graph = nx.Graph([("film", "ann"), ("bob", "film")])
    with pytest.raises(hashgnn.FileError, match="bipartite=None"):
        hashgnn.read_graph(graph, bipartite=True)
    nx.set_node_attributes(graph, {"film": 1, "ann": 0, "bob": 0}, "bipartite")
    for source in (graph, scipy.sparse.csr_array([[1], [1]])):
        assert hashgnn.read_graph(source, bipartite=True)[LINKS].edge_index.tolist() == [
            [0, 1],
            [0, 0],
        ]


def test_embedding_two_node_sets(cli, tmp_path):
    (tmp_path / "e.csv").write_text("user,item\n5,5\n6,5")
    (tmp_path / "f.csv").write_text("node,feature\n5,jazz")
    features = "--item-features", tmp_path / "f.csv"
    cli("embed", tmp_path / "e.csv", "--bipartite", *features, "-o", tmp_path / "z.sketch")
    stored = hashgnn.load(tmp_path / "z.sketch")
    assert stored.ids == ["user:5", "user:6", "item:5"]
    assert stored.names[int(stored.sketch[2, 0])] == "jazz"


@pytest.mark.parametrize(
    ("late", "early", "gap"),
    [
        ("1700000000000000001", "1700000000000000000", 1),
        ("2.5", "-1", 3.5),
        ("2024-03-01", "2024-02-28", 2 * 86400),
        ("2024-03-01 10:00:00.5", "2024-03-01T10:00", 0.5),
        ("2024-03-01T10:00:00Z", "2024-03-01T10:00:00+01:00", 3600),
        ("2024-03-01 10:00:00 UTC", "2024-03-01 09:00:00 UTC", 3600),
        ("13/03/2024", "12/03/2024 23:00", 3600),
        ("3/13/2024 1:00 PM", "3/13/2024 11:00 AM", 7200),
        ("01.03.2024", "29.02.2024", 86400),
    ],
)
def test_times(tmp_path, late, early, gap):
    data = read(tmp_path, f"when,x,y\n{late},a,b\n{early},b,a", time="when", directed=True)
    assert data.edge_index.tolist() == [[1, 0], [0, 1]]
    assert data.edge_time.diff().item() == gap


def test_undirected_events_go_both_ways_and_repeat():
    days = [datetime.date(1970, 1, 3), datetime.date(1970, 1, 2)]
    frame = pa.table({"source": ["a", "a"], "target": ["b", "b"], "day": days, "n": [2, 3]})
    data = hashgnn.read_graph(frame, time="day", weight="n")
    assert data.edge_index.tolist() == [[0, 1, 0, 1], [1, 0, 1, 0]]
    assert torch.stack([data.edge_time / 86400, data.edge_weight]).tolist() == [
        [1, 1, 2, 2],
        [3, 3, 2, 2],
    ]


@pytest.mark.parametrize(
    ("cell", "words"),
    [("", "line 3"), ("soon", "line 3.*'soon'"), ("2024-01-01T00:00Z", "line 3"), ("5", "line 3")],
)
def test_a_broken_time_is_named(tmp_path, cell, words):
    with pytest.raises(hashgnn.FileError, match=words):
        read(tmp_path, f"u,v,t\na,b,2024-01-01\nb,c,{cell}\nc,d,2024-01-02", time="t")


def test_day_or_month_is_never_guessed(tmp_path):
    text = "u,v,t\na,b,01/02/2024\nb,c,02/01/2024"
    with pytest.raises(hashgnn.FileError, match="--time-format '%d/%m/%Y'"):
        read(tmp_path, text, time="t")
    assert (
        read(tmp_path, text, time="t", time_format="%d/%m/%Y", directed=True).edge_index[0, 0] == 1
    )
