"""The kinds of columns, and the rule that finds the ends of edges among them."""

import csv
import datetime
import json
import random
import re
import warnings

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hashgnn import FileError, read_graph
from hashgnn.io.tables.kinds import Kind, Profile
from hashgnn.io.tables.table import table_of
from tests.io.helpers import edges_of, features_of

WORDS = [
    a + b for a in ("ka", "lo", "mi", "su", "te", "vo") for b in ("ra", "ne", "pu", "do", "fi")
]


def kind_of(name, cells):
    return Profile(table_of("t", [name], [[str(cell)] for cell in cells]), 0).kind


def day(rng):
    return datetime.date(2020, 1, 1) + datetime.timedelta(rng.randrange(900))


# For each kind: a name that tells nothing or one that does, and how the cell of row i is made.
OTHERS = [
    (Kind.ROW_NUMBER, "Row ID", lambda rng, i: i + 1),
    (Kind.ROW_NUMBER, "txn", lambda rng, i: 5000 + 3 * i),
    (Kind.TIME, "shipped", lambda rng, i: day(rng)),
    (Kind.TIME, "Datum", lambda rng, i: f"{day(rng):%d.%m.%y} 10:{i % 60:02}"),
    (Kind.TIME, "seen", lambda rng, i: rng.randrange(16 * 10**11, 17 * 10**11)),
    (Kind.TIME, "booked", lambda rng, i: f"{day(rng):%Y%m%d}"),
    (Kind.QUANTITY, "Betrag", lambda rng, i: f"{rng.random() * 90:.2f}"),
    (Kind.QUANTITY, "delta", lambda rng, i: rng.randint(-500, 500)),
    (Kind.CATEGORY, "channel", lambda rng, i: rng.choice(["web", "shop", "phone"])),
    (Kind.CATEGORY, "stars", lambda rng, i: rng.randint(1, 5)),
    (Kind.CATEGORY, "currency", lambda rng, i: "EUR"),
    (Kind.TEXT, "remark", lambda rng, i: " ".join(rng.choices(WORDS, k=9)).capitalize() + "."),
    (Kind.LIST, "extras", lambda rng, i: "|".join(rng.sample(WORDS[:6], rng.randint(1, 3)))),
    (Kind.IDENTIFIER, "clerk", lambda rng, i: f"K{rng.randrange(50)}"),
]
HEADERS = [
    ("source", "target"),
    ("ORIGIN_CITY", "DEST_CITY"),
    ("customer_id", "product_id"),
    ("payer", "payee"),
    None,
]


@pytest.mark.parametrize(("kind", "name", "make"), OTHERS, ids=[name for _, name, _ in OTHERS])
def test_a_column_gets_its_kind(kind, name, make):
    rng = random.Random(0)
    assert kind_of(name, [make(rng, i) for i in range(200)]) is kind


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("orderDate", Kind.TIME),
        ("unit price", Kind.QUANTITY),
        ("event_type", Kind.CATEGORY),
        ("date_id", Kind.IDENTIFIER),
        ("size:float", Kind.QUANTITY),
        ("tags:token_seq", Kind.LIST),
        ("x", Kind.IDENTIFIER),
    ],
)
def test_a_name_settles_what_numbers_leave_open(name, kind):
    assert kind_of(name, [i * 37 % 90 for i in range(200)]) is kind


def test_the_sample_is_spread_over_a_sorted_table():
    assert kind_of("x", [i // 9000 for i in range(300_000)]) is Kind.IDENTIFIER


def random_log(seed):
    """A header or None, the rows, and the places of the two ends."""
    rng = random.Random(seed)
    count, nodes, header = rng.randint(120, 300), rng.randint(30, 60), rng.choice(HEADERS)
    spell = rng.choice([("{}", "{}"), ("n{}", "n{}"), ("u{}", "p{}"), ("1{:03}", "7{:03}")])
    pairs = [rng.sample(range(1, nodes), 2) for _ in range(count)]
    columns = [
        (header[end] if header else "", [spell[end].format(pair[end]) for pair in pairs])
        for end in (0, 1)
    ]
    for _, name, make in rng.sample(OTHERS, rng.randint(0, 4)):
        columns.append((name, [make(rng, i) for i in range(count)]))
    order = rng.sample(range(len(columns)), len(columns))
    ends = [order.index(0), order.index(1)]
    ends = ends if header in HEADERS[:2] else sorted(ends)  # Only these names give a direction.
    names, cells = zip(*(columns[i] for i in order), strict=True)
    return header and names, [*zip(*cells, strict=True)], ends


def reading(path, header, rows, ends, **options):
    """One of "right", "warned", "refused" and "misread"."""
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows] if header else rows)
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            data = read_graph(path, directed=True, bipartite=False, **options)
        except FileError:
            return "refused"
    if edges_of(data, tuple).keys() == {(str(row[ends[0]]), str(row[ends[1]])) for row in rows}:
        return "right"
    return "warned" if any("choice of ends" in str(w.message) for w in said) else "misread"


