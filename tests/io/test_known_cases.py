"""The miniatures of real files that lie beside the data, each with the result that it must give."""

import json
import shlex

import pytest

import hashgnn
from tests.io.helpers import edges_of

SHOP, PLAIN = "30 users, 24 items, 150", "60 nodes, 256"
# For each file, the status and what the command says. Two commands on one file are listed in turn.
TABLES = {
    "zero_rating_a.csv": [(0, "50 row(s) of weight 0")],
    "typed_header_a.inter": [(0, SHOP)],
    "one_kind_named_a.csv": [(0, "warning", "pass --bipartite")],
    "date_second_a.csv": [(0, SHOP, "'member' and 'product'")],
    "event_between_a.csv": [(1, "pass --source 2 --target 4. In"), (0, SHOP)],
    "row_id_first_a.csv": [(1, "'Row ID': row number", "pass --source 3 --target 4. In")],
    "start_end_times_a.csv": [(0, PLAIN, "'payer' and 'payee'")],
    "code_and_number_a.dat": [(1, "pass --source 3 --target 5. In")],
    "dest_first_a.csv": [(0, "'ORIGIN_CITY_NAME' and 'DEST_CITY_NAME'")],
    "unknown_label_a.csv": [(0, "41 node(s) marked 'unknown'", "of 19 labelled")],
    "pair_labels_a.csv": [(0, "non-edges, pass --weight 4")],
    "ddmmyyyy_digits_a.csv": [(1, "--time-format '%d%m%Y'")],
    "month_year_a.csv": [(1, "--time-format '%m.%Y'")],
    "null_id_a.csv": [(0, "may become a hub")],
    "int_triples_a.tsv": [(1, "--format triples")],
    "small_triples_a.csv": [(1, "pass --source 1 --target 3")],
    "groups_first_a.tsv": [(0, "Read 9 nodes")],
    "typed_items_a.item": [(0, SHOP)],
    "constant_first_a.col": [(1, "pass --source 2 --target 3. In")],
    "short_header_a.csv": [(0, SHOP), (0, SHOP)],
    "name_column_a.csv": [(0, SHOP, "nodes from 'customer_id'")],
    "second_id_a.csv": [(1, "--id-column new_id")],
    "blank_customer_a.csv": [(1, "--skip-incomplete", "21 row(s)")],
    "signed_a.csv": [(1, "--min-weight 0")],
    "euro_a.csv": [(0, SHOP)],
    "json_lines_a.json": [(0, "54 nodes, 150")],
    "ragged_repeat_a.txt": [(1, "--format adjlist")],
    "banner_no_counts_a.edgelist": [(0, PLAIN)],
    "disjoint_kinds_a.csv": [(0, SHOP), (0, "pass --bipartite")],
    "colon_items_a.dat": [(0, "features from 2 columns")],
    "hash_header_two_a.tsv": [(0, "54 nodes, 150", "'Compound' and 'Protein'")],
    "hash_header_wide_a.tsv": [(1, "'Record ID': row number", "--source 2 --target 3")],
    "two_digit_year_a.csv": [(0, "256 events")],
    "one_shared_word_a.csv": [(0, "201 users, 100 items")],
}


def cases_in(data, name, monkeypatch):
    if not (folder := data.parent / name).is_dir():
        pytest.skip(f"there is no folder {name} beside the data")
    monkeypatch.chdir(folder)
    return json.loads((folder / "expected.json").read_text())


@pytest.mark.parametrize("file", TABLES)
def test_logs_and_exports(data, cli, tmp_path, monkeypatch, file):
    cases = [case for case in cases_in(data, "table-cases", monkeypatch) if case["file"] == file]
    for case, (status, *words) in zip(cases, TABLES[file], strict=True):
        found, *said = cli(*shlex.split(case["command"].replace("OUT", str(tmp_path)))[1:])
        assert (found, [w for w in words if w not in "".join(said)]) == (status, []), said


def test_the_values_in_logs_and_exports(data, monkeypatch):
    assert {case["file"] for case in cases_in(data, "table-cases", monkeypatch)} == {*TABLES}
    items = hashgnn.read_graph("plain_ratings_a.csv", (None, "typed_items_a.item"), bipartite=True)
    assert sum(name.startswith("class") for name in items["item"].feature_names.values()) == 6
    paid = edges_of(hashgnn.read_graph("euro_a.csv", weight="Betrag", decimal=","))
    assert paid[frozenset(("00002", "0005"))] == pytest.approx(1935.56)
    assert hashgnn.read_graph("pair_labels_a.csv", weight=4).num_edges == 2 * 256


def test_published_formats(data, cli, tmp_path, monkeypatch):
    for case in cases_in(data, "cases", monkeypatch):
        if case["command"] == "embed" and "nodes" in case and "dead_advice" not in case["file"]:
            status, _, said = cli("embed", case["file"], *case["args"], "-o", tmp_path / "z")
            assert not status or "or_refusal_names" in case, said
            assert status or len(hashgnn.load(tmp_path / "z").ids) == case["nodes"], case["file"]
            if not status and "edges" in case and not case["args"]:
                found = edges_of(hashgnn.read_graph(case["file"], bipartite=False))
                assert found.keys() == {*map(frozenset, case["edges"])}, case["file"]


def test_abstracts_are_classified_by_their_words(data, cli, monkeypatch):
    monkeypatch.chdir(data / "text/cora")
    files = "edges.csv", "--features", "abstracts.csv", "--labels", "labels.csv"
    found = json.loads(cli("evaluate", "nodes", *files, "--method", "hopsketch", "--json")[1])
    assert found["results"]["features"]["micro-f1"] > 0.75
