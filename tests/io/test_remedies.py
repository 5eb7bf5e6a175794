"""Each remedy that a reader's message names is followed here, and must give the meant graph."""

import ast
import io
import logging
import re
import shlex
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import scipy.io
import typer

import hashgnn
from hashgnn.cli import app
from hashgnn.io.features.labels import leaked_column
from hashgnn.io.node_data import own_classes
from hashgnn.io.options import ReadOptions
from hashgnn.io.read import read_classes, read_network
from tests.io.helpers import features_of


class Case(NamedTuple):
    """With `flags`, there is a message that has `words`. With `remedy` too, there is none.

    A remedy's value is in the message, unless it is in <brackets>. "drop --x" takes a flag away.
    `meant` lists edges as a-b or a-b=weight, or features as node:name, or classes as node/name.
    """

    words: str
    remedy: str
    meant: str
    edges: Any
    flags: str = ""
    features: Any = None
    name: str = "g.csv"
    labels: str | None = None


def saved(save, **arrays):
    save(out := io.BytesIO(), **arrays)
    return out.getvalue()


def workbook(out):
    book = openpyxl.Workbook()
    book.active.append([1, 2])
    book.create_sheet("new").append([3, 4])
    book.save(out)


def rows(count, line):
    return "".join(line(i) + "\n" for i in range(count))


AB, PAIR = "source,target\na,b\n", "source,target,w\n"
GRAPHML = "\n".join(nx.generate_graphml(nx.karate_club_graph().subgraph([0, 1])))
SHOP = "user,shop,item\n" + rows(9, lambda i: f"u{i // 2},s{i % 2},i{i}")
BOUGHT = rows(9, lambda i: f"u{i // 2}-i{i}")
THREE = "a,b,c\n" + rows(5, lambda i: f"x{i},x{i + 1},y{i}")
WIDE = "id,age,new_id\n7,30,a\n8,40,b\n9,50,c\n"
EVENTS = "source,target,t\na,b,{}\nb,c,{}\n"
LATE_FIRST = "b-c@0 a-b@1"
MOVIES = "user,movie\n1,1\n"
FLAGS = "a,b,c,d,e\n0,1,0,0,0\n1,0,1,0,0\n0,1,0,1,1\n"
RATED = rows(8, lambda i: f"{i + 1} {i % 3 + 1}")
NUMBERED = "p edge 2 1\ne 1 2 5\n"
BIPARTITE = nx.Graph([("a", "b")])