@settings(max_examples=400)
@given(st.integers(0, 10**6))
def test_shuffled_and_added_columns_are_never_misread_silently(tmp_path, seed):
    header, rows, ends = random_log(seed)
    found = reading(tmp_path / "g.csv", header, rows, ends)
    assert found != "misread"
    if header and {"source", "ORIGIN_CITY"} & {*header}:
        assert found == "right"


def test_most_logs_need_no_flag(tmp_path):
    """A reader that refused everything would pass the test above."""
    found = [reading(tmp_path / "g.csv", *random_log(seed)) for seed in range(100)]
    assert found.count("right") > 70


def log(header, line, count=60):
    return header + "".join(f"{line(i, i * 7 % 23, i * i % 53)}\n" for i in range(count))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("text", "source", "target"),
    [
        (log("DEST_CITY,ORIGIN_CITY,count\n", "c{1},c{2},{0}".format), 2, 1),
        (log("who,when,what\n", lambda i, u, v: f"u{u},2024-03-{u + 1:02},p{i % 25}"), 1, 3),
        (
            log(
                "txn,payer,payee,start,end\n",
                lambda i, u, v: f"{900 + i},{u},{(u + 1 + i // 23) % 23},{u},{u + v}",
            ),
            2,
            3,
        ),
        (log("start,end,km,line\n", lambda i, u, v: f"{u},{v + 30},{i * 31 % 97},L{i % 25}"), 1, 2),
        (
            log(
                "from,to,staff,ward\n",
                lambda i, u, v: f"2020-01-{u + 1:02},2021-01-{v % 28 + 1:02},s{u},w{i % 25}",
            ),
            3,
            4,
        ),
        (log("time,channel,user_id,item_id\n", lambda i, u, v: f"{i},{'ab'[i % 2]},{u},{v}"), 3, 4),
        (
            log(
                "user,product,review\n",
                lambda i, u, v: f"{u or 'good'},p{i % 25},{['good', 'bad'][i % 2]}",
            ),
            1,
            2,
        ),
        (log("", lambda i, u, v: f"{u}.{u + 1} {v}.{v + 1}"), 1, 2),
        (log("", lambda i, u, v: f"{i + 1} {i // 2} {u % 4}"), 1, 2),
        (
            log(
                "year,exporter,importer\n",
                lambda i, u, v: f"{2000 + u},c{i % 7},c{(i + 1 + i // 30) % 7}",
            ),
            2,
            3,
        ),
        (log("user,item\n", "{0},p{2}".format), 1, 2),
        (
            log(
                "sent,got,payer,payee\n",
                lambda i, u, v: f"2020-01-{u + 1:02},2020-01-{i % 28 + 1:02},u{u},p{v}",
            ),
            3,
            4,
        ),
        (log("id,user_id,item_id\n", "{0},{1},{2}".format), 2, 3),
        (log("ts,a,b,src_bytes,dst_bytes\n", "{0},h{1},g{2},{0}7,{2}3".format), 2, 3),
        (
            log("day,user,item,paid\n", lambda i, u, v: f"{i},u{u},p{v},{i + 0.5 if i else 'ten'}"),
            2,
            3,
        ),
        ("row,a,b\n0,x,y\n1,y,z\n2,z,x\n", 2, 3),
        ("id,user,item\n1,a,x\n2,b,y\n3,a,y\n", 2, 3),
        ("day,i,j\n1,1,2\n2,2,3\n3,3,4\n", 2, 3),
        ("1600000000,1,2\n1600000001,2,3\n1600000002,3,1\n", 2, 3),
    ],
)
def test_ends_that_leave_no_choice(write, text, source, target):
    options = {"directed": True, "bipartite": False}
    meant = read_graph(write(text), source=source, target=target, **options)
    assert edges_of(read_graph(write(text), **options), tuple) == edges_of(meant, tuple)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (
            log("staff_id,name,boss_id\n", lambda i, u, v: f"{i},n{i},{i // 9}"),
            "--source 1 --target 3",
        ),
        (
            log("staff_id,boss_id,unit_id\n", lambda i, u, v: f"{i},{i // 9},{u}000"),
            "--source 1 --target 2",
        ),
        (
            log("user_id,mail,inviter\n", lambda i, u, v: f"{i * 7 % 61},m{i},{u}"),
            "--source 1 --target 3",
        ),
        (log("user_id,user_name,item_id\n", "{1},n{1},i{0}".format), "--source 1 --target 3"),
        (
            log("id,parent_id,name\n", lambda i, u, v: f"{i},{i // 9},n{i}"),
            "'parent_id', pass --source 1 --target 2",
        ),
        (
            log("", lambda i, u, v: f"e {u} {(u + 1 + i // 23) % 23}"),
            "--source 2 --target 3. In Python",
        ),
        (log("", lambda i, u, v: f"{u},{i % 21 + 99},{(u + 1) % 23}"), "--source 1 --target 3"),
    ],
)
def test_a_refusal_names_the_likeliest_ends(write, text, flags):
    with pytest.raises(FileError, match=flags):
        read_graph(write(text))


