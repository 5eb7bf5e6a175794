"""Reading in batches gives what reading the whole file does, errors included."""

import gzip
from dataclasses import replace

import pyarrow as pa
import pytest
import torch
from pyarrow import parquet

from hashgnn import FileError, read_graph
from hashgnn.io import batches
from hashgnn.io.options import ReadOptions
from hashgnn.io.read import read_network
from hashgnn.io.tables import arrow, pieces
from tests.io.helpers import edges_of

ROWS = [f"n{i * 7 % 60},é{i * i % 41},{i % 5}.5" for i in range(300)]
CLEAN = "\n".join(["source,target,w", *ROWS])
TAGS = "\n".join(["node,tag,value", *ROWS])


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(pieces, "HEAD_BYTES", 200)
    monkeypatch.setattr(batches, "_WAITING", 20)
    monkeypatch.setattr(arrow, "_WORTH_A_THREAD", 10)


FILES = {
    "clean": CLEAN,
    "no header": "\n".join(ROWS) + "\n\n# the end\n",
    "numbers": CLEAN.replace("\nn", "\n").replace("é", ""),
    "quotes": "\n".join(f'{row},"a\nb ""c"""' for row in CLEAN.splitlines()),
    "windows": ("Title\n" + CLEAN.replace(",", ";").replace(".", ","))
    .replace("\n", ";\r\n")
    .encode("cp1252"),
    "joined": f"{CLEAN}\n{CLEAN}",
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("size", [37, 500])
@pytest.mark.parametrize("name", FILES)
def test_the_same_graph(write, name, size, monkeypatch):
    path, tags, options = (
        write(FILES[name]),
        write(TAGS, "f.csv"),
        ReadOptions(weight=3, binarize=0),
    )
    if name == "windows":
        path = write(FILES[name] + b";")
    options = replace(options, header=False) if name == "no header" else options
    tags = None if name == "numbers" else tags
    whole = read_network(path, tags, options)
    monkeypatch.setattr("hashgnn.io.read._read_whole", None)
    found = read_network(path, tags, options, batches.Division(size))
    assert (found.ids, found.feature_names) == (whole.ids, whole.feature_names)
    assert found.graph.senders.equals(whole.graph.senders)
    assert tags is None or torch.equal(found.x.values(), whole.x.values())


@pytest.mark.parametrize("size", [20, 500])
@pytest.mark.parametrize("row", ["a,b", "a,,1", "a,b,c,d", "a,b,-1"])
def test_a_broken_row_is_named_by_its_line_in_the_file(write, row, size):
    with pytest.raises(FileError, match="line 302"):
        read_network(
            write(f"{CLEAN}\n{row}\n{ROWS[0]}\n{ROWS[1]}"),
            None,
            ReadOptions(weight=3),
            batches.Division(size),
        )


def test_incomplete_rows_are_counted_over_all_batches(write, caplog):
    caplog.set_level("INFO", "hashgnn")
    path, options = write(CLEAN + "\na,,1" * 40), ReadOptions(skip_incomplete=True)
    found = read_network(path, None, options, batches.Division(37))
    assert (found.ids, "40 incomplete" in caplog.text) == (read_graph(write(CLEAN)).ids, True)


def test_other_layouts_are_read_whole(write):
    ring = "".join(f"{i} {(i + 1) % 99}\n" for i in range(99))
    with pytest.raises(FileError, match="counts"):
        read_network(write("99 99\n" + ring), None, ReadOptions(), batches.Division(50))
    triples = write(ring.replace(" ", " to "))
    assert read_network(triples, None, ReadOptions(), batches.Division(50)).relation_names == ["to"]


def test_a_folder_of_parquet_parts(write, tmp_path):
    table = pa.csv.read_csv(write(CLEAN))
    (tmp_path / "parts/_temporary").mkdir(parents=True)
    for name, rows in (("a", table[:100]), ("b", table[100:]), ("_temporary/a", table)):
        parquet.write_table(rows, tmp_path / f"parts/{name}.parquet", row_group_size=64)
    assert edges_of(read_graph(tmp_path / "parts", weight="w")) == edges_of(
        read_graph(table, weight="w")
    )
    parquet.write_table(table.select([1, 0, 2]), tmp_path / "parts/c.parquet")
    with pytest.raises(FileError, match=r"c\.parquet has the columns"):
        read_graph(tmp_path / "parts")


def test_a_folder_of_parquet_parts_keeps_its_relations(tmp_path):
    rows = [
        {"source": f"n{i % 17}", "target": f"n{i * i % 23}", "relation": name}
        for i, name in enumerate(["owns", "likes"] * 30 + ["buys", "owns"] * 30)
    ]
    table = pa.Table.from_pylist(rows)
    for name, part in (("a", table[:60]), ("b", table[60:])):
        parquet.write_table(part, tmp_path / f"{name}.parquet")
    found, whole = read_graph(tmp_path), read_graph(table)
    assert found.relation_names == whole.relation_names == ["buys", "likes", "owns"]
    assert found.edge_index.tolist() == whole.edge_index.tolist()
    assert found.edge_type.tolist() == whole.edge_type.tolist()
