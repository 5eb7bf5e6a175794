"""Messy files give the clean file's graph, or a message that names the cause."""

import csv
import gzip
import json
import logging
import random

import networkx as nx
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.io
import scipy.sparse
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch_geometric.data import Batch

import hashgnn
from hashgnn import FileError, read_graph
from hashgnn.io.features.labels import read_labels
from hashgnn.io.options import ReadOptions
from tests.io.helpers import edges_of, features_of

ROWS = ["Zoë,Bob Smith,0.5", "007,7,1200.25", "NA,Zoë,3", "12345678901234567890,NA,1", "7,Zoë,2"]
CLEAN = "\n".join(["source,target,weight", *ROWS, ""])
EXPECTED = {frozenset(row.split(",")[:2]): float(row.split(",")[2]) for row in ROWS}


VARIANTS = {
    "clean": CLEAN,
    "no header": "\n".join(ROWS),
    "comments": "# made by hand, on Monday\n% too\n" + CLEAN.replace("NA,Z", "# a, b, c\nNA,Z"),
    "title": "Friends, 2024\nExport,,\n\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "excel's sep": "sep=|\n" + CLEAN.replace(",", "|"),
    "quotes": "\n".join(
        ", ".join(f'"{cell}"' for cell in row.split(",")) for row in CLEAN.splitlines()
    ),
    "spaces": CLEAN.replace(",", " ,  "),
    "whitespace": CLEAN.replace("Bob Smith", '"Bob Smith"').replace(",", "  \t"),
    "upper case": CLEAN.replace("source,target,weight", "SOURCE,Target,WEIGHT"),
    "extra columns": "id,note,source,target,weight,\n"
    + "".join(f'{i},"a,\nb",{row},\n' for i, row in enumerate(ROWS)),
    "reordered": "\n".join(["source,target,weight", *ROWS[::-1]]),
    "joined files": "\n".join(
        ["source,target,weight", *ROWS[:2], "source,target,weight", *ROWS[2:]]
    ),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_graph(write, name):
    data = read_graph(write(VARIANTS[name]), weight=3 if name == "no header" else "weight")
    assert data.ids == ["7", "007", "12345678901234567890", "Bob Smith", "NA", "Zoë"]
    assert edges_of(data) == EXPECTED
    assert data.is_undirected()
    assert data.is_coalesced()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\nb,c\n\nc\nc,a\n", {}, "line 4: 'c' has 1 cell"),
        ("1\n1 2\n2 3\n", {}, "line 1.*--skip-rows 1"),
        ("# c\n1,2\n2,\n", {}, "line 3: column 2 is empty"),
        ('from,to,note\na,b,"open\nb,c,x\nc,a,y\n', {}, "line 2: a quote"),
        ("person,pal\nann,bob\nbob,cy\n", {}, "header or a row.*--no-header"),
        ("a,b\n#tag,b\nb,c\n", {}, "line 2.*--comment"),
        ("a,b\nsource,target\nb,a\n", {}, "line 1.*above the header"),
        ("1 2 0,5\n2 3 1,5\n", {}, "--delimiter"),
        ("source;target;w\na;b;1.200\n", {"weight": "w"}, "'1.200'.*--decimal"),
        ('source,target,w\na,b,0.5\nb,c,"1,200.5"\n', {"weight": "w"}, "line 3.*'1,200.5'"),
        ("source,target,w\na,b,1\nb,c,NaN\n", {"weight": "w"}, "line 3.*'NaN'"),
        ("source,target,w\na,b,-1\n", {"weight": "w"}, "line 2.*negative"),
        (CLEAN, {"weight": "wieght"}, "Did you mean 'weight'"),
        ("1,2\n2,3\n3,1\nTotal,6\n", {}, "line 4.*sum"),
        ("from,to\nМосква,Тверь\n".encode("cp1251"), {}, "line 2.*--encoding"),
        (b"a,b\nb\0,c\n" * 9, {}, "line 2: a NUL"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "cut off"),
        ("", {}, "no rows"),
        ("user,item\n1,10\n#N/A,12\n3,12\n", {}, "line 3.*#N/A"),
        ("word1,word2\ncat,dog\nhead,tail\nfish,cow\n", {}, "above the header"),
    ],
)
def test_what_is_broken_or_ambiguous_is_named(write, content, options, message):
    with pytest.raises(FileError, match=message):
        read_graph(write(content), **options)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("person,pal\nann,bob\n", {"header": True}, {("ann", "bob"): 1}),
        ("a,b\nc,d\n", {"header": False}, {("a", "b"): 1, ("c", "d"): 1}),
        ("1,2,friend\n2,3,foe\n", {}, {("1", "2"): 1, ("2", "3"): 1}),
        ("0 1 {'weight': 4}\n1 2 {'weight': 5}\n", {}, {("0", "1"): 1, ("1", "2"): 1}),
        ("# log\n#time\tsrc\tdst\n100\t1\t2\n", {}, {("1", "2"): 1}),
        ("source,target\nbob,#ai\n#.net,al\n", {}, {("bob", "#ai"): 1, ("#.net", "al"): 1}),
        ("u,v\nv,w\n", {}, {("u", "v"): 1, ("v", "w"): 1}),
        ("a,#x\n#x,b\nb,a\n", {}, {("a", "#x"): 1, ("#x", "b"): 1, ("b", "a"): 1}),
        ("a,b\n#tag,b\nb,a\n", {"comment": "#"}, {("a", "b"): 1, ("b", "a"): 1}),
        ("1 2 1700000000\n1 2 1700000001\n", {}, {("1", "2"): 1}),
        ("target,source\na,b\n", {}, {("b", "a"): 1}),
        (",x,y\n0,a,b\n1,b,c\n", {}, {("a", "b"): 1, ("b", "c"): 1}),
        ("n,p,q\n2,a,b\n3,a,b\n", {"source": "Q", "target": 2, "weight": "n"}, {("b", "a"): 5}),
        (
            "from,to\nМосква,Тверь\n".encode("cp1251"),
            {"encoding": "cp1251"},
            {("Москва", "Тверь"): 1},
        ),
    ],
)
def test_what_settles_it(write, content, options, expected):
    assert edges_of(read_graph(write(content), directed=True, **options), tuple) == expected


