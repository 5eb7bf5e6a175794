"""Files that are no plain list of edges are read as what they are, or refused with a remedy."""

import json
import re

import networkx as nx
import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hashgnn import FileError, read_graph
from tests.io.helpers import edges_of

PATH = "a-b b-c c-d"
TAILS = "1-2 2-3 3-4"


def pairs(text):
    return {frozenset(pair.split("-")) for pair in text.split()}


LAYOUTS = {
    "triples": ("g.txt", "a\tlikes\tb\nb\tlikes\tc\nc\tknows\td\n", PATH),
    "named triples": ("g.csv", "subject,predicate,object\na,p,b\nb,q,c\nc,p,d\n", PATH),
    "sif": ("g.sif", "b pp a c\nc pd d\nlonely\n", PATH),
    "n-triples": (
        "g.txt",
        '# c\n<a> <p> <b> .\n<b> <p> <c>.\n<c> <q> <d> <g> .\n<a> <n> "A \\" b"@en .',
        PATH,
    ),
    "matrix": ("g.txt", "0 1 0\n1 0 1\n0 1 0\n", "0-1 1-2"),
    "named matrix": ("g.csv", ",d,c,b,a\na,0,0,1,0\nb,0,2,0,1\nc,1,0,2,0\nd,0,1,0,0\n", PATH),
    "matrix from R": ("g.txt", '"a" "b" "c"\n"a" 0 1 0\n"b" 1 0 1\n"c" 0 1 0\n', "a-b b-c"),
    "matrix with a header": ("g.csv", "a,b,c,d\n0,1,0,0\n0,0,1,0\n0,0,0,1\n0,0,0,0\n", PATH),
    "numbered matrix": ("g.csv", ",1,2,3,4\n1,,1,,\n2,,,1,\n3,,,,1\n4,0,,,\n", TAILS),
    "incidence": ("g.csv", "who,x,y,z\na,1,0,0\nb,1,0,1\n", "a-x b-x b-z"),
    "movielens": ("g.csv", "user_id,movie_id\n1,1\n2,1\n", "user:1-item:1 user:2-item:1"),
    "apart already": ("g.csv", "user_id,movie_id\n1,7\n2,7\n", "1-7 2-7"),
    "one kind": ("g.csv", "user_id,author_id\n1,2\n2,3\n3,4\n", TAILS),
    "konect": ("out.x", "% bip unweighted\n1 1\n2 1\n", "user:1-item:1 user:2-item:1"),
    "double colons": ("g.dat", "1::1::5::9\n2::1::3::9\n", "user:1-item:1 user:2-item:1"),
    "colons in ids": ("g.csv", "from,to\nstd::a,std::b\n", "std::a-std::b"),
    "neo4j": ("g.csv", "x:START_ID(P),since,:END_ID(F)\n1,5,1\n", "user:1-item:1"),
    "apoc": ("g.csv", "_id,name,_start,_end,_type\n1,A,,,\n2,B,,,\n,,1,2,KNOWS\n", "1-2"),
    "metis": ("g.txt", "% c\n5 3 1\n2 7\n1 7 3 8\n2 8 4 9\n3 9\n\n", TAILS),
    "dimacs": ("g.gr", "c x\np sp 4 3\na 1 2 5\na 2 3 5\na 3 4 5\n", TAILS),
    "pajek": (
        "g.txt",
        '*vertices 4\n1 "a" 0.1 0.2\n2 b\n3 c\n4 d\n*arcs\n1 2\n*edgeslist\n3 2 4\n',
        PATH,
    ),
    "matrix market": (
        "g.txt",
        "%MatrixMarket matrix coordinate pattern general\n4 4 3\n1 2\n2 3\n3 4",
        TAILS,
    ),
    "no banner": ("g.mtx", "1 2\n2 3\n3 4\n", TAILS),
    "old D3": (
        "g.json",
        '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}',
        "a-b",
    ),
    "repeats in GML": (
        "g.txt",
        'graph [ node [ id 1 label "é" ] node [ id 2 label "b" ]'
        + " edge [ source 1 target 2 ]" * 2
        + " ]",
        "é-b",
    ),
    "nested GraphML": (
        "g.xml",
        '<graphml><graph><node id="a"><data key="odd">x</data><graph><node id="b"/><node id="c"/>'
        '<edge source="b" target="c"/></graph></node>'
        '<edge source="a" target="b"/></graph></graphml>',
        "a-b b-c",
    ),
    "GEXF 1.3": (
        "g.xml",
        '<gexf xmlns="http://gexf.net/1.3"><graph><nodes><node id="a"/><node id="b"><attvalues>'
        '<attvalue for="9" value="x"/></attvalues></node></nodes>'
        '<edges><edge source="a" target="b" type="directed"/></edges></graph></gexf>',
        "a-b",
    ),
}


