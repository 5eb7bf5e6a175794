"""Choosing among a table's columns, and what its cells may hold."""

import json

import networkx as nx
import pytest

from hashgnn import FileError, read_graph
from hashgnn.io.features.labels import read_labels
from hashgnn.io.options import ReadOptions
from tests.io.helpers import features_of

EDGES = "1 2\n2 3\n"


def features(write, text, **options):
    return features_of(read_graph(write(EDGES), write(text, "f.csv"), binarize=0, **options))


def labels(write, text, **options):
    member, names = read_labels(write(text, "l.csv"), [*"1234"], ReadOptions(**options), None)
    return [" ".join(name for name, has in zip(names, row, strict=True) if has) for row in member]


def test_the_class_in_a_content_file_is_no_feature(write):
    text = "1 0 1 0 Optics\n2 1 0 0 Tides\n3 0 0 1 Tides\n"
    with pytest.warns(UserWarning, match="'Optics'.*left out"):
        data = read_graph(write(EDGES), write(text, "f.content"))
    assert {name for _, name in features_of(data)} == {"0", "1", "2"}
    assert [data.class_names[y] for y in data.y] == ["Optics", "Tides", "Tides"]
    assert ("1", "3=Optics") in features(write, text, feature_columns="all")
    assert labels(write, text) == ["Optics", "Tides", "Tides", ""]


def test_columns_are_chosen_or_left_out(write):
    text = "id,age,city,class\n1,30,x,a\n2,0,y,b\n"
    with pytest.warns(UserWarning, match="'class'.*--skip-columns"):
        assert ("1", "class=a") in features(write, text)
    expected = {("1", "age"): 30, ("1", "city=x"): 1, ("2", "city=y"): 1}
    for options in (
        {"feature_columns": "age, city"},
        {"skip_columns": [4]},
        {"label_column": "class"},
    ):
        assert features(write, text, **options) == expected
    with pytest.raises(FileError, match="Did you mean 'city'"):
        features(write, text, skip_columns="cty")


def test_one_table_of_features_and_labels_gives_nothing_away(write, cli):
    table = write(
        "id,f,g,h,label\n" + "".join(f"{i},1,0,1,{i % 7 % 2}x\n" for i in range(200)), "t.csv"
    )
    edges = write("".join(f"{i} 999\n" for i in range(200)))
    for flags in (["--labels", table], ["--label-column", "label"]):
        out = cli(
            "evaluate",
            "nodes",
            edges,
            "--features",
            table,
            *flags,
            "--method",
            "features",
            "--json",
        )
        assert json.loads(out[1])["results"]["features"]["micro-f1"] < 0.75


def test_missing_values_and_mixed_columns(write):
    text = "id,age,size,flag,code\n1,30,1.5,1,12\n2,NA,,?,34\n3,50,2.5,0,K9\n"
    with pytest.warns(UserWarning, match="3 value.s. are missing|'K9'") as said:
        found = features(write, text)
    assert len(said) == 2
    assert {k[1]: v for k, v in found.items() if k[0] == "2"} == {
        "age": 40,
        "size": 2,
        "code=34": 1,
    }


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("node\tfeature\n1\t0,1,1\n2\t1,0,0\n", ["1", "2"]),
        ("node\tfeatures\n1\t7,12\n2\t5,6,9\n", ["7", "12"]),
        ("node,tags\n1,\"['a b', 'c']\"\n2,[]\n", ["a b", "c"]),
        ("id,genre,x,y\n1,War|Drama,0,0\n2,Drama,1,1\n", ["genre=War", "genre=Drama"]),
        ("node,tag\n1,New York\n2,Old Town\n", ["New York"]),
    ],
)
def test_lists_in_a_cell(write, text, names):
    found = features(write, text, skip_columns="y" if "genre" in text else None)
    assert {name for node, name in found if node == "1"} == {*names}


@pytest.mark.parametrize(
    "text",
    [
        "1 7 9\n2 7\n3 8\n",
        "1,7,9\n2,7,\n3,8,\n",
        "node,label\n1,7;9\n2,7\n3,8\n",
        "node label\n1 7 9\n2 7\n3 8",
    ],
)
def test_several_labels_on_a_line(write, text):
    assert labels(write, text) == ["7 9", "7", "8", ""]


def test_a_name_is_no_label(write):
    rows = "1,Ann,n,5\n2,Bo,n,5\n3,Cy,s,5\n4,Di,s,6\n"
    assert labels(write, "Id,Label,side,\n" + rows) == [*"nnss"]
    with pytest.raises(FileError, match=r"its own 'Label'.*--label-column"):
        labels(write, "Id,Label,side,age\n" + rows)
    assert labels(write, "Id,Label,side,age\n" + rows, label_column="age") == [*"5556"]


def test_node_attributes_on_request(tmp_path, caplog):
    caplog.set_level("INFO", "hashgnn")
    nx.write_graphml(nx.karate_club_graph(), tmp_path / "g.graphml")
    assert read_graph(tmp_path / "g.graphml").x is None
    assert "not used: 'club' (--feature-columns" in caplog.text
    assert ("33", "club=Officer") in features_of(
        read_graph(tmp_path / "g.graphml", feature_columns="club")
    )
    assert read_graph(tmp_path / "g.graphml", label_column="club").y.bincount().tolist() == [17, 17]


@pytest.mark.parametrize(
    "text", ["3 4\n1 0 1.5\n2 1 1.5\n", "id,a\n1,x\n2\n3,y\n", "1 2 0,5\n2 3 1,5\n", "a\0"]
)
def test_no_remedy_names_an_option_of_the_edges(write, text):
    with pytest.raises(FileError) as caught:
        features(write, text)
    assert "--" not in str(caught.value)


def test_the_folder_of_a_data_set_is_named_as_pyg_has_it(tmp_path, monkeypatch):
    monkeypatch.setattr("torch_geometric.datasets.CitationFull.download", lambda self: 1 / 0)
    with pytest.raises(FileError, match="holds cora_ml/raw"):
        read_graph("cora_ml", root=tmp_path)
    assert (tmp_path / "cora_ml/raw").is_dir()