def test_undirected_weights_and_the_summary(write, caplog):
    caplog.set_level(logging.INFO, "hashgnn")
    both_ways, repeated = "1 2 3\n2 1 3\n1 1 4\n", "1 2 3\n2 1 1\n1 1 4\n"
    assert list(edges_of(read_graph(write(both_ways), weight=3)).values()) == [4, 3]
    assert list(edges_of(read_graph(write(repeated), weight=3)).values()) == [4, 4]
    read_graph(write(CLEAN + "Zoë,7,1\n"))
    assert (
        "6 nodes, 5 undirected edges, 1 repeated or reversed merged; "
        "columns 'source' and 'target' (not used: 'weight'" in caplog.text
    )


@pytest.mark.parametrize("twin", ["ZOË", "Zoe\u0308", "Zoë.", "Ｚoë", "7.0", "Bob\xa0Smith"])
def test_ids_typed_in_two_ways_stay_apart_with_a_notice(write, twin):
    with pytest.warns(UserWarning, match="kept apart"):
        assert twin in read_graph(write(f"{CLEAN}{twin},NA,1\n")).ids


FEATURES = {("7", "red"): 1, ("7", "café"): 2.5, ("NA", "red"): 1, ("new", "tall"): 1}
FORMS = {
    "long.csv": "Node;Feature;Value\n7;red;1\n7;café;2,5\nNA;red;1\nnew;tall;1\nZoë;tall;0\n",
    "bare.tsv": "7\tred\t1\n7\tcafé\t2.5\nNA\tred\t1\nnew\ttall\t1\n",
    "wide.csv": "RED,Id,café,tall\n1,7,2.5,no\n1,NA,0,\n,new,0,yes\n",
    "f.json": json.dumps({"7": {"red": 1, "café": 2.5}, "NA": ["red"], "new": ["tall"]}),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_of_features(write, name):
    data = read_graph(write(CLEAN), write(FORMS[name], name))
    assert (features_of(data), edges_of(data).keys()) == (FEATURES, EXPECTED.keys())


def test_sketches_of_different_files_are_comparable_and_explained(write, cli):
    edges, model = write("1 2\n3 4\n"), hashgnn.lsh.MinHash(64)
    a = read_graph(edges, write("node,tag\n1,red\n1,blue\n2,x\n", "a.csv"))
    b = read_graph(edges, write("node,tag\n2,other\n4,blue\n4,red\n", "b.csv"))
    assert hashgnn.similarity(model(a.x)[0], model(b.x)[3]) == 1
    out = edges.with_name("z")
    cli(
        "embed",
        edges,
        "--features",
        write("node,tag\n1,red\n2,red\n3,x\n4,y\n", "c.csv"),
        "-o",
        out,
    )
    assert cli("similar", out, 1, "--explain")[1].splitlines()[1].split() == [
        "1",
        "2",
        "1.0000",
        "red",
        "1.000",
    ]
    cli("embed", write("ann bob\nbob ann\ncy dee\n"), "--method", "nodesketch", "-o", out)
    assert "bob 0." in cli("similar", out, "ann", "--explain")[1]


def test_continuous_features_are_standardised_and_binarised(write):
    table = write("id,height,pay\n1,150,9000\n2,151,9100\n3,190,1000.5\n", "f.csv")
    with pytest.warns(UserWarning, match="continuous"):
        x = read_graph(write("1 2\n3 4\n"), table).x
    assert (x.shape, bool(x[3].any())) == ((4, 256), False)
    assert (x[0] == x[1]).float().mean() > 0.9 > 0.1 > (x[0] == x[2]).float().mean()
    assert features_of(read_graph(write("1 2\n"), table, binarize=0))["3", "pay"] == 1000.5


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("1 5\n2 7\n", "f.txt", "--feature-format long"),
        ("id,a,b,c\n1,1,0,0\n1,0,1,0\n", "f.csv", "line 3.*second row"),
        ("node,tag\n1.0,a\n2.0,b\n", "f.csv", "share no node"),
        ('{"1": [["a"]]}', "f.json", "node '1' has"),
        (
            "%%MatrixMarket matrix array real general\n5 1\n1\n2\n3\n4\n5\n",
            "f.mtx",
            "from 0 or from 1",
        ),
    ],
)
def test_features_that_cannot_be_read(write, content, name, message):
    with pytest.raises(FileError, match=message):
        read_graph(write("1 2\n"), write(content, name))


