"""`read` on the files of this field: logs, graphs, JSON, layers, lists, and what may not be meant as written."""

import gzip
import io
import json
import sys
import uuid
import zipfile

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io

from btclust import read
from btclust.distributed.files import read_on_workers

HEADER = ["user", "item", "tag"]
ROWS = [("Alder", "tea", "hot"), ("Birch", "tea", "hot"), ("Birch", "jam", "sweet")]
FRAME = pd.DataFrame(ROWS, columns=HEADER)
RECORDS = FRAME.to_dict("records")


@pytest.fixture
def read_as(tmp_path):
    def read_as(name, data, modes=None, **options):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read(tmp_path / name, modes, **options)

    return read_as


def ones(X):
    return set(X.to_frame().itertuples(index=False, name=None))


def notes(X):
    return " ".join(X.source)


def lines(rows, sep):
    return "".join(sep.join(row) + "\n" for row in rows)


WIDER = [("1", *row, "-") for row in ROWS]
ZEEK = "#separator \\x09\n#path\tconn\n#fields\tts\tuser\titem\ttag\tnote\n#types\ttime\ta\tb\tc\td\n"
LOGS = {
    "zeek": ZEEK + lines(WIDER, "\t") + "#close\t2024-01-01\n",
    "zeek, joined": "".join(ZEEK + lines([row], "\t") + "#close\t2024-01-01\n" for row in WIDER),
    "iis": "#Software: A web server 10\n#Fields: ts user item tag note\n#Date: 1 2 3 4\n" + lines(WIDER, " "),
    "cloudfront": "#Version: 1.0\n#Fields: ts user item tag note\n" + lines(WIDER, "\t"),
    "blast": "# BLASTN\n# Fields: ts, user, item, tag, % identity\n# 3 hits found\n" + lines(WIDER, "\t"),
    "columns": "% columns: ts,user,item,tag,note\n% by us\n" + lines(WIDER, ","),
    "bare": "# ts user item tag note\n# ----\n" + lines(WIDER, " "),
    "browsers": "#Fields: ts user item tag agent\n" + lines(WIDER, " ").replace("-", "Mozilla+(Win;+x64;+a,+b)"),
    "spaces between tabs": "#Fields:\tts\tuser\titem\ttag\tmy note\n" + lines(WIDER, "\t").replace("-", "a b"),
    "zeek with commas": (ZEEK + lines(WIDER, "\t")).replace("\t", ","),
    "a mark of its own": "#\tts\tuser\titem\ttag\tnote\n" + lines(WIDER, "\t"),
    "semicolon": "; fields: ts user item tag note\n" + lines(WIDER, " "),
}


@pytest.mark.parametrize("log", LOGS)
def test_columns_that_are_named_in_a_comment(read_as, log):
    assert ones(read_as("a.log", LOGS[log], HEADER)) == ones(read_as("a.log", LOGS[log], [1, 2, 3])) == set(ROWS)


def test_a_valid_table_is_read_as_such(read_as):
    note = 'user,item,note\nann,x,ok\nbob,y,"one\na, b, c\nd, e, f\ng, h, i\nj, k, l"\ncy,z,ok\n'
    X = read_as("a.csv", note)
    assert (X.shape, X.nnz) == ((3, 3, 2), 3) and "quotes=False" in notes(X)
    assert read_as("a.csv", note, quotes=False).nnz == 7
    X = read_as("a.csv", 'tag,text,user,day\n#go,hi,bob,tue\n#py,"a\nb",ann,mon\n# c,hi,cy,tue\n', "tag,user,day")
    assert X.names[0].tolist() == ["# c", "#go", "#py"] and "comment='#'" in notes(X)


@pytest.mark.parametrize("name", ["#tag", "# of cups"])
def test_a_column_may_be_asked_for_with_its_mark(read_as, name):
    assert ones(read_as("a.csv", f"{name},user,day\n# 1,bob,tue\n", f"{name},user,day")) == {("# 1", "bob", "tue")}


def test_a_quote_that_swallows_rows_between_tabs_is_pointed_out(read_as):
    text = 'user\titem\ttag\na\t"Heroes\tx\nb\tc\ty\nc\t12"\tz\n'
    X = read_as("a.tsv", text)
    assert X.nnz == 3 and all(word in notes(X) for word in ("ambiguous", "quotes=True", "quotes=False", "line 2"))
    assert read_as("a.tsv", text, quotes=True).nnz == 1
    settled = read_as("a.tsv", text, quotes=False)
    assert ones(settled) == ones(X) and "ambiguous" not in notes(settled)


