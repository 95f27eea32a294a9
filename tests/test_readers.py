"""Each format's reader, on what its specification allows and its usual writers produce."""

import datetime
import io
import itertools
import json
import pickle
import sqlite3
import tracemalloc
import zipfile
from contextlib import closing
from pathlib import Path

import dask
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import scipy.io

from btclust import read
from btclust.distributed.files import read_on_workers
from btclust.io.formats import parquet
from btclust.io.formats.opening import open_table
from btclust.io.options import Options
from btclust.io.sources import Source

FILES = Path(__file__).with_name("files")
HEADER = ["user", "item", "day"]
ROWS = [("ann", "jam", "mon"), ("ann", "tea", "mon"), ("ann", "tea", "tue"), ("bob", "tea", "007")]
FRAME = pd.DataFrame(ROWS, columns=HEADER)


@pytest.fixture
def folder(tmp_path):
    def folder(files):
        for name, data in files.items():
            (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
            (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return tmp_path

    return folder


@pytest.fixture
def read_as(folder):
    return lambda name, data, modes=None, **options: read(folder({name: data}) / name, modes, **options)


def ones(X):
    return set(X.to_frame().itertuples(index=False, name=None))


def notes(X):
    return " ".join(X.source)


def ones_here_and_on_workers(path, modes=None, **options):
    here = ones(read(path, modes, **options))
    with dask.config.set(scheduler="synchronous"):
        assert ones(read_on_workers([path], modes, **options)) == here
    return here


def saved(write, *arguments, **named):
    write(*arguments, file := io.BytesIO(), **named)
    return file.getvalue()


def workbook(rows, merges=(), **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for merge in merges:
        book.active.merge_cells(merge)
    for address, value in cells.items():
        book.active[address] = value
    return book


def test_merged_cells_hold_for_all_their_rows(read_as):
    grouped = FRAME.assign(n=1).set_index(HEADER)
    for place in {}, {"startrow": 3, "startcol": 2}:
        assert ones(read_as("a.xlsx", saved(grouped.to_excel, **place), HEADER)) == set(ROWS)


def test_merged_titles_and_totals_stay_in_one_cell(read_as):
    rows = [["Orders"], ["user", "what"], [None, "item", "day"], *ROWS, ["cy", "rye"], ["Total", None, 5]]
    book = workbook(rows, ["A1:C1", "A2:A3", "B2:C2", "A4:A6", "B8:C8", "A9:B9"])
    X = read_as("a.xlsx", saved(book.save))
    assert ones(X) == {*ROWS, ("cy", "rye", "rye")} and X.mode_names == tuple(HEADER)


def test_merged_cells_of_ods(read_as):
    def row(*cells, repeats=1):
        return f'<table:table-row table:number-rows-repeated="{repeats}">{"".join(cells)}</table:table-row>'

    def cell(text, rows=1):
        start = f'<table:table-cell office:value-type="string" table:number-rows-spanned="{rows}">'
        return f"{start}<text:p>{text}</text:p></table:table-cell>"

    margin, covered = '<table:table-cell table:number-columns-repeated="2"/>', "<table:covered-table-cell/>"
    rows = [
        row(margin, repeats=3),
        row(margin, *map(cell, HEADER)),
        row(margin, cell("ann", 3), cell("jam"), cell("mon", 2)),
        row(margin, covered, cell("tea", 3), covered),
        row(margin, covered, covered, cell("tue")),
        row(margin, cell("bob"), covered, cell("007")),
    ]
    with zipfile.ZipFile(FILES / "sheet.ods") as source, zipfile.ZipFile(file := io.BytesIO(), "w") as book:
        old = source.read("content.xml").decode()
        new = old[: old.index("<table:table-row")] + "".join(rows) + old[old.index("</table:table>") :]
        for name in source.namelist():
            book.writestr(name, new if name == "content.xml" else source.read(name))
    assert ones(read_as("a.ods", file.getvalue())) == set(ROWS)


def test_an_error_is_a_gap_in_every_kind_of_workbook(read_as):
    expected = {("Ann", "jam", "Mon"), ("Bob", "tea", "Tue"), ("Cy", "rye", "Wed")}
    book = workbook([HEADER, *sorted(expected), ["Ann", "#N/A", "Mon"], ["#REF!", "tea", "Tue"]])
    assert ones(read_as("a", saved(book.save))) == expected
    assert ones(read(FILES / "errors.xls")) == ones(read(FILES / "sheet.ods")) == expected


def test_the_cells_of_a_workbook_read_as_typed(read_as):
    cells = [True, 7, 0.1, "007", datetime.date(2024, 5, 1), datetime.datetime(2024, 5, 1, 9, 30), datetime.time(9, 30)]
    X = read_as("a.xlsx", saved(workbook([HEADER, *([cell, "x", "y"] for cell in cells)]).save))
    assert set(X.names[0]) == {"True", "7", "0.1", "007", "2024-05-01", "2024-05-01 09:30:00", "09:30:00"}


def test_a_hidden_sheet_is_read_only_on_request(read_as):
    book = workbook([HEADER, *ROWS])
    old = book.copy_worksheet(book.active)
    old.title, old.sheet_state, old["A2"] = "Old", "hidden", "zed"
    assert ones(read_as("a.xlsx", saved(book.save))) == set(ROWS)
    assert "zed" in read_as("a.xlsx", saved(book.save), sheet="old").names[0]


def test_a_stray_cell_in_the_far_corner_does_not_end_the_process(read_as):
    with pytest.raises(ValueError, match="stray cells reach to XFD1048576"):
        read_as("a.xlsx", saved(workbook([HEADER, *ROWS], XFD1048576=1).save))


@pytest.mark.parametrize("keys", [["day"], ["item", "day"]], ids="+".join)
def test_a_partitioned_folder_is_one_table(tmp_path, keys):
    frame = FRAME.replace({"tea": "green tea/50%"})
    frame.to_parquet(tmp_path / "events", partition_cols=keys, index=False)
    (tmp_path / "events" / "_SUCCESS").touch()
    expected = set(frame.itertuples(index=False, name=None))
    assert ones_here_and_on_workers(tmp_path / "events") == expected
    assert ones_here_and_on_workers(tmp_path / "events", HEADER[::-1]) == {row[::-1] for row in expected}
    with zipfile.ZipFile(tmp_path / "events.zip", "w") as archive:
        for file in (tmp_path / "events").rglob("*.parquet"):
            archive.write(file, file.relative_to(tmp_path))
    assert ones(read(tmp_path / "events.zip")) == ones(read(tmp_path / "events" / "*" / "*")) == expected


def test_a_partition_of_csv_files_with_a_gap(folder):
    text = "user,item\nann,tea\n"
    X = read(folder({"_day=mon/0.csv": text, "_day=__HIVE_DEFAULT_PARTITION__/0.csv": text}))
    assert ones(X) == {("ann", "tea", "mon")} and "1 row with nothing in _day" in notes(X)


def test_a_partition_is_no_fourth_column_unless_it_is_asked_for(tmp_path):
    FRAME.assign(year=[2023, 2024, 2024, 2024]).to_parquet(tmp_path / "events", partition_cols=["year"], index=False)
    assert ones(X := read(tmp_path)) == set(ROWS) and "Left out year" in notes(X)
    assert ones(read(tmp_path, value="year", threshold=2024)) == set(ROWS[1:])
    assert "year" in read(tmp_path, wide=True).names[0]
    assert read(tmp_path, "user,item,year").names[2].tolist() == ["2023", "2024"]


def with_column(values, **options):
    return saved(pq.write_table, pa.table({"a": ["x"] * len(values), "b": ["y"] * len(values), "c": values}), **options)


def test_the_times_of_spark_do_not_wrap_around(read_as):
    times = pa.array([datetime.datetime(year, 1, 1) for year in (1600, 2020, 9999)])
    X = read_as("a", with_column(times, use_deprecated_int96_timestamps=True), bin={"c": "year"})
    assert X.names[2].tolist() == ["1600", "2020", "9999"]


@pytest.mark.parametrize("values", [["alpha", "gamma"], [["alpha"], ["gamma"]]], ids=["plain", "lists"])
def test_a_page_that_fails_its_checksum_is_refused(read_as, values):
    data = with_column(values, compression="none", write_statistics=False, write_page_checksum=True)
    with pytest.raises(ValueError, match=r"cannot read 'c' of .*checksum"):
        read_as("a", data.replace(b"gamma", b"Gamma"))


@pytest.mark.parametrize(
    "values",
    [
        pa.array([0, 2**63 - 1], pa.timestamp("us")),
        pa.array([0, -(2**31) + 1], pa.date32()),
        pa.array([[2**63 - 1]], pa.list_(pa.timestamp("us"))),
        pa.array([0], pa.timestamp("us", "Mars/Olympus")),
        pa.array([{"id": 1}]),
    ],
    ids=lambda values: str(values.type),
)
def test_a_column_that_cannot_be_read_is_named(read_as, values):
    with pytest.raises(ValueError, match=r"^cannot read 'c' of [^\n]*$"):
        read_as("a", with_column(values))


def test_the_wide_integers_of_polars_are_named(read_as):
    frame = pl.DataFrame({"a": ["x"], "b": ["y"], "big": pl.Series([2**100], dtype=pl.Int128)})
    with pytest.raises(ValueError, match="128-bit integers in big; cast"):
        read_as("a", saved(frame.write_parquet))


def test_a_dictionary_column_is_never_spelt_out(read_as):
    names = ["a" * 100_000, "b" * 100_000, "unused"]
    values = pa.DictionaryArray.from_arrays(np.arange(30_000, dtype=np.int32) % 2, names)  # 3 GB when spelt out
    assert read_as("a", with_column(values, write_statistics=False)).names[2].tolist() == names[:2]


def test_a_parquet_file_is_never_whole_in_memory(tmp_path):
    FRAME.assign(unused=[bytes(3 * 10**6)] * 4).to_parquet(tmp_path / "a", compression=None, use_dictionary=False)
    read(tmp_path / "a", HEADER)
    tracemalloc.start()
    X, peak = read(tmp_path / "a", HEADER), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ones(X) == set(ROWS) and peak < (tmp_path / "a").stat().st_size / 10


@pytest.mark.parametrize("options", [{}, {"row_group_size": 70}, {"use_dictionary": False}], ids=str)
def test_batches_and_row_groups_change_nothing(read_as, monkeypatch, options):
    monkeypatch.setattr(parquet, "_BATCH_ROWS", 30)
    rng = np.random.default_rng(0)
    names = np.array([None, *(f"n{i}" for i in range(50))], object)
    frame = pd.DataFrame({"a": rng.choice(names, 500), "b": pd.Categorical(rng.choice(names, 500))})
    frame["c"] = pd.Series(rng.integers(0, 9, 500), dtype="Int64").mask(lambda own: own == 0)
    expected = set(frame.dropna().astype(str).itertuples(index=False, name=None))
    assert ones(read_as("a", frame.to_parquet(**options))) == expected


def test_lists_in_parquet_beside_plain_columns(read_as):
    sizes = pa.array([[0.7, 1], [], [0.1]], pa.list_(pa.float32()))
    data = saved(pq.write_table, pa.table({"a": ["x", "y", "z"], "b": [["p", "q"], ["p"], ["r"]], "c": sizes}))
    assert ones(read_as("a", data)) == {("z", "r", "0.1"), *(("x", b, c) for b in "pq" for c in ("0.7", "1"))}


@pytest.mark.parametrize("names", [("ann.ttl", "bob.ttl"), ("may/a.ttl", "june/a.ttl")], ids=str)
@pytest.mark.parametrize("subject", ["<#me>", "<>", "[]", "_:b0"])
def test_what_is_local_to_a_turtle_file_stays_so(folder, names, subject):
    triples = ones_here_and_on_workers(folder(dict.fromkeys(names, f"{subject} <e:likes> <e:tea> .\n")))
    assert len({subject for subject, _, _ in triples}) == 2


def test_turtle_files_may_refer_to_each_other(folder):
    X = read(folder({"ann.ttl": "<#me> <e:knows> <bob.ttl#me> .", "bob.ttl": "<#me> <e:knows> <ann.ttl#me> ."}))
    assert X.names[0].tolist() == X.names[2].tolist() == ["<file:///ann.ttl#me>", "<file:///bob.ttl#me>"]


def test_the_parts_of_a_dump_share_their_blank_nodes(folder):
    X = read(folder({"0.nt": '_:b0 <e:name> "Ann" .\n', "1.nt": '_:b0 <e:age> "7" .\n'}))
    assert X.names[0].tolist() == ["_:b0"] and "for one node" in notes(X)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ttl", '[] <e:name> "ann" .'),
        ("a", '[] <e:name> "ann" .\n'),
        ("a.TTL", '[ <e:name> "ann" ] .'),
        ("a.trig", '{} { <e:a> <e:name> "ann" }'),
        ("a.csv", "[],x,3\n"),
        ("a.tsv", '{"id": 1}\t2\t3\n'),
    ],
)
def test_the_ending_decides_what_the_contents_leave_open(read_as, name, text):
    assert read_as(name, text).nnz == 1


@pytest.mark.parametrize(
    "text",
    [
        "#LAYERS\nw,LOOPS,DIRECTED\n#EDGES\na,b,w\n#checked up to here\nb,c,w\n",
        "#layers\nw,directed,loops\n#edges\n#TODO\na,b,w\n#see a, b, c\nb,c,w\n",
        "#TYPE multiplex -- or not\n#LAYERS,,\nw,DIRECTED\n#EDGES -- who, whom, where\na,b,w\nb,c,w\n",
        "#TYPE\nmultilayer\n#LAYERS\nw,w,LOOPS,DIRECTED\n#EDGES\na,w,b,w\nb,w,c,w\n",
        "#TYPE multilayer\n#LAYERS\nw,DIRECTED\n#INTRALAYER EDGES\na,b,w\nb,c,w\n#INTERLAYER EDGES\na,w,b,v\n",
    ],
    ids=range(5),
)
def test_remarks_and_flags_of_multinet(read_as, text):
    assert ones(read_as("a.mpx", text)) == {("a", "b", "w"), ("b", "c", "w")}


def test_a_hashtag_is_an_actor_and_a_remark_is_reported(read_as):
    X = read_as("a.mpx", "#EDGES\n#go,#py,w\n#so far\n")
    assert ones(X) == {("#go", "#py", "w"), ("#py", "#go", "w")} and "1 remark in a.mpx: '#so far'" in notes(X)


def lines(rows, sep):
    return "".join(sep.join(row) + "\n" for row in rows)


@pytest.mark.parametrize("count", range(8))
@pytest.mark.parametrize("mark", ";,|")
def test_a_log_is_cut_as_its_fields_are(read_as, mark, count):
    rows = [(*row, "Mozilla" + f"{mark}+x" * count) for row in ROWS]
    assert ones(read_as("a.log", "#Fields: user item day agent\n" + lines(rows, " "), HEADER)) == set(ROWS)


def zeek(rows, sep="\t"):
    top = [["#path", "conn"], ["#fields", *HEADER], ["#types", "string", "string", "string"]]
    return f"#separator \\x{ord(sep):02x}\n" + lines([*top, *rows, ["#close", "2020-01-01"]], sep)


@pytest.mark.parametrize("sep", "\t|^")
def test_zeek_states_its_separator_and_never_quotes(read_as, sep):
    rows = [('"ann', "a,b", "mon"), ('bob"', "c,d", '"tue"')]
    assert ones(read_as("a.log", zeek(rows, sep))) == set(rows)


def test_excels_hint_settles_the_separator(read_as):
    assert ones(read_as("a.csv", "sep=,\n1;2,3;4,5\n")) == {("1;2", "3;4", "5")}


PAIRS = {
    "words": [[user, item] for user in ("Ann Lee", "Bob", "Cy", "Dee") for item in ("green tea", "jam", "rye")],
    "ids": [[str(user), str(item)] for user in range(4) for item in range(100, 103)],
}
TITLES = [
    [],
    [["Orders"], []],
    [["Orders", "May 2024"]],
    [["Exported", "2024-05-01"], ["By", "Ann"], []],
    [["By:", "Ann"]],
]


@pytest.mark.parametrize("header", [["user", "item"], ["Kunde", "Ware"], None], ids=str)
@pytest.mark.parametrize("names", PAIRS)
def test_a_title_above_pairs_is_no_pair(names, header):
    for titles, sep, spare in itertools.product(TITLES, ",;\t", range(2)):
        rows = [*titles, header, *PAIRS[names]] if header else [*titles, *PAIRS[names]]
        table = open_table(Source("a.csv", lines(rows, sep).replace("\n", sep * spare + "\n").encode()), Options())
        assert table.to_frame().iloc[:, :2].to_numpy().tolist() == PAIRS[names] and not table.undecided
        assert header is None or table.header[:2] == header


def test_pairs_are_not_cut_at_the_commas_in_their_names():
    text = b"user\titem\nLee, Ann\tsalt, fine\nRay, Bob\tsalt, coarse\n"
    assert open_table(Source("a", text), Options()).to_frame()["user"].tolist() == ["Lee, Ann", "Ray, Bob"]


@pytest.mark.parametrize("top", ["Sales, May\n", "Sales, May\nBy Lee, Ann\nuser;item;price\n"])
def test_commas_in_titles_and_prices_make_no_pairs(read_as, top):
    assert ones(read_as("a.csv", top + "ann;tea;1,5\nbob;tea;2,5\n")) == {("ann", "tea", "1,5"), ("bob", "tea", "2,5")}


NO_ROWS = {
    "zeek.log": zeek([]),
    "iis.log": "#Software: A server\n#Fields: user item day\n",
    "header.csv": "user,item,day\n",
    "empty.csv": "",
    "blank.csv": "\n \n",
    "comment.csv": "# nothing today\n",
    "empty.json": "[]",
    "empty.jsonl": "\n",
    "empty.parquet": FRAME[:0].to_parquet(),
    "empty.xlsx": saved(workbook([]).save),
}


@pytest.mark.parametrize("place", "az")
@pytest.mark.parametrize("name", NO_ROWS)
def test_a_file_without_rows_adds_none(folder, name, place):
    path = folder({"m.log": zeek(ROWS), place + name: NO_ROWS[name]})
    assert ones_here_and_on_workers(path) == ones_here_and_on_workers(path, HEADER) == set(ROWS)
    with pytest.raises(ValueError, match=r"has no rows|is empty"):
        read(path / (place + name))


@pytest.mark.parametrize(
    ("record", "modes", "count"),
    [
        ({"user": "ann", "items": ["a", "b"], "tags": ["x", "y"], "at": [1, 2]}, "user,items,tags", 4),
        ({"user": {"id": 1}, "item": {"id": 2}, "tag": {"id": 3}}, None, 1),
        ({"user": "ann", "orders": [{"item": "a", "tag": "x", "n": 1}]}, "user,orders.item,orders.tag", 1),
        ({"user": [1, 2], "item": [1, 2], "tag": [1, 2]}, None, 8),
        (["ann", "tea", 1], None, 1),
    ],
    ids=range(5),
)
def test_one_line_of_json_lines_is_read_as_two_are(read_as, record, modes, count):
    one, two = (read_as("a.jsonl", f"{json.dumps(record)}\n" * times, modes) for times in (1, 2))
    assert ones(one) == ones(two) and one.nnz == count and one.mode_names == two.mode_names


def test_a_field_called_key_is_kept_beside_the_outer_keys(read_as):
    records = {"ann": {"key": "k", "x": "1"}, "bob": {"key": "k", "x": "2"}}
    for document in records, {name: [record] for name, record in records.items()}:
        X = read_as("a.json", json.dumps(document), "outer key,key,x")
        assert ones(X) == {("ann", "k", "1"), ("bob", "k", "2")}


def test_lists_of_unequal_lengths_under_keys_are_pairs(read_as):
    X = read_as("a.json", '{"ann": ["tea", "jam"], "bob": ["tea"], "cy": ["rye"]}', "value,key")
    assert {(item, user) for item, _, user in ones(X)} == {
        ("tea", "ann"),
        ("jam", "ann"),
        ("tea", "bob"),
        ("rye", "cy"),
    }


def test_a_repeated_key_is_pointed_out(read_as):
    assert "repeated keys in a.json, such as 'b'" in notes(read_as("a.json", '[{"a": 1, "b": 2, "b": 3, "c": 4}]'))


def test_the_slices_in_a_matrix_of_cells_are_numbered_as_in_matlab(read_as):
    cells = np.empty((2, 2), object)
    for t in range(4):
        cells[t % 2, t // 2] = np.arange(4).reshape(2, 2) <= t
    scipy.io.savemat(file := io.BytesIO(), {"X": cells})
    assert read_as("a.mat", file.getvalue()).to_dense().sum(axis=(0, 1)).tolist() == [1, 2, 3, 4]


def database():
    with closing(sqlite3.connect(":memory:")) as connection:
        FRAME.to_sql("events", connection)
        return connection.serialize()


OTHER_FORMATS = {
    "SQLite.*sqlite3 -header -csv": database(),
    "Pajek": '% a network\n*Vertices 3\n1 "ann"\n*Edges\n1 2 1\n2 3 2\n1 3 1\n',
    "GML": "graph [\n node [ id 1 ]\n node [ id 2 ]\n edge [ source 1 target 2 ]\n]\n",
    "DOT": "digraph g {\n a -> b\n b -> c\n}\n",
    "DL": "dl n=3 format=edgelist1\ndata:\n1 2 1\n2 3 2\n",
    "Feather": saved(pyarrow.feather.write_feather, FRAME),
    "pickle": pickle.dumps(FRAME),
    "Stata": saved(FRAME.to_stata, version=118),
}


@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_a_format_that_is_not_read_is_named(read_as, name):
    with pytest.raises(ValueError, match=rf"events is an? .*{name}"):
        read_as("events", OTHER_FORMATS[name])
