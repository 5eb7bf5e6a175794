"""`hashgnn predict`, and `evaluate links` on ratings."""

import csv
import json

import networkx as nx
import numpy as np
import pytest
from pyarrow import parquet


def test_the_predict_command(cli, tmp_path):
    graph = nx.relabel_nodes(
        nx.planted_partition_graph(12, 10, 0.6, 0.003, seed=0), lambda v: f"n{v}"
    )
    nx.write_edgelist(graph, tmp_path / "e.txt", data=False)
    for flags in (["--node", "n3"], []):
        lines = [
            line.split()
            for line in cli("predict", tmp_path / "e.txt", *flags, "-k", 2)[1].splitlines()
        ]
        assert len(lines) == 3
        for u, v, _ in lines[1:]:
            assert int(u[1:]) // 10 == int(v[1:]) // 10
            assert not graph.has_edge(u, v)
            assert u == "n3" or not flags


@pytest.fixture
def ratings(tmp_path):
    """Users and films are both numbered from 0, and people rate within their group of ten."""
    rng = np.random.default_rng(0)
    pairs = rng.permutation([(u, u // 10 * 10 + i) for u in range(40) for i in range(10)])[:280]
    rows = [
        f"{u},{i},{rng.integers(1, 6)},{np.datetime64('2020-01-01') + t}"
        for t, (u, i) in enumerate(pairs)
    ]
    (tmp_path / "r.csv").write_text("\n".join(["user,film,stars,day", *rows]))
    return tmp_path / "r.csv", {(str(u), str(i)) for u, i in pairs}


@pytest.mark.parametrize("flags", [[], ["--weight", "stars", "--time", "day"]], ids=len)
def test_ratings_become_recommendations(cli, tmp_path, ratings, flags):
    (path, rated), stored = ratings, tmp_path / "r.predictor"
    asked = "predict", path, "--bipartite", *flags, "--all", "-k", 1, "--explain", "-o"
    assert cli(*asked, tmp_path / "a.csv", "--save", stored)[0] == 0
    with (tmp_path / "a.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["user"], row["rank"]) for row in rows] == [(str(u), "1") for u in range(40)]
    assert not {(row["user"], row["item"]) for row in rows} & rated
    good = [row for row in rows if int(row["user"]) // 10 == int(row["item"]) // 10]
    assert len(good) > 35
    assert all((row["user"], item) in rated for row in good for item in row["via"].split("; "))

    assert cli(*asked, tmp_path / "b.parquet", "--predictor", stored)[0] == 0
    again = parquet.read_table(tmp_path / "b.parquet").to_pylist()
    assert [(r["item"], "; ".join(r["via"])) for r in again] == [
        (r["item"], r["via"]) for r in rows
    ]
    assert (
        "fitted with --bipartite"
        in cli("predict", path, "--no-bipartite", "--predictor", stored)[2]
    )


def test_shared_neighbours_explain_a_link_and_ids_stay_text(cli, tmp_path):
    graph = nx.relabel_nodes(nx.karate_club_graph(), lambda v: f"={v}")
    nx.write_edgelist(graph, tmp_path / "e.txt", data=False)
    cli("predict", tmp_path / "e.txt", "--explain", "-o", tmp_path / "links.csv")
    with (tmp_path / "links.csv").open() as file:
        _, *rows = csv.reader(file)
    assert len(rows) == 10
    for u, v, _, _, via in rows:
        assert u[:2] == v[:2] == via[:2] == "'="
        shared = set(nx.common_neighbors(graph, u[1:], v[1:]))
        assert {name[1:] for name in via.split("; ")[: len(shared)]} <= shared


def test_nothing_is_overwritten_or_written_under_a_wrong_name(cli, ratings, tmp_path):
    for flags, words in (
        (["-o", ratings[0]], "also an input"),
        (["-o", tmp_path / "links.txt"], ".tsv or .parquet"),
        (["--save", tmp_path / "p.csv"], ".predictor"),
        (["--all", "--node", "1"], "drop one"),
        (["--bipartite", "--features", ratings[0]], "--item-features"),
    ):
        assert words in cli("predict", ratings[0], *flags)[2]


def test_evaluating_ratings_by_time(cli, ratings):
    flags = "--bipartite", "--time", "day", "--recall", 5, "--json"
    report = json.loads(
        cli("evaluate", "links", ratings[0], "--method", "linkpredictor", *flags)[1]
    )
    recall = {name: row["recall@5"] for name, row in report["results"].items()}
    assert "by time" in report["protocol"]
    assert min(recall["linkpredictor"], recall["pagerank"]) > 0.8
    assert max(recall["popularity"], recall["edgebank"]) < 0.3