@pytest.mark.parametrize("labels", [("2", "5", "9"), ("first", "2.1", "last")])
@pytest.mark.parametrize("sep", " \t,")
def test_row_names_of_r(read_as, sep, labels):
    rows = [HEADER, *([label, *row] for label, row in zip(labels, ROWS, strict=True))]
    text = lines([[f'"{cell}"' for cell in row] for row in rows], sep)
    assert ones(read_as("a.txt", text, HEADER)) == ones(read_as("a.txt", text)) == set(ROWS)
    assert "R's row names" in notes(read_as("a.txt", text))


JSON = {
    **{orient: FRAME.to_json(orient=orient) for orient in ("records", "columns", "index", "split", "values")},
    "table": FRAME.to_json(orient="table", index=False),
    "lines": FRAME.to_json(orient="records", lines=True),
    "indented documents": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
    "lines of arrays": "\n".join(map(json.dumps, ROWS)),
    "arrays under a header": json.dumps([HEADER, *ROWS]),
    "lists by column": json.dumps(FRAME.to_dict("list")),
    "lists by column, and more": json.dumps(FRAME.to_dict("list") | {"version": 1}),
    "pairs under keys": json.dumps({"hot": [row[:2] for row in ROWS[:2]], "sweet": [ROWS[2][:2]], "sour": []}),
    "records under keys": json.dumps({tag: part[HEADER[:2]].to_dict("records") for tag, part in FRAME.groupby("tag")}),
    "keys under keys": json.dumps({"Alder": {"tea": ["hot"], "rye": []}, "Birch": {"tea": ["hot"], "jam": ["sweet"]}}),
    "split, with odd names": FRAME.set_axis(["wer", "was", "wie"], axis=1).to_json(orient="split"),
    "wrapped": json.dumps({"page": 1, "links": [{"next": "x"}], "result": {"events": RECORDS}}),
    "keys in any order": json.dumps([RECORDS[0], *(dict(reversed(record.items())) for record in RECORDS[1:])]),
    "gaps": json.dumps([*RECORDS, {"user": "Cedar"}, {"user": None, "item": "x", "tag": []}, None]),
    "nested": json.dumps([{"user": {"id": u}, "what": {"item": i, "tags": [t]}} for u, i, t in ROWS]),
    "lists of records": json.dumps([{"user": u, "orders": [{"item": i, "tag": t}]} for u, i, t in ROWS]),
    "arrays with lists": json.dumps([[u, i, [t]] for u, i, t in ROWS]),
    "comments": "```json\n// by us\n" + FRAME.to_json(orient="records", lines=True) + "```\n",
    "utf-16": json.dumps(RECORDS).encode("utf-16"),
    "gzip": gzip.compress(json.dumps(RECORDS).encode()),
}


@pytest.mark.parametrize("layout", JSON)
def test_every_layout_of_json(read_as, layout):
    modes = HEADER if layout.endswith("and more") else None
    assert ones(read_as("events", JSON[layout], modes)) == set(ROWS)


def test_json_by_column_with_a_named_index(read_as):
    assert ones(read_as("a.json", FRAME.set_axis(list("xyz")).to_json(), HEADER)) == set(ROWS)


def test_lists_side_by_side_are_pointed_out(read_as):
    X = read_as("a.json", '[{"user": "ann", "items": ["x", "y"], "tags": ["p", "q"]}]')
    assert X.nnz == 4 and "each item of items with every item of tags" in notes(X)
    assert "Paired" not in notes(read_as("a.json", JSON["lists of records"]))


def test_json_changes_no_value(read_as):
    users = [2**63 + 1, 2**63 + 2, None, "007", 7, 1.5, "2024-05-01T10:00:00", "\ud83d"]
    X = read_as("a.json", json.dumps([{"user": user, "item": 1, "tag": 2, "unused": [1, 2]} for user in users]), HEADER)
    assert set(X.names[0]) == {str(2**63 + 1), str(2**63 + 2), "007", "7", "1.5", "2024-05-01T10:00:00", "\\ud83d"}
    assert "Read 8 rows" in notes(X)


def test_several_lists_in_json_are_not_guessed_at(read_as):
    text = json.dumps({"train": RECORDS, "test": RECORDS[:1]})
    with pytest.raises(ValueError, match="variable= chooses among train, test"):
        read_as("a.json", text)
    assert read_as("a.json", text, variable="test").nnz == 1