@pytest.mark.parametrize("kind", LAYOUTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_layout_that_shows_what_it_is(write, kind, encoding):
    name, text, expected = LAYOUTS[kind]
    text = text if encoding == "utf-8" else text.replace("\n", "\r\n")
    assert edges_of(read_graph(write(text.encode(encoding), name))).keys() == pairs(expected)


def ring(count, line):
    return "".join(line(i, (i + 1) % count) + "\n" for i in range(count))


@pytest.mark.parametrize(
    ("text", "words", "meant"),
    [
        ("5 3\n1 2\n2 3\n3 4\n", "counts", TAILS),
        ("4 4 3\n1 2 1\n2 3 1\n3 4 1\n", "counts", TAILS),
        ("10 1 2\n20 2 3\n30 3 4\n30 2 1\n", "time", TAILS),
        ("a\tp1 p2\nb\tp2\n", "several ids", "a-p1 a-p2 b-p2"),
        ("from,to\na,\"['b', 'c']\"\nb,['c']\n", "several ids", "a-b a-c b-c"),
        ("from,to\nann,bo;cy\nbo,cy\n", "several ids", "ann-bo ann-cy bo-cy"),
        ("1 2 3 4\n2 1\n3 1 4\n4\n", "different lengths", "1-2 1-3 1-4 3-4"),
        ("f\tby\tx\ng\tby\ty\nh\tby\tz\n", "triples", "f-x g-y h-z"),
        (ring(30, lambda u, v: f"{u} {u % 2} {v}"), "triples", ring(30, lambda u, v: f"{u}-{v}")),
        (
            "1 0 0\n0 1 0\n1 0 0\n0 0 1\n",
            "matrix",
            "user:0-item:0 user:1-item:1 user:2-item:0 user:3-item:2",
        ),
        ("a,b,c,d,e\n0,1,0,0,0\n1,0,1,0,0\n0,1,0,1,1\n", "matrix", "0-b 1-a 1-c 2-b 2-d 2-e"),
        ("name,smiles\nx,CCO\ny,CCN\n", "molecules", None),
        ("CCO,-0.5\nCCN,1.25\n", "measurements", None),
    ],
)
def test_a_doubt_names_a_flag_for_each_reading_and_both_work(write, text, words, meant):
    path = write(text)
    header = {"header": False} if text.startswith(("f\t", "CCO", "a\t")) else {}
    with pytest.raises(FileError, match=words) as caught:
        read_graph(path, **header)
    readings = []
    for sentence in str(caught.value).split(". If "):
        flags = dict(re.findall(r"--(source|target|format|skip-rows) (?!and)(\w+)", sentence))
        options = {k.replace("-", "_"): int(v) if v.isdecimal() else v for k, v in flags.items()}
        readings += [edges_of(read_graph(path, **options, **header)).keys()] if flags else []
    assert readings[0] == pairs(meant) if meant else len(readings) == 1
    assert len(readings) == 1 or readings[1] != readings[0]


@pytest.mark.parametrize(
    "text",
    [
        "Ann Lee,Bo Li Wu\nBo Li Wu,New York\nYork,Ann Lee\n",
        '"Lee, Ann","Wu, Bo"\n"Wu, Bo","Lee, Ann"\n',
        "1 2 3\n2 3 1\n3 1 2\n",
        "1 2 friend\n2 3 foe\n3 1 foe\n",
        "u1\tjam\t5\nu2\tjam\t1\nu1\ttea\t2\n",
        "0704.0001 0704.0002\n0704.0002 0705.1234\n",
        "4 2\n2 3\n3 1\n1 4\n4 3\n",
        ring(30, lambda u, v: f"0 {u + 1} {v + 1}"),
    ],
)
def test_plain_lists_stay_plain(write, text):
    path = write(text)
    assert edges_of(read_graph(path)) == edges_of(read_graph(path, source=1, target=2))


def test_relations_become_edge_types(write):
    data = read_graph(write("a p b\na q b\nb p c\na p b\n"), directed=True)
    assert data.edge_index.tolist() == [[0, 0, 1], [1, 1, 2]]
    assert [data.relation_names[t] for t in data.edge_type] == ["p", "q", "p"]
    weighted = read_graph(write("head,relation,tail,w\na,q,b,2\nb,p,c,3\n"), weight="w")
    assert (weighted.edge_type.tolist(), weighted.edge_weight.tolist()) == (
        [1, 1, 0, 0],
        [2, 2, 3, 3],
    )


def test_matrices_in_data_frames():
    pytest.importorskip("pandas")
    for graph in (nx.les_miserables_graph(), nx.karate_club_graph()):
        assert edges_of(read_graph(nx.to_pandas_adjacency(graph))) == edges_of(
            read_graph(graph, weight="weight")
        )


def _json(make):
    return lambda graph, path: path.write_text(json.dumps(make(graph)))


def _node_link(graph):
    """With its edges under "links", which networkx's releases ask for in different ways."""
    data = nx.node_link_data(graph)
    return {"links" if key == "edges" else key: value for key, value in data.items()}


WRITERS = {
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "gml": nx.write_gml,
    "net": nx.write_pajek,
    "node-link.json": _json(_node_link),
    "adjacency.json": _json(nx.adjacency_data),
    "cyjs": _json(nx.cytoscape_data),
    "multiline.txt": nx.write_multiline_adjlist,
    "edgelist": nx.write_edgelist,
    "weighted.txt": nx.write_weighted_edgelist,
    "adjlist": nx.write_adjlist,
    "g6": nx.write_graph6,
    "s6": nx.write_sparse6,
}


@pytest.mark.parametrize("form", WRITERS)
@given(st.integers(6, 25), st.integers(0, 999), st.booleans(), st.sampled_from([str, "é{}".format]))
def test_what_networkx_writes_comes_back(tmp_path, form, count, seed, directed, name):
    plain = form in ("g6", "s6")
    graph = nx.gnm_random_graph(count, count + 3, seed, directed and not plain)
    graph, path = graph if plain else nx.relabel_nodes(graph, name), tmp_path / f"g.{form}"
    weight = {"adjlist": None, "weighted.txt": 3}.get(form, None if plain else "weight")
    for _, _, data in graph.edges(data=True) if weight else ():
        data["weight"] = (seed := seed * 7 % 1001 + 1) / 16
    WRITERS[form](graph, path)
    told = graph.is_directed() and form.endswith(("txt", "list"))
    found = read_graph(path, weight=weight, directed=told, header=False if weight == 3 else None)
    edges = graph.to_directed().edges(data="weight", default=1)
    assert edges_of(found, tuple) == {(str(u), str(v)): w for u, v, w in edges}
    assert form in ("edgelist", "weighted.txt") or {*found.ids} == {*map(str, graph)}


def test_tuples_as_ids(tmp_path):
    graph = nx.grid_2d_graph(3, 2)
    for data in (True, False):
        nx.write_edgelist(graph, tmp_path / "g.txt", data=data)
        assert edges_of(read_graph(tmp_path / "g.txt")) == edges_of(read_graph(graph))


@pytest.mark.parametrize(
    "arrays",
    [
        {
            "adj_data": [1, 1],
            "adj_indices": [1, 2],
            "adj_indptr": [0, 1, 2, 2, 2],
            "adj_shape": [4, 4],
        },
        {"edge_index": [[0, 1], [1, 2]], "num_nodes": 4, "names": np.array([{}], object)},
        {"edges": [[0, 1], [1, 2]], "node_features": np.eye(4)},
        {"row": [0, 1], "col": [1, 2], "y": [0, 0, 1, 1]},
    ],
    ids=lambda arrays: next(iter(arrays)),
)
def test_npz_layouts(tmp_path, arrays):
    np.savez(tmp_path / "g.npz", **arrays)
    data = read_graph(tmp_path / "g.npz")
    assert (edges_of(data).keys(), data.num_nodes) == (pairs("0-1 1-2"), 4)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Friends"], [], ["Source", "Target", "Weight"], [1, "a, b", 0.5], [2.0, "007", 3]):
        book.active.append(row)
    book.create_sheet("notes")
    book.save(tmp_path / "g.xlsx")
    expected = {frozenset(("1", "a, b")): 0.5, frozenset(("2", "007")): 3}
    assert edges_of(read_graph(tmp_path / "g.xlsx", weight="weight")) == expected
    book["notes"].append(["x", "y"])
    book.save(tmp_path / "g.xlsx")
    with pytest.raises(FileError, match="--sheet"):
        read_graph(tmp_path / "g.xlsx")
    assert edges_of(read_graph(tmp_path / "g.xlsx", weight="weight", sheet="Sheet")) == expected


def test_a_file_with_no_edges_gets_a_notice(write):
    with pytest.warns(UserWarning, match="no edges"):
        read_graph(write("source,target\n"))
