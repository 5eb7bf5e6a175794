"""`hashgnn classify`, and the baselines and unknown labels that it shares with `evaluate nodes`."""

import csv
import json
import warnings
from pathlib import Path

import pyarrow as pa
import pytest
from pyarrow import parquet

import hashgnn
from tests.helpers import planted

_, EDGES, Y = planted(2, 30, 0.3, 0.02)
NAMES = ["=fraud", "007"]
TRUTH = {f"n{i}": NAMES[c] for i, c in enumerate(Y.tolist())}


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


def rows_of(name):
    with Path(name).open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Twenty-one nodes have a label, twenty a mark for none, and the rest no row."""
    monkeypatch.chdir(tmp_path)
    write("edges.csv", "source,target", [(f"n{u}", f"n{v}") for u, v in EDGES.t().tolist()])
    cells = [*TRUTH.values()][:21] + ["unknown", "NA", "?", "-1"] * 5
    write("labels.csv", "node,label", zip(TRUTH, cells, strict=False))
    write("features.csv", "node,age", [(node, i * i % 7 + 0.5) for i, node in enumerate(TRUTH)])


def test_every_unlabelled_node_is_written(cli):
    common = "classify", "edges.csv", "--labels", "labels.csv", "--features", "features.csv"
    status, printed, errors = cli(*common, "-o", "out.parquet", "--json")
    assert status == 0, errors
    assert "20 node(s) marked '-1', '?', 'NA', 'unknown'" in errors
    report = json.loads(printed)
    assert "21 labelled nodes" in report["protocol"]
    assert "for '007'" in report["protocol"]
    assert [*report["results"]] == ["nodepredictor", "features", "majority"]
    assert report["results"]["nodepredictor"]["auc"] > 0.95
    assert report["results"]["majority"]["accuracy"] == pytest.approx(11 / 21)
    rows = parquet.read_table("out.parquet").to_pylist()
    assert {row["node"]: row["class"] for row in rows} == dict([*TRUTH.items()][21:])
    assert all(0.5 <= row["probability"] <= 1 for row in rows)

    assert "AUC" in cli(*common, "-o", "out.csv", "--all")[1]
    assert len(rows := rows_of("out.csv")) == 60
    assert {row["class"] for row in rows} == {"'=fraud", "007"}


def test_one_table_of_features_and_labels_does_not_give_the_answers_away(cli):
    write(
        "both.csv",
        "node,age,label",
        [(n, i % 3, "ab"[i * i % 11 > 4]) for i, n in enumerate(TRUTH)],
    )
    for flags in (("--labels", "both.csv"), ("--label-column", "label")):
        printed = cli("classify", "edges.csv", "--features", "both.csv", *flags, "--json")[1]
        assert json.loads(printed)["results"]["features"]["accuracy"] < 0.8


def test_a_copy_of_the_labels_among_the_features_is_refused(cli):
    write("both.csv", "node,age,Label", [(n, i, TRUTH[n]) for i, n in enumerate(TRUTH)])
    common = "edges.csv", "--features", "both.csv", "--labels", "labels.csv"
    status, _, errors = cli("classify", *common)
    assert status == 1
    assert "--skip-columns label" in errors
    assert cli("classify", *common, "--skip-columns", "label")[0] == 0
    assert "give the answers away" in cli("evaluate", "nodes", *common, "--method", "fastrp")[2]


def test_several_classes_a_node_give_several_rows(cli):
    known = [(f"n{i}", name) for i in range(30) for name in (["a", "b"], ["c"])[i % 2]]
    write("labels.csv", "node,label", known)
    assert "micro-f1" in cli("classify", "edges.csv", "--labels", "labels.csv", "-o", "o.csv")[1]
    assert [row["class"] for row in rows_of("o.csv") if row["node"] == "n40"] == ["a", "b"]


def test_one_side_of_a_bipartite_graph(cli):
    common = "classify", "edges.csv", "--bipartite", "--labels", "labels.csv", "-o", "out.csv"
    assert "--node-type user or item" in cli(*common)[2]
    assert cli(*common, "--node-type", "item")[0] == 0
    found = {row["node"]: row["class"].lstrip("'") for row in rows_of("out.csv")}
    assert found == dict([*TRUTH.items()][21:])


def test_refusals(cli):
    write("one.csv", "node,label", [("n0", "a"), ("n1", "unknown")])
    write("prices.csv", "node,label", [(n, i // 3 * 2 + i % 2 + 0.5) for i, n in enumerate(TRUTH)])
    for flags, words in [
        ((), "pass a table with --labels"),
        (("--labels", "one.csv"), "at least two classes"),
        (("--labels", "prices.csv"), "to predict numbers"),
        (("--labels", "labels.csv", "-o", "labels.csv"), "labels.csv"),
        (("--labels", "labels.csv", "--node-type", "user"), "pass --bipartite"),
    ]:
        status, _, errors = cli("classify", "edges.csv", *flags)
        assert status == 1
        assert words in errors.splitlines()[-1]


@pytest.mark.parametrize(
    ("cells", "options", "classes"),
    [
        (["a", "b", "Unknown", "N/A", ""], {}, ["a", "b"]),
        (["0", "1", "-1"], {}, ["0", "1"]),
        (["-1", "1", "?"], {}, ["-1", "1"]),
        (["-2", "-1", "0", "1"], {}, ["-1", "-2", "0", "1"]),
        (["none", "mild", "severe"], {}, ["mild", "none", "severe"]),
        (["EU", "NA", "AS"], {"unlabelled": ""}, ["AS", "EU", "NA"]),
        (["EU", "NA", "3"], {"unlabelled": "3, 4"}, ["EU", "NA"]),
    ],
)
def test_which_cells_are_no_label(cells, options, classes):
    write("t.csv", "node,age,label", [(f"n{i}", i, cell) for i, cell in enumerate(cells)])
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        data = hashgnn.read_graph("edges.csv", "t.csv", label_column="label", binarize=0, **options)
    assert data.class_names == classes
    assert (data.y >= 0).sum() == len(classes)
    warned = any("count as unlabelled" in str(warning.message) for warning in said)
    assert warned == (len(classes) < len(cells) and not options)


def test_a_data_frames_nan_is_no_label(cli):
    labels = [*map(float, Y[:20].tolist()), *[float("nan")] * 40]
    parquet.write_table(pa.table({"node": [*TRUTH], "label": labels}), "labels.parquet")
    assert (
        "20 labelled nodes in 2 classes"
        in cli("classify", "edges.csv", "--labels", "labels.parquet")[1]
    )


def test_evaluate_and_run_show_the_baselines(cli):
    flags = "--labels", "labels.csv", "--features", "features.csv", "--method", "nodepredictor"
    report = json.loads(cli("evaluate", "nodes", "edges.csv", *flags, "--json")[1])
    assert "of 21 labelled nodes" in report["protocol"]
    assert [*report["results"]] == ["nodepredictor", "features", "majority"]
    assert report["results"]["nodepredictor"]["micro-f1"] > 0.9
    assert report["results"]["majority"]["auc"] == 0.5

    data = {"graph": "edges.csv", "labels": "labels.csv", "features": "features.csv"}
    config = {"task": "nodes", "data": data, "seeds": [0], "methods": [{"name": "nodepredictor"}]}
    Path("e.yaml").write_text(json.dumps(config))
    status, printed, errors = cli("run", "e.yaml")
    assert status == 0, errors
    assert [line.split()[0] for line in printed.splitlines()[2:]] == [*report["results"]]
    assert "AP" in printed