TRIPLES = r"""# a comment
<e:a> <e:knows> <e:b> .
<e:a> <e:name> "Alder Tree"@en . # another
<e:a>	<e:name> "Alder Tree" .
_:x <e:name> "caf\u00E9 \"#1\",\n." .
_:x <e:name> "café \"#1\",\n." .
<e:b><e:age>"7"^^<e:years>.
"""
TURTLE = r'''@prefix : <e:> .
:a :knows :b ; :name "Alder Tree"@en, 'Alder Tree' .
_:x :name """café "#1",
.""" .
:b :age "7"^^:years .
'''


def test_rdf(read_as):
    X = read_as("a.nt", TRIPLES, [0, 2, 1])
    assert (X.shape, X.nnz, X.mode_names) == ((3, 5, 3), 5, ("subject", "object", "predicate"))
    quads = TRIPLES.replace("<e:b> .", "<e:b> <e:graph> .")
    for name, data in {"a.nt.gz": gzip.compress(TRIPLES.encode()), "a": TRIPLES, "b": TURTLE, "a.nq": quads}.items():
        assert ones(read_as(name, data, "subject,object,predicate")) == ones(X)
    assert ones(read_as("a.ttl.zst", pa.compress(TURTLE.encode(), "zstd", asbytes=True), [0, 2, 1])) == ones(X)
    with pytest.raises(ValueError, match=r"a\.nt is not valid RDF: .*line 2"):
        read_as("a.nt", "<e:a> <e:b> <e:c> .\n<e:a> <e:b> .\n")


def test_blank_nodes_get_the_same_names_every_time(read_as):
    text = "@prefix : <e:> . :a :likes [ :name 'x' ], ( 1 2 ) ."
    assert ones(read_as("a.ttl", text)) == ones(read_as("a.ttl", text))


def test_rdf_without_its_extra(read_as, monkeypatch):
    simple = "<e:a> <e:knows> <e:b> .\n<e:b> <e:knows> <e:c> .\n"
    expected = ones(read_as("a.nt", simple, [0, 2, 1]))
    monkeypatch.setitem(sys.modules, "pyoxigraph", None)
    assert ones(read_as("a.nt", simple, [0, 2, 1], header=False)) == expected
    with pytest.raises(ImportError, match="'rdf' extra"):
        read_as("a.nt", TRIPLES)


MULTIPLEX = """-- a team
#TYPE
multiplex
#EDGE ATTRIBUTES
hours,NUMERIC
work,room,STRING
#LAYERS
work,DIRECTED
lunch,UNDIRECTED,LOOPS
#ACTORS
a,north,chef
#VERTICES
a,work,x
#EDGES
a, b, work, attic, 1
-- undeclared layers have no direction
b,c,lunch,5
a,c,golf,0
"""


def test_multinet(read_as):
    undirected = {("b", "c", "lunch"), ("c", "b", "lunch"), ("a", "c", "golf"), ("c", "a", "golf")}
    assert ones(read_as("a.mpx", MULTIPLEX)) == ones(read_as("a.txt", MULTIPLEX)) == {("a", "b", "work"), *undirected}
    assert read_as("a.mpx", MULTIPLEX, "from,to,layer", value="hours", threshold=2).names[2].tolist() == ["lunch"]
    assert read_as("a.mpx", MULTIPLEX, value="hours").nnz == 3
    X = read_as("a.mpx", "#TYPE multilayer\n#LAYERS\nx,x,DIRECTED\ny,x,DIRECTED\n#EDGES\na,x,b,x\na,y,b,x\na,y,c,y\n")
    assert ones(X) == {("a", "b", "x"), ("a", "c", "y"), ("c", "a", "y")} and "1 edge between two layers" in notes(X)


@pytest.mark.parametrize(
    "text",
    [
        "#LAYERS\nw,DIRECTED\n#EDGES\n# by us, in May, 2024\na,b,w\n# more\nb,c,w\n",
        "#NETWORKS\nw,DIRECTED\n#EDGES\na,b,w\nb,c,w\n",
        "#LAYERS\nw,DIRECTED\n#INTRALAYER EDGES\na,b,w\nb,c,w\n#INTERLAYER EDGES\na,w,b,v\n",
        "#LAYERS\nw,w,DIRECTED\n#EDGES\na,w,b,w\nb,w,c,w\n",
    ],
    ids=["comments", "networks", "intralayer", "multilayer with no type"],
)
def test_other_layouts_of_multinet(read_as, text):
    assert ones(read_as("a.mpx", text)) == {("a", "b", "w"), ("b", "c", "w")}