NAMES = st.text(
    st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1, max_size=6
).filter(lambda s: s == s.strip())


@pytest.mark.filterwarnings("ignore:The ids")
@pytest.mark.parametrize("form", ["csv", "tsv", "parquet", "graphml", "networkx", "frame"])
@given(
    edges=st.dictionaries(
        st.tuples(NAMES, NAMES), st.integers(1, 4000).map(lambda n: n / 16), min_size=1, max_size=8
    )
)
def test_named_graphs_round_trip(tmp_path, form, edges):
    rows, source = [(u, v, w) for (u, v), w in edges.items()], tmp_path / f"g.{form}"
    table = pa.table(
        dict(zip(("source", "target", "weight"), zip(*rows, strict=True), strict=True))
    )
    graph = nx.DiGraph([(u, v, {"weight": w}) for u, v, w in rows])
    if form in ("csv", "tsv"):
        with source.open("w", encoding="utf-8", newline="") as file:
            csv.writer(
                file, delimiter=",\t"[form == "tsv"], quoting=csv.QUOTE_NONNUMERIC
            ).writerows([table.column_names, *rows])
    elif form == "parquet":
        pyarrow.parquet.write_table(table, source)
    elif form == "graphml":
        nx.write_graphml(graph, source)
    else:
        source = graph if form == "networkx" else table.to_pandas()
    assert edges_of(read_graph(source, weight="weight", directed=True), tuple) == edges