CASES = [
    # The ends.
    Case("which columns are", "--source 1 --target 3", BOUGHT, SHOP),
    Case("for triples", "--source 1 --target 3 --format triples", BOUGHT, SHOP),
    Case(
        "are 'user' and 'shop'",
        "--source 1 --target 2",
        rows(9, lambda i: f"u{i // 2}-s{i % 2}"),
        SHOP,
    ),
    Case("after a time", "--source 2 --target 3", "1-2 2-3 3-4 2-1", "5 1 2\n7 2 3\n6 3 4\n6 2 1"),
    Case("measurements", "--source 1 --target 2", "1-0.5 2-1.5", "1,0.5\n2,1.5\n"),
    Case("a choice", "--source 1 --target 2", rows(5, lambda i: f"x{i}-x{i + 1}"), THREE),
    Case("a choice", "--source 1 --target 3", rows(5, lambda i: f"x{i}-y{i}"), THREE),
    Case("other end", "--target <c>", rows(5, lambda i: f"x{i}-y{i}"), THREE, "--source a"),
    Case(
        "no column 'd'",
        "--target <c>",
        rows(5, lambda i: f"x{i}-y{i}"),
        THREE,
        "--source a --target d",
    ),
    Case("no column of relations", "drop --format", "a-b", AB, "--format triples"),
    Case("holds node ids", "--weight <w>", "a-b=2", PAIR + "a,b,2", "--weight 1"),
    Case("the reverse", "--source 2 --target 1", "7-1", "item,user\n1,7\n", "--bipartite"),
    Case(
        "No id stands",
        "--bipartite",
        rows(5, lambda i: f"{i}-{i + 5}"),
        rows(5, lambda i: f"{i} {i + 5}"),
    ),
    Case("count to 8 and to 3", "--bipartite", RATED.replace(" ", "-"), RATED),
    Case("count to 8 and to 3", "--no-bipartite", RATED.replace(" ", "-"), RATED),
    Case("are kept apart", "--no-bipartite", "1-1", MOVIES),
    Case("given for each side", "--bipartite", "a-b a:x", AB, "", ({"a": ["x"]}, None)),
    # Cells.
    Case("is empty", "--skip-incomplete", "a-b", AB + "c,\n"),
    Case("holds 'NULL'", "--skip-incomplete", "a-b=2", PAIR + "a,b,2\nb,c,NULL", "--weight w"),
    Case("is empty", "--skip-incomplete", "a-b@0", EVENTS.format("2024-01-02", ""), "--time t"),
    Case("is empty", "--skip-incomplete", "1-2", pa.table({"a": [1.0, None], "b": [2, 3]})),
    Case("may become a hub", "--skip-incomplete", "a-b", AB + "c,\\N\nNULL,a\n"),
    Case("0 and 1", "--weight 3", "a-b", "source,target,label\na,b,1\nb,c,0\n"),
    Case("negative numbers", "--weight 3 --min-weight 0", "1-2=4", "1 2 4\n2 3 -1\n"),
    Case("is negative", "--min-weight 0", "1-2=4", "1 2 4\n2 3 -1\n", "--weight 3"),
    Case("picks weights", "--weight <w>", "a-b=2", PAIR + "a,b,2"),
    Case("needs weights", "--weight <w>", "a-b=2", PAIR + "a,b,2\nb,c,1", "--min-weight 2"),
    Case("disagree", "drop --unweighted", "a-b=2", PAIR + "a,b,2", "--weight w --unweighted"),
    Case("decimal mark", "--decimal ','", "a-b=1935.5", "from;to;w\na;b;1.935,5", "--weight w"),
    Case("decimal mark", "--decimal '.'", "a-b=1935.5", PAIR + 'a,b,"1,935.5"', "--weight w"),
    Case("a fraction", "--decimal '.'", "a-b=1.25", "from;to;w\na;b;1.250", "--weight w"),
    Case("a fraction", "--decimal ','", "a-b=1250", "from;to;w\na;b;1.250", "--weight w"),
    Case(
        "like a date",
        "--time-format '%d%m%Y'",
        LATE_FIRST,
        EVENTS.format(1122021, 20112021),
        "--time t",
    ),
    Case(
        "like a date",
        "--time-format '%m.%Y'",
        LATE_FIRST,
        EVENTS.format(3.2021, 11.2019),
        "--time t",
    ),
    Case(
        "like a date",
        "--time-format number",
        "a-b@0 b-c@1",
        EVENTS.format(3.2021, 11.2019),
        "--time t",
    ),
    Case(
        "two dates",
        "--time-format '%d/%m/%y'",
        LATE_FIRST,
        EVENTS.format("01/02/99", "02/01/99"),
        "--time t",
    ),
    Case(
        "not read as a time",
        "--time-format <%Yx%j>",
        LATE_FIRST,
        EVENTS.format("2021x9", "2020x20"),
        "--time t",
    ),
    Case(
        "describes a column",
        "--time <t>",
        LATE_FIRST,
        EVENTS.format(2021, 2020),
        "--time-format %Y",
    ),
    # The text.
    Case("a header or a row", "--header", "ann-bob bob-cy", "person,pal\nann,bob\nbob,cy\n"),
    Case("a header or a row", "--no-header", "x-y ann-bob", "x,y\nann,bob\n"),
    Case("no row of the table", "--skip-rows 1", "1-2 2-3", "1\n1 2\n2 3\n"),
    Case("the counts", "--skip-rows 1", "1-2 2-3 3-4", "5 3\n1 2\n2 3\n3 4\n"),
    Case("the counts", "--source 1 --target 2", "5-3 1-2 2-3 3-4", "5 3\n1 2\n2 3\n3 4\n"),
    Case("a comment or", "--comment '#'", "a-b b-a", "a,b\n#tag,b\nb,a\n"),
    Case("splits evenly", "--delimiter <space>", "1-2 2-3", "1 2 0,5\n2 3 1,5\n"),
    Case("has one column", "--delimiter </>", "1-2 2-3", "1/2\n2/3\n"),
    Case(
        "cell(s) where",
        "--format <adjlist>",
        "1-2 2-3 3-1 4-1 5-1 5-2",
        "1 2\n2 3\n3 1\n4 1\n5 1 2\n",
    ),
    Case("neither UTF-8", "--encoding <cp1251>", "Тверь-b", "from,to\nТверь,b".encode("cp1251")),
    Case("is not ascii", "--encoding <utf-8>", "é-b", "from,to\né,b", "--encoding ascii"),
    Case("a NUL", "--format <mat>", "0-1", saved(scipy.io.savemat, mdict={"A": np.eye(2, k=1)})),
    Case("filled sheets", "--sheet <new>", "3-4", saved(workbook), name="g.xlsx"),
    # Other formats.
    Case(
        "different lengths",
        "--format adjlist",
        "1-2 1-3 2-3 3-4 1-5",
        "1 2 3\n2 3\n4\n3 4\n1 5\n5\n",
    ),
    Case("its own node", "--format adjlist", "0-1 0-2", "0 1\n0 2\n", name="g.adjlist"),
    Case("is not a node from", "--format adjlist", "a-b", "a b\n", "--format lists"),
    Case("several ids", "--format groups", "a-b a-c b-c", "from,to\na,b;c\nb,c\n"),
    Case("several ids", "--format table", "a-b;c b-c", "from,to\na,b;c\nb,c\n"),
    Case("incidence matrix, not", "--format matrix", "0-b 1-a 1-c 2-b 2-d 2-e", FLAGS),
    Case("molecules", "--source 1 --target 2", "x-CCO", "name,smiles\nx,CCO\n", "--header"),
    Case("does not apply", "drop --source", "1-2", NUMBERED, "--format dimacs --source 1"),
    Case("no attribute 'w'", "--weight weight", "1-2=5", NUMBERED, "--weight w"),
    Case("weights not used", "--weight weight", "1-2=5", NUMBERED),
    Case("no :START_ID", "drop --format", "a-b", AB, "--format neo4j"),
    Case(
        "which matrix",
        "--variable <p>",
        "0-1",
        saved(np.savez, p=np.eye(2, k=1), q=np.eye(2)),
        name="g.npz",
    ),
    Case("row for each user", "--bipartite", "0-2", np.eye(1, 3, 2)),
    Case(
        "two node sets that",
        "drop --no-bipartite",
        "user:0-item:2",
        "0 0 1\n",
        "--format matrix --no-bipartite",
    ),
    Case("has no number", "--weight <weight>", "0-1=4 1-0=4", GRAPHML, "--weight w", name="g.xml"),
    Case("bipartite=None", "drop --bipartite", "a-b b-a", BIPARTITE, "--bipartite"),
    # Features and classes.
    Case(
        "more of the graph's ids",
        "--id-column new_id",
        "a-b a:age a:id b:age b:id c:age c:id",
        AB,
        "",
        WIDE,
    ),
    Case(
        "does not show whether",
        "--id-column <n>",
        "1-2 1:age",
        "1 2",
        "",
        pa.table({"age": [3], "n": [1]}),
    ),
    Case(
        "a name for each table",
        "--id-column <new,id>",
        "a-b a:x",
        AB,
        "--id-column new",
        "id,x\na,1\n",
    ),
    Case(
        "a second row", "--feature-format long", "a-b a:x a:y", AB, "", "id,k,p,q\na,x,1,1\na,y,1,1"
    ),
    Case("may list", "--feature-format long", "1-2 1:5 2:7", "1 2", "", "1 5\n2 7\n"),
    Case("may list", "--feature-format wide", "1-2 1:0 2:0", "1 2", "", "1 5\n2 7\n"),
    Case("looks like a class", "--feature-columns all", "1-2 1:0 1:3=x", "1 2", "", "1 1 0 0 x\n"),
    Case("the class to predict", "--skip-columns 3", "a-b a:x", AB, "", "id,x,class\na,1,k\n"),
    Case("like an id", "--skip-columns 3", "a-b a:x", AB, "", "id,x,old_id\na,1,77\n"),
    Case("like an id", "--id-column 2", "1-2 1:x 2:x", "1 2", "", ",new_id,x\n1,2,1\n2,1,1\n"),
    Case(
        "free text",
        "--text-columns auto",
        "a-b a:bio=to a:bio=be a:bio=or a:bio=not",
        AB,
        "",
        'id,bio\na,"To be, or not to be"',
    ),
    Case("among its numbers", "--decimal <,>", "a-b a:pay", AB, "", "id;pay;n\na;1.935,5;0\n"),
    Case(
        "attributes not used",
        "--feature-columns <club>",
        "0-1 1-0 0:club=Mr._Hi 1:club=Mr._Hi",
        GRAPHML,
        name="g.xml",
    ),
    Case(
        "count as unlabelled",
        "--unlabelled ''",
        "a-b a/NA b/EU",
        AB,
        "--label-column k",
        "id,x,k\na,0,NA\nb,0,EU",
    ),
    Case("needs a table", "drop --label-column", "a-b", AB, "--label-column k"),
    Case("which column holds", "--label-column <q>", "a-b a/y", AB, labels="node,p,q\na,x,y\n"),
    Case("a header or a row", "--feature-header", "a-b a:x", AB, "", "who,what\na,x\n"),
]