LAYERS = {("1", "2", "bus"), ("2", "3", "bus"), ("1", "2", "tram"), ("1", "3", "tram")}


@pytest.mark.parametrize(
    ("bus", "tram", "options"),
    [
        ("1 2\n2 3\n", "1 2\n1 3\n", {}),
        ("# Nodes: 3\n1\t2\n\n2\t3\n", "1,2\n1,3\n", {}),
        ("from,to\n1,2\n2,3\n", "to,from\n2,1\n3,1\n", {}),
        ("1 2 0.5\n2 3 1\n3 1 0\n", "1 2 1\n1 3 2\n", {"value": 2}),
        ("1 2 0.5\n2 3 1\n", "1 2 1\n1 3 2\n", {"modes": [0, 1, "file"]}),
    ],
)
def test_a_file_for_each_layer(tmp_path, bus, tram, options):
    (tmp_path / "bus.txt").write_text(bus)
    (tmp_path / "tram.edges.gz").write_bytes(gzip.compress(tram.encode()))
    X = read(tmp_path, **options)
    assert ones(X) == LAYERS and X.mode_names[2] == "file"
    with dask.config.set(scheduler="synchronous"):
        assert ones(read_on_workers([tmp_path], **options)) == LAYERS


def test_layers_of_one_name_stay_apart():
    with zipfile.ZipFile(file := io.BytesIO(), "w") as folder:
        folder.writestr("may/edges.txt", "ann bob\nbob cy\n")
        folder.writestr("june/edges.txt", "cy dan\n")
    X = read(io.BytesIO(file.getvalue()))
    assert X.names[2].tolist() == ["june/edges.txt", "may/edges.txt"] and X.nnz == 3


def test_split(read_as):
    films = (
        "user,film,genres\nAlder,F1,comedy|drama\nAlder,F2,drama\nBirch,F1,comedy| drama|\nBirch,F3,comedy|war|drama\n"
    )
    assert "split={'genres': '|'}" in notes(read_as("a.csv", films))
    X = read_as("a.csv", films + "Cedar,F1,|\n", split={"genres": "|"})
    assert (X.shape, X.nnz) == ((2, 3, 3), 8) and "1 row with nothing in genres" in notes(X)
    X = read_as("a.csv", "user,item,tag,v\na b,x;y,t,1\nc,x,NA;u,2\n", value="v", split={0: "space", 1: ";", 2: ";"})
    assert X.nnz == 6 and ("b", "y", "t") in ones(X)


def test_workers_agree_on_lists_json_and_spellings_of_a_time(tmp_path):
    (tmp_path / "a.csv").write_text("user,item,time\nann,tea|jam,2024-05-01T09:00:00Z\nbob,tea,2024-05-02\n")
    (tmp_path / "b.json").write_text('[{"item": ["jam", "rye"], "user": "ann", "time": "2024-05-01 11:00+02:00"}]')
    here = read(tmp_path, split={"item": "|"})
    assert (here.shape, here.nnz) == ((2, 3, 2), 4)
    with dask.config.set(scheduler="synchronous"):
        assert ones(read_on_workers([tmp_path], split={"item": "|"})) == ones(here)