def test_a_choice_is_shown_by_the_first_row(write):
    text = log("user,item,from_shop,to_shop\n", "u{1},i{0},s{1},s{2}".format)
    with pytest.warns(UserWarning, match="links 'u0' to 'i0'.*--source 3 --target 4"):
        assert "s0" not in read_graph(write(text), bipartite=False).ids


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        (
            log(
                "user_id,item_id,source,target\n", lambda i, u, v: f"{u},{v},{'ab'[i % 2]},{u % 2}"
            ),
            "1 --target 2",
        ),
        (
            log(
                "day,from_bank,a,to_bank,b\n",
                lambda i, u, v: f"{i},{v},x{u},{i % 25},x{(u + 1) % 23}",
            ),
            "3 --target 5",
        ),
        (log("store_id,customer_id,product_id\n", "s{2},c{1},p{0}".format), "2 --target 3"),
        (log("patient,icd,doctor\n", "p{1},{2}.5,d{0}".format), "1 --target 2"),
    ],
)
def test_a_warning_names_the_other_likely_reading(write, text, flags):
    with pytest.warns(UserWarning, match=f"choice of ends.*--source {flags}.$"):
        read_graph(write(text), bipartite=False)


def test_a_sum_in_both_ends_is_no_edge(write):
    with pytest.raises(FileError, match=r"line 4.*sum"):
        read_graph(write("from,to\na,b\nb,c\nTotal,Total\n"))


def test_the_whole_numbers_of_a_column_with_gaps(write):
    assert read_graph(write("from,to\n1,2.0\n2,\n3,1.0\n"), skip_incomplete=True).ids == [*"123"]


@pytest.mark.parametrize(
    ("header", "line", "words"),
    [
        (",customer_id,k\n", lambda i, u, v: f"{i},{i + 1},k{u}", "--id-column customer_id"),
        ("id,fee,n\n", "{0},${1}.5,0".format, "'.0.5' among its numbers"),
        ("id,title,n\n", "{0},Part {0},0".format, "--text-columns 2"),
        ("id,brand_id,n\n", "{0},{1},0".format, "used as a number"),
    ],
)
def test_odd_columns_among_features_get_a_warning(write, header, line, words):
    edges = [(i, i + 1) for i in range(1, 60)]
    with pytest.warns(UserWarning) as said:  # noqa: PT030
        read_graph(edges, write(log(header, line)), binarize=0)
    assert any(re.search(words, str(warning.message)) for warning in said)


def test_a_first_column_without_any_of_the_graphs_ids_is_refused(write):
    edges = [(f"A{i:02}", f"A{i + 1:02}") for i in range(20)]
    rows = "".join(f"{'DE' if i % 2 else 'FR'},{i}.5,A{i:02}\n" for i in range(21))
    table = write("country,balance,account\n" + rows)
    with pytest.raises(FileError, match="--id-column account"):
        read_graph(edges, table, binarize=0)
    data = read_graph(edges, table, binarize=0, compact=True, id_column="account")
    assert data.x.shape == (21, 3)


def test_one_named_end_finds_the_other(write):
    text = log("paid,who,whom\n", "{0}.5,u{1},p{2}".format)
    assert ("p0", "u0") in edges_of(read_graph(write(text), source="whom", directed=True), tuple)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("line", ["{1} {2}", "{0} {1}"])