def options_of(flags):
    """As the command would parse them."""
    command = typer.main.get_command(app).commands["inspect"]
    found = command.make_context("inspect", ["EDGES", *shlex.split(flags)]).params
    return {name: found[name] for name in vars(ReadOptions())} | {"binarize": 0}


def outcome(case, flags, folder):
    """All that is said, and what is read in the notation of `Case.meant`, or None."""

    def written(content, name):
        if not isinstance(content, str | bytes):
            return content
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return folder / name

    options, log, handler = options_of(flags), logging.getLogger("hashgnn"), logging.Handler()
    said, found, level = [], None, log.level
    handler.emit = lambda record: said.append(record.getMessage())
    log.addHandler(handler), log.setLevel("INFO")
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = lambda message, *_: said.append(str(message))
        try:
            labels, extra = written(case.labels, "l.csv"), set()
            if labels:
                member, names = read_classes(labels, ["a"], ReadOptions(**options), None)
                extra, options = (
                    {f"a/{names[member[0].argmax()]}"},
                    options | {"label_column": None},
                )
            sources = written(case.edges, case.name), written(case.features, "f.csv")
            found = described(hashgnn.read_graph(*sources, **options | {"directed": True})) | extra
        except hashgnn.HashGNNError as error:
            said.append(str(error))
    log.removeHandler(handler), log.setLevel(level)
    return "\n".join(said), found