def parquet(ids):
    pq.write_table(pa.table({"id": ids, "item": ["x"] * len(ids), "tag": ["y"] * len(ids)}), file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("kind", [pa.binary(), pa.binary(12), pa.large_binary()], ids=str)
def test_binary_ids_stay_apart(read_as, kind):
    ids = [bytes([0x80 + i % 100, i // 100]) + bytes(10) for i in range(200)]
    assert set(read_as("a", parquet(pa.array(ids, kind))).names[0]) == {own.hex() for own in ids}


@pytest.mark.parametrize(
    ("ids", "names"),
    [
        (pa.array([b"caf\xc3\xa9", None, b"\xff"]), ["café", "ff"]),
        (pa.array([uuid.UUID(int=1).bytes, None], pa.uuid()), [str(uuid.UUID(int=1))]),
        (pa.array(["b", "a"], pa.string_view()), ["a", "b"]),
        (pa.array(["a\0b", "ab\0"]), ["a\\x00b", "ab"]),
        (pa.array([["a", "b"], [], None, ["b"]]), ["a", "b"]),
        (pa.array([2**63 + 1, None], pa.uint64()), [str(2**63 + 1)]),
        (pa.array(pd.period_range("2024-01", periods=2, freq="M").array), ["2024-01", "2024-02"]),
        (pa.array(pd.interval_range(0, 2).array), ["(0, 1]", "(1, 2]"]),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_types_of_parquet(read_as, ids, names):
    assert read_as("a", parquet(ids)).names[0].tolist() == names


SPTENSOR = {"subs": [[1.0, 1, 1], [2, 1, 1], [1, 2, 2], [3, 2, 2]], "vals": np.ones((4, 1)), "size": [3.0, 2, 2]}


@pytest.mark.parametrize(
    "holder",
    [
        {"Y": SPTENSOR, "size": [3, 2, 2]},
        {"data": {"Y": SPTENSOR}, "size": 4},
        {"a": {"b": {"c": SPTENSOR}}},
        np.array(["about", SPTENSOR], object),
    ],
)
def test_a_tensor_deep_in_a_mat_file(read_as, holder):
    scipy.io.savemat(file := io.BytesIO(), {"study": holder})
    X = read_as("a.mat", file.getvalue())
    assert (X.shape, X.nnz) == ((3, 2, 2), 4)


@pytest.mark.parametrize("unknown", ["##", "XX", "??", "00"])
def test_dates_that_are_known_in_part(read_as, unknown):
    days = ["1950-##-##", "1950-04-##", "1990-11-08", "####-##-##", "1800", "476-##-##"]
    text = "".join(f"{i}\tnorth\t{day.replace('##', unknown)}\n" for i, day in enumerate(days))
    X = read_as("a.tsv", text, bin={2: "year"})
    assert X.names[2].tolist() == ["0476", "1800", "1950", "1990"] and "1 row with no year" in notes(X)
    X = read_as("a.tsv", text, bin={2: "month"})
    assert X.names[2].tolist() == ["1950-04", "1990-11"] and "4 rows with no month" in notes(X)


def test_a_partial_date_above_full_ones_is_no_header(read_as):
    assert read_as("a.tsv", "ann\tnorth\t1950-##-##\nbob\tsouth\t1990-11-08\n", bin={2: "year"}).nnz == 2


@pytest.mark.parametrize("vague", ["1950", "1950-?-?", "0000-00-00 00:00:00"])
@pytest.mark.parametrize("known", ["1990-11", "1990-11-08 10:30"])
def test_no_month_is_made_up(read_as, vague, known):
    X = read_as("a.csv", f"1,2,{vague}\n1,3,{known}\n", bin={2: "month"})
    assert X.names[2].tolist() == ["1990-11"] and "1 row with no month" in notes(X)


@pytest.mark.parametrize("seconds", [(30000, 30020, 40000), (30000.5, 40000.25), (30000.123456, 40000.512345)])
def test_seconds_since_midnight_are_not_taken_for_days(read_as, seconds):
    text = "".join(f"{second} 1 2\n" for second in seconds)
    with pytest.raises(ValueError, match="a width such as 3600"):
        read_as("a.txt", text, [1, 2, 0], bin={0: "hour"})


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


FACTS = "hazel\tgrows\tnuts\n" + "alder\tlikes\ttea\nbirch\tbuys\tjam\n" * 3


@pytest.mark.parametrize(
    ("data", "options", "cure"),
    [
        ("a\tb\tc\t1\na\tb\td\t-1\n", {"value": 3}, "threshold="),
        (npy(np.linspace(0.1, 0.9, 8).reshape(2, 2, 2)), {}, "threshold="),
        ("src dst time\n1 2 1700000000\n2 3 1700000450\n", {}, "bin={'time': 'day'}"),
        ("1,2,2024-05-01 10:00:07\n2,3,2024-05-01T10:02:09.5+02:00\n", {}, "bin={2: 'day'}"),
        ("person,month,tea,jam\nAlder,Jan,1,0\nAlder,Feb,0,1\n", {"modes": [0, 1, 2]}, "melt"),
        ("user,item,tag\nann,x,a;b\nbob,x,b\n", {}, "split={'tag': ';'}"),
        (FACTS, {}, "Took hazel, grows, nuts for the names of the columns; if that row is data, give header=False"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_note_names_the_cure(read_as, data, options, cure):
    assert cure in notes(read_as("a", data, **options))


def test_an_ordinary_table_gets_no_advice(read_as):
    X = read_as("a.csv", 'user,item,date,ok\n"Lee, Ann",1,2024-05-01,1\n"Ray, Ann",2,2024-05-02,1\n', value="ok")
    assert len(X.source) == 2