@pytest.mark.parametrize("form", ["mat", "mtx", "npz", "scipy", "lists", "adjlist", "txt.gz"])
@pytest.mark.parametrize("seed", range(5))
def test_numbered_graphs_round_trip(tmp_path, form, seed):
    graph = nx.gnp_random_graph(random.Random(seed).randint(12, 30), 0.2, seed)
    graph.add_nodes_from(range(len(graph) + (form != "txt.gz")))
    matrix, path = (
        nx.to_scipy_sparse_array(graph),
        tmp_path / f"g.{form.replace('lists', 'adjlist')}",
    )
    {
        "mat": lambda: scipy.io.savemat(path, {"mine": matrix.astype(float)}),
        "mtx": lambda: scipy.io.mmwrite(path, matrix),
        "npz": lambda: scipy.sparse.save_npz(path, matrix),
        "scipy": lambda: None,
        "lists": lambda: path.write_text(
            "".join(" ".join(map(str, graph[v])) + "\n" for v in graph)
        ),
        "adjlist": lambda: nx.write_adjlist(graph, path),
        "txt.gz": lambda: nx.write_edgelist(graph, path, data=False),
    }[form]()
    data, first = read_graph(matrix if form == "scipy" else path), int(form == "mtx")
    assert edges_of(data) == {
        frozenset((str(u + first), str(v + first))): 1 for u, v in graph.edges
    }
    assert form == "txt.gz" or data.ids == [str(v + first) for v in graph]


def test_huge_numbers(write):
    assert read_graph(write("0 1000000000000\n")).num_nodes == 2
    with pytest.raises(hashgnn.InputError, match="GiB"):
        read_graph(
            write(
                "%%MatrixMarket matrix coordinate real general\n"
                "1000000000000 1000000000000 1\n1 2 1\n",
                "g.mtx",
            )
        )
    with pytest.raises(FileError, match=r"row 2.*no exact id"):
        read_graph(pa.table({"a": [1.0, 1e17], "b": [2, 3]}))


def test_the_text_and_matlab_forms_of_twitter_agree(data):
    text = read_graph(
        data / "attributed/twitter_text/twitter.adjlist.0.8",
        data / "attributed/twitter_text/features.txt",
    )
    matlab = read_graph(data / "attributed/twitter_0.8.mat", variable="trainGraph")
    assert torch.equal(text.edge_index, matlab.edge_index)
    assert features_of(text) == {
        (node, str(column + 1)): v for (node, column), v in features_of(matlab).items()
    }


def test_adjacency_lists_with_comments_or_in_doubt(write):
    data = read_graph(write("#make.py -x\n# GMT Sun\n# \n0 1\n1 #tag\n", "g.adjlist"))
    assert data.ids == ["0", "1", "#tag"]
    assert read_graph(write("title\n//c\na b\n", "g.adjlist"), skip_rows=1, comment="//").ids == [
        "a",
        "b",
    ]
    with pytest.raises(FileError, match="--format"):
        read_graph(write("0 1\n0 2\n1 2\n", "g.adjlist"))


def test_measurements_beside_categories(write):
    table = "id,age,income,city\n1,20,100.5,x\n2,80,9000.5,x\n3,21,101.5,y\n4,79,9001.5,y\n"
    with pytest.warns(UserWarning, match="2 feature.*continuous"):
        data = read_graph(write("1 2\n3 4\n"), write(table, "f.csv"))
    scores = hashgnn.pairwise_similarity(hashgnn.lsh.MinHash()(data.x))[0]
    assert scores[2] > 0.6 > 0.2 > scores[1] > scores[3]
    assert ("1", "city=x") in features_of(data)


