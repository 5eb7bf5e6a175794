"""Exports, and ids that a spreadsheet, a terminal or a plot would take for code."""

import csv

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest

import hashgnn
from hashgnn import read_graph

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