def test_an_ordinary_graph_gets_no_hint_of_two_kinds(write, line):
    ordered = {" ".join(sorted(row.split(), key=int)) for row in log("", line.format).splitlines()}
    read_graph(write("\n".join(sorted(row for row in ordered if len({*row.split()}) > 1))))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            "user_id,item_id,timestamp,features\nu1,i1,5,0.5,0.1,3\nu2,i1,6,1,1,1\n",
            {"time": "timestamp"},
        ),
        ('"from" "to"\n"1" u1 i1\n"2" u2 i1\n', {}),
        (
            "user_id:token\titem_id:token\trating:float\nu1\ti1\t1\nu2\ti1\t1\n",
            {"weight": "rating"},
        ),
        ("# made on Monday\n#Compound\tProtein\nu1\ti1\nu2\ti1\n", {}),
        ("# sent to us, from them\nu1,i1\nu2,i1\n", {"header": False}),
        ("who,what\n---,----\nu1,i1\nu2,i1\n\n(2 rows affected)\n", {}),
        ("customer,product,amount\nu1,i1,1\ncustomer,product,amount\nu2,i1,1\n", {}),
        ("customer_id,product_id\nu1,i1\nu2,i1\n", {}),
        ("Kunde;Artikel\n" + "u1;i1\nu2;i1\n" * 3, {}),
        (
            '{"a": "u1", "b": "i1", "n": {"x": 1}}\n\n{"b": "i1", "a": "u2"}\n',
            {"source": "a", "target": "b"},
        ),
        (
            "%%MatrixMarket matrix coordinate pattern general\n%2 1 2\nu1 i1\nu2 i1\n",
            {"header": False},
        ),
    ],
)
def test_headers_and_exports(write, text, options):
    data = read_graph(write(text), directed=True, bipartite=False, **options)
    assert edges_of(data, tuple) == {("u1", "i1"): 1, ("u2", "i1"): 1}


def test_json_lines_keep_ids_as_written_and_name_a_broken_line(write):
    rows = [{"user": 10**20 + 1, "item": "007"}, {"user": "x", "item": 7}]
    path = write("\n".join(map(json.dumps, rows)), "g.jsonl")
    nodes = write('{"id": "x", "tags": ["a b", "é"]}\n{"id": 7, "tags": []}', "f.json")
    data = read_graph(path, nodes)
    assert data.ids == ["7", "007", str(10**20 + 1), "x"]
    assert features_of(data).keys() == {("x", "a b"), ("x", "é")}
    for last, words in (
        ('{"user": ', "line 3: Exp"),
        ("[1]", "line 3 is no"),
        ("{}", "line 3.*empty"),
    ):
        with pytest.raises(FileError, match=words):
            read_graph(write(f"{path.read_text()}\n{last}", "h.jsonl"))


def test_a_cut_off_matrix_market_file_is_no_table(write):
    with pytest.raises(FileError, match="not a whole"):
        read_graph(write("%%MatrixMarket matrix coordinate real general\n4 4 3\n1 2 1\n2 3 1\n"))


@pytest.mark.parametrize("first", ["a,b,1.2.3", "q,r,N/A", "a,b,x", "q,r,$5"])
def test_a_bad_number_in_the_first_row_is_named(write, first):
    with pytest.raises(FileError, match=re.escape(f"line 1: column 3 holds {first[4:]!r}")):
        read_graph(write(f"{first}\nb,c,1\nc,a,2\n"), weight=3)


def test_skipped_rows_are_counted_and_a_code_is_no_marker(write, caplog):
    caplog.set_level("INFO", "hashgnn")
    text = "source,target\nNA,ZA\nZA,\nNULL,ZA\n"
    assert read_graph(write(text), skip_incomplete=True).ids == ["NA", "ZA"]
    assert "2 incomplete row(s) skipped" in caplog.text
    assert read_graph(write("from,to\nNA,b\na,b\n"), skip_incomplete=True).ids == ["a", "b"]


def test_when_every_row_is_skipped(write):
    with pytest.warns(UserWarning, match="no edges"):
        read_graph(write("from,to,t,w\na,,1,1\n"), skip_incomplete=True, time="t", weight="w")


def test_string_views():
    views = pa.array(["a", "b"], pa.string_view())
    coded = pa.DictionaryArray.from_arrays(pa.array([1, 0], pa.int32()), views)
    data = read_graph(pa.table({"x": views, "y": coded}), pa.table({"id": views, "k": coded}))
    assert features_of(data).keys() == {("a", "b"), ("b", "a")}


@pytest.mark.parametrize("day", ["28.02.22", "28-Feb-22", "2/28/22", "Feb 28, 2022"])
def test_years_of_two_digits(write, day):
    text = f"source\ttarget\tday\na\tb\t{day}\n"
    assert read_graph(write(text), time="day").edge_time[0] == 1646006400
