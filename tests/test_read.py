"""`read` on tables, as people and programs write them."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import re
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from btclust import read
from btclust.io import sources
from btclust.io.text import parsing

HEADER = ["user", "item", "tag"]
ROWS = [
    ["Zoë", "crème brûlée", "007"],
    ["Ann Lee", "tea", "NA"],
    ["Zoë", "tea", "1e5"],
    ["José", "crème brûlée", "007"],
    ["Ann Lee", "C#", "7"],
    ["José", "tea", "NA"],
]
ONES = set(map(tuple, ROWS))


def written(rows, sep=",", **settings):
    csv.writer(text := io.StringIO(), delimiter=sep, lineterminator="\n", **settings).writerows(rows)
    return text.getvalue()


def parsed(data, modes=None, **options):
    return read(io.BytesIO(data.encode() if isinstance(data, str) else data), modes, **options)


def ones(X):
    return set(X.to_frame().itertuples(index=False, name=None))


def notes(X):
    return " ".join(X.source)


SPELLINGS = {
    "plain": written,
    "tabs": lambda rows: written(rows, "\t"),
    "semicolons": lambda rows: written(rows, ";"),
    "bars": lambda rows: written(rows, "|"),
    "spaces": lambda rows: written(rows, " "),
    "double colons": lambda rows: written(rows).replace(",", "::"),
    "all quoted": lambda rows: written(rows, quoting=csv.QUOTE_ALL),
    "padded": lambda rows: written(rows).replace(",", " ,  "),
    "space before quotes": lambda rows: written(rows, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "no-break spaces": lambda rows: written(rows).replace(" ", "\xa0"),
    "separate accents": lambda rows: written(rows).replace("ë", "e\u0308", 1),
    "CRLF": lambda rows: written(rows).replace("\n", "\r\n"),
    "CR": lambda rows: written(rows).replace("\n", "\r"),
    "mixed line ends": lambda rows: written(rows).replace("\n", "\r\n", 2),
    "no last line end": lambda rows: written(rows).rstrip(),
    "blank rows": lambda rows: "\n" + written(rows).replace("\n", "\n\n", 2) + " \n,,\n",
    "last separator": lambda rows: written(rows).replace("\n", ",\n"),
    "title": lambda rows: "Orders,,\nMay 2024,,\n,,\n" + written(rows),
    "Excel's hint": lambda rows: "sep=;\n" + written(rows, ";"),
    "comments": lambda rows: "# made in May, by us\n" + written(rows[:3]) + "% a, b, c\n" + written(rows[3:]),
    "code fence": lambda rows: f"```csv\n{written(rows)}```\n",
    "total": lambda rows: written([*rows, ["Total", "", "6"]]),
    "reversed": lambda rows: written(rows[:-6] + rows[:-7:-1]),
    **{
        encoding: lambda rows, encoding=encoding: written(rows).encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1", "cp1252")
    },
    "stray byte": lambda rows: written(rows).encode().replace("ë".encode(), b"\xeb", 1),
    "gzip": lambda rows: gzip.compress(written(rows).encode()),
    "bzip2": lambda rows: bz2.compress(written(rows).encode()),
    "xz": lambda rows: lzma.compress(written(rows).encode()),
}


@pytest.mark.parametrize("header", [[HEADER], []], ids=["header", "bare"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_one_tensor(spelling, header):
    X = parsed(SPELLINGS[spelling](header + ROWS))
    assert ones(X) == ONES
    assert X.names[2].tolist() == ["1e5", "007", "7", "NA"]
    assert X.mode_names == (tuple(HEADER) if header else ("row", "column", "slice"))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", ["Иван Петров", "красная книга", "Москва"]),
        ("cp1250", ["Łukasz Wałęsa", "żółta książka", "Świętokrzyskie"]),
        ("cp1253", ["Γιώργος", "βιβλίο και καφές", "Αθήνα"]),
        ("cp932", ["さくらさん", "東京の図書館", "大阪"]),
        ("gb18030", ["王小明", "中华人民共和国图书馆", "北京大学"]),
    ],
)
def test_a_code_page_is_detected_and_reported(encoding, names):
    data = written([HEADER, names]).encode(encoding)
    assert ones(parsed(data)) == ones(parsed(data, encoding=encoding)) == {tuple(names)}
    assert f"as {encoding}, which gives" in notes(parsed(data))


@pytest.mark.parametrize(
    "name",
    ["#python", "a,b", 'say "hi"', "two\nlines", "a\tb", "=1+1", "<script>", "null", "1.50", "👩‍🔧", "x" * 70_000],
)
def test_names_stay_as_typed(name):
    rows = [[name, "a", name], ["b", name, "c"], ["b", "a", "c"]]
    assert ones(parsed(written([HEADER, *rows]))) == set(map(tuple, rows))


def test_a_colon_in_names_does_not_outvote_the_commas():
    assert ones(parsed("fe80::1,fe80::2,80\nfe80::1,fe80::3,443\n")) == {
        ("fe80::1", "fe80::2", "80"),
        ("fe80::1", "fe80::3", "443"),
    }


def test_a_text_over_two_lines_that_look_like_rows():
    X = parsed('user,item,tag\nann,tea,"nice\nsweet, hot, strong"\nbob,tea,bad\n')
    assert ones(X) == {("ann", "tea", "nice\nsweet, hot, strong"), ("bob", "tea", "bad")}
    assert "run over several lines" in notes(X)


def test_an_unclosed_quote_swallows_no_lines():
    X = parsed('user\titem\ttag\na\t"Heroes\tx\nb\tc\ty\nc\t12"\tz\n')
    assert ones(X) == {("a", '"Heroes', "x"), ("b", "c", "y"), ("c", '12"', "z")}


@pytest.mark.parametrize("top", ["0,1,2", "V1,V2,V3", "col0,col1,col2", "# user,item,tag", "#user,item,tag"])
def test_a_header_that_a_program_made_up_is_no_event(top):
    assert ones(parsed(f"{top}\n{written(ROWS)}")) == ONES


def test_numbered_columns_above_numbers():
    frame = pd.DataFrame([[5, 6, 7], [5, 7, 8]])
    expected = {("5", "6", "7"), ("5", "7", "8")}
    assert ones(parsed(frame.to_csv(), [1, 2, 3])) == ones(parsed(frame.to_csv(index=False), header=True)) == expected
    unclear = parsed(frame.to_csv(index=False))
    assert unclear.nnz == 3 and "give header=True" in notes(unclear)


def test_row_numbers_are_no_mode():
    assert ones(parsed(pd.DataFrame(ROWS, columns=HEADER).to_csv())) == ONES
    assert ones(parsed(written([HEADER, *([str(i), *row] for i, row in enumerate(ROWS, 1))]))) == ONES


def test_overrides():
    text = "junk,more,junk\nuser;item;tag\n!note;x;y\nann;a,b,c;mon\n"
    X = parsed(text, sep=";", skip=1, header=False, comment="!")
    assert ones(X) == {("user", "item", "tag"), ("ann", "a,b,c", "mon")}


def test_columns_by_name_in_any_case_or_by_number():
    text = written([["Note", " TAG ", "User", "Item"], *(["", t, u, i] for u, i, t in ROWS)])
    assert ones(parsed(text, HEADER)) == ones(parsed(text, [2, "item", 1])) == ONES


def test_every_row_is_accounted_for():
    X = parsed(written([HEADER, *ROWS, ROWS[0], HEADER, ["x", " ", "y"], ["x", "y"]]), missing="NA")
    assert ones(X) == {row for row in ONES if "NA" not in row}
    assert X.source == (
        "Read 10 rows from the stream (separated by commas, with a header).",
        "Filled or trimmed 1 line of the stream (first at line 11) to the width of the table.",
        "Used user, item and tag as the three modes.",
        "Dropped 1 row repeating the header, 2 rows with 'NA' in tag, 1 row with nothing in item, "
        "1 row with nothing in tag.",
        "Merged 1 duplicate.",
    )


def test_likely_slips_are_kept_and_pointed_out():
    X = parsed("user,item,tag\nBob,12,NULL\nbob,12.0,x\n")
    assert X.shape == (2, 2, 2)
    assert all(part in notes(X) for part in ("'Bob' and 'bob'", "'12' and '12.0'", "missing='NULL'"))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ("", {}, "is empty"),
        ("\n \n", {}, "has no rows"),
        ("user,item,tag\n", {}, "no rows of data"),
        ("a,b\n1,2\n", {"modes": [0, 1, 2]}, "2 columns .* needs three"),
        ("a,b,c,d\n1,2,3,4\n", {}, r"say which three .* modes=\['a', 'b', 'c'\]"),
        ("ann,tea,bar\nbob,gin,inn\n", {}, "header=True or header=False"),
        ("user,item,tag\na,b,c\nLee, Ann,b,c\n", {}, "line 3: 4 cells"),
        ("user,item,tag\na,b,c\n", {"modes": "user,item,tags"}, "did you mean 'tag'"),
        ("user,item,tag\na,b,c\n", {"modes": "user,user,tag"}, "three different columns"),
        ("user,user,tag\na,b,c\n", {"modes": ["user", 1, 2]}, "several columns named 'user'"),
        ("1,2,3\n", {"modes": [0, 1, 3]}, "numbered 0 to 2"),
        ("1,2,3\n", {"modes": "a,b,c"}, "no column names"),
        ("1,2,3\n", {"threshold": 1}, "it needs value="),
        ("1,2,3\n", {"sheet": "May"}, "it needs an Excel file"),
        ("1,2,3\n", {"bin": {2: 0}}, "positive number"),
        ("1,2,3\n", {"encoding": "klingon"}, "not 'klingon'"),
        ("1,2,3\n", {"min_ones": 2}, "no ones are left"),
        ("1,2,3\n", {"names": {0: {"9": "Ann"}}}, "names none of the ids"),
        ('{"user": 1, "item": 2, "tag": 3}\n{"user": \n', {}, "not valid JSON"),
        ("<!DOCTYPE html>\n<p>a,b,c</p>", {}, "web page"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 1\n1 2 3\n", {}, "Matrix Market"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), {}, "is not text"),
        (gzip.compress(b"1,2,3\n" * 99, mtime=0)[:-9], {}, "damaged or incomplete"),
        (b"PAR1" + bytes(99), {}, "damaged or incomplete"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_refusal_names_its_cause_in_one_line(data, options, message):
    with pytest.raises(ValueError, match=message) as error:
        parsed(data, **options)
    assert "\n" not in str(error.value)


def test_expansion_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="more than the limit of 1,000 bytes"):
        parsed(gzip.compress(b"1,2,3\n" * 200))


def test_several_files_a_folder_a_pattern_and_archives(tmp_path):
    (folder := tmp_path / "my data (2)").mkdir()
    (folder / "a.csv").write_bytes(written([HEADER, *ROWS[:2]]).encode())
    (folder / "b.tsv").write_bytes(written([["TAG", "Item", "user"], *(row[::-1] for row in ROWS[2:5])], "\t").encode())
    (folder / "c.csv.gz").write_bytes(gzip.compress(written(ROWS[5:]).encode()))
    (folder / "README.md").write_text("Orders")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as zipped, tarfile.open(tmp_path / "all.tgz", "w:gz") as tar:
        for file in folder.iterdir():
            zipped.write(file, file.name)
            tar.add(file, file.name)
    for given in (sorted(folder.glob("?.*")), folder, f"{folder}/?.*", tmp_path / "all.zip", tmp_path / "all.tgz"):
        assert ones(read(given)) == ONES
    (folder / "d.csv").write_text("id,name\n1,Ann\n")
    with pytest.raises(ValueError, match="same kind of rows"):
        read(folder)
    with pytest.raises(FileNotFoundError, match=r"e\.csv"):
        read(folder / "e.csv")


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(written(ROWS).encode("utf-16")))))
    assert ones(read("-")) == ONES


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_excel():
    table = [["Orders"], [], HEADER, *ROWS, ["Bob", "tea"]]
    assert ones(parsed(workbook(about=[["Our orders"]], May=table))) == ONES
    both = workbook(May=table, June=[HEADER, [12, 1.5, datetime.datetime(2024, 6, 1)]])
    assert ones(parsed(both, sheet="june")) == {("12", "1.5", "2024-06-01")}
    with pytest.raises(ValueError, match="sheet= with one of May, June"):
        parsed(both)


def test_the_size_that_a_sheet_claims_is_not_believed():
    honest, file = zipfile.ZipFile(io.BytesIO(workbook(May=[HEADER, *ROWS]))), io.BytesIO()
    with zipfile.ZipFile(file, "w") as book:
        for name in honest.namelist():
            book.writestr(name, honest.read(name).replace(b'ref="A1:C7"', b'ref="A1:XFD1048576"'))
    assert b"XFD1048576" in file.getvalue() and ones(parsed(file.getvalue())) == ONES


def test_parquet():
    frame = pd.DataFrame([*ROWS, ["Bob", None, "x"]], columns=HEADER, index=list("abcdefg")).astype({"tag": "category"})
    assert ones(parsed(frame.to_parquet())) == ONES


def test_a_missing_extra_is_named(monkeypatch):
    data = workbook(May=ROWS)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(ImportError, match="'excel' extra"):
        parsed(data)


def binned(cells, unit="day", **options):
    """The bin of each cell."""
    X = parsed(written([["i", "j", "time"], *([i, 0, cell] for i, cell in enumerate(cells))]), bin={2: unit}, **options)
    return [label for _, _, label in sorted(ones(X))]


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d",
        "%Y-%m-%dT%H:%M:%S.123Z",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y",
        "%m/%d/%Y %I:%M %p",
        "%d.%m.%y",
        "%d %b %Y",
        "%B %d, %Y",
        "%d-%b-%y",
        "%Y%m%d",
        "%Y%m%d%H%M%S",
        "%a, %d %b %Y %H:%M:%S +0100",
        "%a %b %d %H:%M:%S +0000 %Y",
        "%d/%b/%Y:%H:%M:%S -0200",
    ],
)
def test_spellings_of_dates(form):
    days = [datetime.datetime(2024, 4, 3, 13, 5), datetime.datetime(2024, 4, 21, 9, 30)]
    assert binned([day.strftime(form) for day in days]) == ["2024-04-03", "2024-04-21"]


@pytest.mark.parametrize(
    ("unit", "label"),
    [("hour", "2021-01-03 23:00"), ("day", "2021-01-03"), ("week", "2020-W53"), ("month", "2021-01"), ("year", "2021")],
)
def test_units_of_time(unit, label):
    for cell in ("2021-01-03 23:59:59", "2021-01-04T00:59:59+01:00", 1609718399, 1609718399000, 44199.999):
        assert binned([cell], unit) == [label]


def test_bins_of_a_width():
    assert binned([0, 167, 168, -1], 168) == ["0", "0", "168", "-168"]
    assert binned(["2024-04-03 10:14", "2024-04-03 10:15"], 900) == ["2024-04-03 10:00:00", "2024-04-03 10:15:00"]


def test_day_and_month_are_never_swapped_in_silence():
    assert binned(["03/04/2024"], dates="dmy") == binned(["04/03/2024"], dates="mdy") == ["2024-04-03"]
    assert binned(["03x04x2024"], dates="%dx%mx%Y") == ["2024-04-03"]
    for cells, message in [
        (["03/04/2024", "05/06/2024"], "line 2: .* give dates='dmy' .* or dates='mdy'"),
        (["13/04/2024", "04/13/2024"], "line 3: .* not a date in the order"),
        (["2024-04-03", "2024-13-04"], "line 3: '2024-13-04'"),
        (["2024-04-03", "10:30"], "line 3: '10:30'"),
        ([17], "no date, so it has no day"),
    ]:
        with pytest.raises(ValueError, match=message):
            binned(cells)


@pytest.mark.parametrize(
    ("cells", "options", "kept"),
    [
        (["0", "2", "-1", "", "n/a", "0.0"], {}, "12"),
        (["yes", "no", "TRUE"], {}, "02"),
        (["2.9", "3", "1e2"], {"threshold": 3}, "12"),
        (["2,9", "3,5", "1.250,5"], {"threshold": 3}, "12"),
        (["2.9", "$1,250.50", "(4)"], {"threshold": 3}, "1"),
        (["1,250", "4"], {"threshold": 3, "decimal": ","}, "1"),
    ],
)
def test_a_value_column(cells, options, kept):
    X = parsed(written([[*HEADER, "v"], *([i, 0, 0, cell] for i, cell in enumerate(cells))]), value="v", **options)
    assert "".join(X.names[0]) == kept


def test_symmetric():
    X = parsed("1,2,5\n2,1,5\n2,10,5\n3,3,6\n", symmetric=True)
    assert X.names[0].tolist() == X.names[1].tolist() == ["1", "2", "3", "10"]
    assert X.nnz == 5 and np.array_equal(X.to_dense(), X.to_dense().transpose(1, 0, 2))


def test_pruning_agrees_with_a_plain_loop():
    frame = pd.DataFrame(np.random.default_rng(0).integers(25, size=(150, 3)), columns=HEADER).astype(str)
    kept, before = frame.drop_duplicates(), None
    while len(kept) != before:
        before = len(kept)
        kept = kept[
            (kept.groupby("user").tag.transform("size") >= 4) & (kept.groupby("tag").tag.transform("size") >= 5)
        ]
    X = parsed(frame.to_csv(index=False), min_ones={"user": 4, "tag": 5})
    assert 0 < X.nnz < 130 and ones(X) == set(kept.itertuples(index=False, name=None))
    assert X.shape == tuple(kept.nunique())


@pytest.mark.parametrize(
    "names", ["1,Zoë\n2,Hamlet\n3,Hamlet\n", "id\tyear\ttitle\n1\t1990\tZoë\n2\t1948\tHamlet\n3\t1996\tHamlet\n"]
)
def test_names_from_a_file_merge_nothing(tmp_path, names):
    (tmp_path / "names.txt").write_bytes(names.encode("latin-1"))
    X = parsed("1,5,5\n2,5,5\n3,5,5\n4,5,5\n", names={0: tmp_path / "names.txt"})
    assert X.names[0].tolist() == ["Zoë", "Hamlet (2)", "Hamlet (3)", "4"]


@pytest.mark.parametrize("sep", ",;\t")
@pytest.mark.parametrize("seed", range(4))
def test_random_valid_tables_are_read_as_by_the_csv_module(seed, sep, monkeypatch):
    monkeypatch.setattr(parsing, "_STRETCH_BYTES", 10 ** (seed + 1))
    rng = np.random.default_rng(seed)
    parts = ["a", "b", "0", "é", '"', '""', "\n", "#", "# ", "% ", "//", " ", ",", ";", sep, f"\na{sep}b{sep}c\n"]
    for _ in range(20):
        width = rng.integers(3, 6)
        names = ["".join(rng.choice(parts, size)).strip() + rng.choice(["x", '"']) for size in rng.integers(0, 6, 12)]
        header = [*HEADER, "note", "more"][:width]
        rows = rng.choice(names, (rng.integers(1, 30), width)).tolist()
        text = written([header, *rows], sep, quoting=rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]).item())
        modes = rng.permutation(width)[:3]
        expected = [tuple(row[j] for j in modes) for row in csv.reader(io.StringIO(text), delimiter=sep)]
        X = parsed(text, [header[j] for j in modes], quotes=True if sep == "\t" else None)
        assert ones(X) == set(expected[1:]), text
        assert f"Read {len(rows)} row" in notes(X) and "(first at line" not in notes(X)
        ragged = parsed(f"{text}x\n", [header[j] for j in modes], sep=sep, quotes=True)
        assert ones(ragged) == ones(X) and "to the width of the table" in notes(ragged)


@pytest.mark.parametrize("size", [1, 20, 50])
def test_where_a_large_text_is_cut_changes_nothing(size, monkeypatch):
    text = written([HEADER, *ROWS]) + 'a,"Heroes,x\n' + written(ROWS) + 'b,"c\nd",e\n# "note\nf,g\n' + written(ROWS)
    whole = parsed(text)
    monkeypatch.setattr(parsing, "_STRETCH_BYTES", size)
    assert ones(parsed(text)) == ones(whole) == {*ONES, ("a", '"Heroes', "x"), ("b", "c\nd", "e")}
    assert set(parsed(text).source) == set(whole.source)


def test_a_cell_of_more_lines_than_the_top_of_the_file():
    note = "a; b; c; d\n" * 10_000
    assert ones(parsed(written([[*HEADER, "note"], *([*row, note] for row in ROWS)]), HEADER)) == ONES


def test_lines_are_counted_as_an_editor_counts_them():
    with pytest.raises(ValueError, match="line 5001: 4 cells"):
        parsed("1,2,3\n" * 5000 + "1,2,3,4\n" + "1,2,3\n" * 50)
    with pytest.raises(ValueError, match="line 5: 'many'"):
        parsed('user,item,tag,v\na,b,"c\nd",1\n\na,b,c,many\n', value="v")


@pytest.mark.parametrize(
    ("path", "options", "shape", "count"),
    [
        ("lastfm/user_taggedartists.dat", {"modes": "userID,artistID,tagID"}, (1892, 12523, 9749), 186_479),
        ("movielens/user_taggedmovies.dat", {"modes": [0, 1, 2]}, (2113, 5908, 9079), 47_957),
        ("enron", {}, (152, 154, 44), 10_709),
        ("delicious_partial", {}, (1837, 56431, 3508), 271_417),
        ("facebook_subset", {"bin": {2: 168}}, (3549, 3121, 53), 88_046),
        ("nations", {"modes": [0, 2, 1]}, (14, 14, 55), 1992),
        ("umls", {"modes": [0, 2, 1]}, (135, 132, 46), 6529),
        ("wn18rr", {"modes": [0, 2, 1]}, (40701, 33075, 11), 93_003),
        ("fao_trade/fao_trade_multiplex.edges", {"modes": [1, 2, 0]}, (182, 11, 339), 16_048),
        ("hospital", {"modes": [1, 2, 0], "bin": {0: 3600}}, (65, 74, 86), 4302),
        ("hospital", {"modes": [1, 2, 0], "bin": {0: "hour"}, "symmetric": True}, (75, 75, 86), 2 * 4302),
        ("enron_weekly_mat", {}, (184, 184, 189), 16_262),
        ("splatt_tns/med.tns", {}, (2425, 10816, 29567), 100_000),
        ("pyttb_format/sptensor.tns", {}, (5, 4, 3), 18),
        ("pyttb_format/sptensor_0_based.tns", {}, (5, 4, 3), 18),
        ("pyttb_format/tensor.tns", {}, (3, 3, 3), 27),
    ],
)
def test_real_data(data_dir, path, options, shape, count):
    X = read(data_dir / path, **options)
    assert (X.shape, X.nnz) == (shape, count)


def test_real_name_files(data_dir):
    names = {"tagID": data_dir / "lastfm/tags.dat", "artistID": data_dir / "lastfm/artists.dat"}
    X = read(data_dir / "lastfm/user_taggedartists.dat", [0, 1, 2], names=names)
    assert "Named 12,133 of the 12,523 ids in artistID" in notes(X) and "Named 9,749 of the 9,749" in notes(X)
    assert "Björk" in X.names[1] and "tropicália" in X.names[2]


@pytest.mark.parametrize("longest", [1, 7, 20, 200])
def test_natural_order_agrees_with_a_plain_sort(longest):
    rng = np.random.default_rng(longest)
    names = sorted({"x" + "".join(rng.choice(list("a0019é"), size)) for size in rng.integers(0, longest + 1, 300)})

    def key(name):
        return re.sub(r"\d+", lambda run: chr(48 + len(str(int(run[0])))) + str(int(run[0])), name), name

    X = parsed(written([HEADER, *([name, "a", "b"] for name in rng.permutation(names))]))
    assert X.names[0].tolist() == sorted(names, key=key)