def test_features_in_memory(write):
    pandas, edges = pytest.importorskip("pandas"), write("0 1\n1 2\n")
    columns, expected = {"rank": [2, 0, 0], "g": [0, 1, 0]}, {("0", "rank"): 2, ("1", "g"): 1}
    for index in (pandas.RangeIndex(3, name="person"), ["0", "1", "2"]):
        assert features_of(read_graph(edges, pandas.DataFrame(columns, index))) == expected
    with pytest.raises(FileError, match="whether 'rank' holds node ids"):
        read_graph(edges, pandas.DataFrame(columns))
    assert read_graph(pandas.DataFrame([[0, 1, 5, 9]]), weight=3).edge_weight.tolist() == [9, 9]
    assert torch.equal(read_graph(edges, torch.eye(3).to_sparse()).x.to_dense(), torch.eye(3))
    assert read_graph(edges, {0: [2, 0, 0, 1], 1: [0, 2, 1, 0]}).x.to_dense()[0].tolist() == [
        2,
        0,
        0,
        1,
    ]


def test_graphs_with_named_features_can_be_batched(write):
    graphs = [read_graph(write("0 1\n"), {0: [name], 1: ["both"]}) for name in "ab"]
    batch, model = Batch.from_data_list(graphs), hashgnn.HashGNN(8)
    z = model(batch.x, batch.edge_index)
    assert torch.equal(z, torch.cat([model(g.x, g.edge_index) for g in graphs]))
    assert {name for name, _ in hashgnn.explain(z, 0, 0, graphs[0].feature_names)} == {"a", "both"}


def test_pyg_can_cut_a_subgraph_with_named_features():
    data = hashgnn.read_graph(nx.path_graph("abcd"), {"a": ["red"], "c": ["red", "round"]})
    rows, minhash = torch.tensor([1, 2]), hashgnn.lsh.MinHash()
    assert torch.equal(minhash(data.subgraph(rows).x), minhash(data.x)[rows])


def test_labels_typed_in_two_ways_get_a_notice(tmp_path):
    (tmp_path / "l.csv").write_text("node,label\na,caf\xe9\nb,cafe\u0301\n", "utf-8")
    with pytest.warns(UserWarning, match="differ only in how they are typed"):
        member, _ = read_labels(tmp_path / "l.csv", ["a", "b"], ReadOptions(), None)
    assert member.shape == (2, 2)


def test_relations_typed_in_two_ways_get_a_notice(tmp_path):
    (tmp_path / "t.csv").write_text("head,relation,tail\na,knows,b\nb,Knows,c\nc,likes,a\n")
    with pytest.warns(UserWarning, match="relations 'Knows' and 'knows' differ only"):
        data = hashgnn.read_graph(tmp_path / "t.csv")
    assert len(data.edge_type.unique()) == 3


def test_a_negative_rating_after_many_distinct_ones_gets_a_notice(tmp_path):
    rows = [f"{i % 97},{i % 89},{(20_000 - i) / 8}\n" for i in range(20_002)]
    (tmp_path / "r.csv").write_text("source,target,rating\n" + "".join(rows))
    with pytest.warns(UserWarning, match="'rating' holds -0.125, but is not read"):
        hashgnn.read_graph(tmp_path / "r.csv")


def test_a_negative_rating_beside_a_missing_one_gets_a_notice(tmp_path):
    (tmp_path / "r.csv").write_text("source,target,rating\na,b,n/a\nb,c,-1\nc,a,2\n")
    with pytest.warns(UserWarning, match="'rating' holds -1, but is not read"):
        hashgnn.read_graph(tmp_path / "r.csv")
    remedy = {"weight": 3, "min_weight": 0, "skip_incomplete": True}
    assert hashgnn.read_graph(tmp_path / "r.csv", **remedy).num_edges == 2


@pytest.mark.filterwarnings("ignore:The ids")
@given(
    st.sets(st.text("ab\xe9", min_size=1, max_size=11), min_size=2), st.sampled_from(["", "id-"])
)
def test_ids_are_in_the_order_of_their_bytes(names, prefix):
    ids = [prefix + name for name in names]
    assert read_graph(nx.path_graph(ids)).ids == sorted(ids, key=str.encode)
