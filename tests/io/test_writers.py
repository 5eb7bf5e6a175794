"""Exports, and ids that a spreadsheet, a terminal or a plot would take for code."""

import csv
import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import hashgnn
from hashgnn import read_graph
from hashgnn.storage.atomic import replacing

IDS = ["=1+1", "-5", "@x", 'a"b;=c', "[red]\x1b[2J", "007", "'+q", "$a$"]


@pytest.fixture
def odd_names(tmp_path):
    pyarrow.parquet.write_table(
        pa.table({"source": IDS, "target": IDS[1:] + IDS[:1]}), tmp_path / "g.parquet"
    )
    return tmp_path / "g.parquet"


@pytest.mark.parametrize("dense", [None, 6])
def test_exports(cli, odd_names, tmp_path, dense):
    for suffix in ("npy", "csv", "parquet"):
        flags = ["--dense", dense] * bool(dense)
        assert cli("embed", odd_names, "--dim", 32, *flags, "-o", tmp_path / f"z.{suffix}")[0] == 0
    data = read_graph(odd_names)
    z = hashgnn.NodeSig(32)(None, data.edge_index)
    expected = (hashgnn.to_dense(z, dense) if dense else z).numpy()
    assert np.array_equal(np.load(tmp_path / "z.npy"), expected)
    assert (tmp_path / "z.ids.txt").read_text().splitlines() == data.ids
    ids, *columns = pyarrow.parquet.read_table(tmp_path / "z.parquet").to_pydict().values()
    assert (ids, np.transpose(columns).tolist()) == (data.ids, expected.tolist())
    with (tmp_path / "z.csv").open() as file:
        rows = list(csv.reader(file))[1:]
    assert [row[0] for row in rows] == [
        "'" * (id_ in ("=1+1", "@x", "'+q")) + id_ for id_ in data.ids
    ]
    assert np.array_equal(
        np.array([row[1:] for row in rows], float).astype(expected.dtype), expected
    )


def test_ids_print_and_plot_literally(cli, odd_names, write, tmp_path):
    cli("embed", odd_names, "-o", tmp_path / "z")
    out = cli("similar", tmp_path / "z", "007")[1]
    assert "[red]\\x1b[2J" in out
    assert "\x1b" not in out
    labels = write("id,label\n007,$x^$\n-5,_b\n", "labels.csv")
    assert (
        "8 of 8 nodes"
        in cli("plot", tmp_path / "z", "--labels", labels, "-o", tmp_path / "map.png")[1]
    )
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_word2vec_text_is_written_on_request_only(cli, write, tmp_path):
    models, out = pytest.importorskip("gensim.models"), tmp_path / "z.vec"
    command = (
        "embed",
        write("from,to\nAnn Lee,é\né,7\n"),
        "--method",
        "fastrp",
        "--dim",
        4,
        "-o",
        out,
    )
    assert "pass --word2vec" in cli(*command)[2]
    z = hashgnn.load(out).sketch
    assert "'Ann_Lee'" in cli(*command, "--word2vec")[2]
    vectors = models.KeyedVectors.load_word2vec_format(out)
    assert (vectors.index_to_key, vectors.vectors.tolist()) == (["7", "Ann_Lee", "é"], z.tolist())
    write("from,to\na b,a_b\n")
    assert "2 ids would be 'a_b'" in cli(*command, "--word2vec")[2]


def test_tsv_and_json(cli, write, tmp_path):
    edges = write("from,to\n=a,b\nb,c\nc,d\n")
    for name in ("z.tsv", "z.sketch"):
        cli("embed", edges, "--method", "fastrp", "--dim", 2, "-o", tmp_path / name)
    with (tmp_path / "z.tsv").open() as file:
        assert [row[0] for row in csv.reader(file, delimiter="\t")] == ["id", "'=a", "b", "c", "d"]
    (match,) = json.loads(cli("similar", tmp_path / "z.sketch", "=a", "-k", 1, "--json")[1])
    assert (match["node"], [*match]) == ("=a", ["node", "similar", "score"])
    links = json.loads(cli("predict", edges, "--node", "b", "--explain", "--json")[1])
    assert [(link["link"], link["via"]) for link in links] == [("d", ["c"])]


def test_a_killed_runs_scratch_is_cleared_and_a_live_one_is_not(tmp_path):
    (tmp_path / ".z.0123abcd.tmp").write_text("left")
    (tmp_path / ".z.mine.tmp").write_text("the user's")
    with replacing(tmp_path / "z") as first:
        first.write_text("first")
        with replacing(tmp_path / "z") as second:
            second.write_text("second")
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["first", "the user's"]
