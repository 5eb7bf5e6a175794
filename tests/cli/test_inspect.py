"""`hashgnn inspect`."""

import re
import shlex

import pyarrow.csv
import pytest
from pyarrow import parquet

ORDERS = "order,day,customer,product,amount,clerk\n" + "".join(
    f"{i + 1},2024-03-{i % 28 + 1:02},c{i % 25},p{min(i % 31, 24)},{i}.5,k{i % 27}\n"
    for i in range(100)
)
ENDS = "--source", "customer", "--target", "product"


@pytest.fixture
def orders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "orders.csv").write_text(ORDERS)
    return "orders.csv"


def columns_in(out):
    return [re.split(r"  +", line)[1:4] for line in out.splitlines() if re.match(r"\d", line)]


def test_columns_edges_counts_and_hubs(cli, orders):
    status, out, _ = cli("inspect", orders, *ENDS, "--weight", "amount", "--bipartite")
    assert (status, columns_in(out)) == (
        0,
        [
            ["order", "row number", "-"],
            ["day", "date or time", "-"],
            ["customer", "identifier", "source"],
            ["product", "identifier", "target"],
            ["amount", "quantity", "weight"],
            ["clerk", "identifier", "-"],
        ],
    )
    assert "c1 -- p1  weight 1.5" in out
    assert "In all: 25 users, 25 items, 98 distinct edges" in out
    assert "hubs\n  item:p24: 19 edges" in out


def test_a_refused_file_still_shows_its_columns(cli, orders):
    status, out, said = cli("inspect", orders)
    assert (status, len(columns_in(out))) == (1, 6)
    assert "--source 3 --target 4" in said


def test_each_flag_that_is_offered_changes_the_reading(cli, orders):
    before, offered = cli("inspect", orders, *ENDS)[1].split(
        "Flags that would change the reading\n"
    )
    flags = [shlex.split(line.strip().split("  ")[0]) for line in offered.splitlines()]
    assert [f[0] for f in flags] == ["--bipartite", "--directed", "--time", "--weight", "--source"]
    for flag in flags:
        status, out, _ = cli("inspect", orders, *ENDS, *flag)
        assert not status
        assert not out.startswith(before)


def test_features_and_labels(cli, orders, tmp_path):
    (tmp_path / "f.csv").write_text("id,age,about\nc1,30,likes to walk in the rain\nc2,41,\n")
    (tmp_path / "l.csv").write_text("node,label\nc1,x\n")
    files = orders, *ENDS, "--features", "f.csv", "--labels", "l.csv"
    _, out, said = cli("inspect", *files)
    assert "warning: 'about' in f.csv holds free text" in said
    uses = ["node", "one numeric feature", "a feature for each value", "node", "class"]
    assert [use for *_, use in columns_in(out)[6:]] == uses
    assert "a feature for each word" in cli("inspect", *files, "--text-columns", "about")[1]


@pytest.mark.parametrize("name", ["orders.csv", "orders.parquet"])
def test_only_the_top_of_a_large_table_is_read(cli, orders, tmp_path, monkeypatch, name):
    monkeypatch.setattr("hashgnn.io.tables.pieces.HEAD_BYTES", 2000)
    monkeypatch.setattr("hashgnn.io.tables.pieces._WHOLE_BYTES", 0)
    (tmp_path / orders).write_text(ORDERS + "101,2024-01-01,c1,,1,k1\n")
    parquet.write_table(pyarrow.csv.read_csv(orders), "orders.parquet")
    status, out, _ = cli("inspect", name, *ENDS)
    assert (status, bool(re.search(r"the first \d\d rows(.|\n)*In these rows", out))) == (0, True)


def test_other_formats_and_ids_that_would_steer_the_terminal(cli, tmp_path):
    (tmp_path / "g.net").write_text('*vertices 2\n1 "a\x1b[2J"\n2 b\n*arcs\n1 2\n')
    out = cli("inspect", tmp_path / "g.net")[1]
    assert ("is read as pajek" in out, "a\\x1b[2J -> b" in out, "\x1b" in out) == (
        True,
        True,
        False,
    )


@pytest.mark.parametrize(("method", "split"), [("hopsketch", True), ("spectralsketch", False)])
def test_free_text_becomes_words_unasked_only_for_the_newer_methods(
    cli, orders, tmp_path, method, split
):
    (tmp_path / "f.csv").write_text("id,about\nc1,likes to walk in the rain\n")
    said = cli("embed", orders, *ENDS, "--features", "f.csv", "--method", method, "-o", "z")[2]
    assert ("'about' split into words" in said, "holds free text" in said) == (split, not split)