def described(data):
    first, second, edges = data.node_stores[0], data.node_stores[-1], data.edge_stores[0]
    found = set()
    for place, (u, v) in enumerate(edges.edge_index.T.tolist()):
        weight = float(edges.edge_weight[place]) if "edge_weight" in edges else 1
        when = f"@{place}" * ("edge_time" in edges)
        found.add(f"{first.ids[u]}-{second.ids[v]}{f'={weight:g}' * (weight != 1)}{when}")
    if "node_type" in first and first.ids[0].startswith("user:"):
        found = {edge for edge in found if edge.startswith("user:")}
    if "x" in first:
        found |= {f"{node}:{name}".replace(" ", "_") for node, name in features_of(first)}
    if "class_names" in first:
        found |= {
            f"{node}/{first.class_names[y]}" for node, y in zip(first.ids, first.y, strict=True)
        }
    return found


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.words} {case.remedy}")
def test_a_remedy_gives_what_was_meant(case, tmp_path):
    said, _ = outcome(case, case.flags, tmp_path)
    assert case.words in said
    for named in re.findall(r"--[\w-]+(?: [^<-]\S*)?", case.remedy):
        assert named in said
    flags = f"{case.flags} {re.sub('[<>]', '', case.remedy)}"
    if case.remedy.startswith("drop"):
        flags = re.sub(rf"{case.remedy.split()[1]}( [^-]\S*)?", "", case.flags)
    said, found = outcome(case, flags, tmp_path)
    assert found == {*case.meant.split()}, said
    assert case.words not in said


def between_files(folder):
    """The remedies that name another file: for each, the message, after it has been followed."""
    graph, table, words = folder / "g.graphml", folder / "t.csv", folder / "f.json"
    graph.write_text(GRAPHML), table.write_text("id,x,k\n0,1,p\n1,2,q\n")
    words.write_text('{"0": ["x"]}')
    plain, club, pair = ReadOptions(binarize=0), ReadOptions(label_column="club"), [(0, 1)]

    def read(*sources, **options):
        return read_network(*sources, ReadOptions(binarize=0, **options))

    for wrong, right in [
        (lambda: read(words, None), lambda: read(pair, words).x.shape[0]),
        (lambda: read(graph, graph), lambda: read(graph, None, feature_columns="club").x.shape[0]),
        (
            lambda: read(pair, None, skip_columns="k"),
            lambda: read(pair, table, skip_columns="k").x.shape[0],
        ),
        (
            lambda: read_classes(graph, ["0"], plain, None),
            lambda: len(read_classes(graph, [*"01"], club, None)[0]),
        ),
        (
            lambda: own_classes(read(pair, table), plain),
            lambda: len(own_classes(read(pair, table, label_column="k"), plain)[0]),
        ),
    ]:
        with pytest.raises(hashgnn.HashGNNError) as caught:
            wrong()
        assert right() == 2
        yield str(caught.value)
    by_k = ReadOptions(label_column="k")
    yield leaked_column(read(pair, table).feature_names, table, by_k, None)
    assert not leaked_column(read(pair, table, skip_columns="k").feature_names, table, by_k, None)


def test_no_remedy_is_left_out(tmp_path):
    said = "\n".join(outcome(case, case.flags, tmp_path)[0] for case in CASES)
    said += "\n".join(between_files(tmp_path))
    missed = []
    for path in Path(hashgnn.__file__).parent.glob("io/**/*.py"):
        if path.parent.name in ("datasets", "writers"):  # They read no table, and have own tests.
            continue
        for statement in ast.walk(ast.parse(path.read_text())):
            simple = isinstance(statement, ast.Raise | ast.Return | ast.Expr | ast.Assign)
            if simple and re.search(r"\bflag\(|[ (']--[a-z]", ast.unparse(statement)):
                texts = [n.value for n in ast.walk(statement) if isinstance(n, ast.Constant)]
                longest = max((text for text in texts if isinstance(text, str)), key=len)
                missed += [f"{path.name}: {longest}"] * (longest not in said)
    assert missed == []
