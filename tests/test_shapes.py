"""Pairs, baskets, wide tables and joined columns: in files, in memory and on Dask."""

import io
import json
import re
from ast import literal_eval

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from test_read import SPELLINGS, notes, ones, parsed, written

import btclust
from btclust import BoolTensor, read
from btclust.distributed.files import read_on_workers

PAIRS = [["Zoë", "crème brûlée"], ["Ann Lee", "tea"], ["Zoë", "tea"], ["José", "007"], ["José", "tea"], ["Zoë", "NA"]]
ANSWERS = [
    ["person", "drink", "pet", "age"],
    ["p1", "thé", "cat", "23"],
    ["p2", "thé", "cat", "27"],
    ["p3", "thé", "", "31"],
    ["p4", "ale", "dog", "52"],
    ["p5", "ale", "dog", "58"],
    ["p6", "ale", "dog", "61"],
]
SIGHTINGS = "site,heron,otter,lark\nmarsh,1,1,0\nheath,0,0,1\nford,1,0,0\nroad,0,0,0\n"
SEEN = {("heron", "yes", "marsh"), ("otter", "yes", "marsh"), ("lark", "yes", "heath"), ("heron", "yes", "ford")}
BASKETS = [
    ["green tea", "jam", "rye bread", "milk"],
    ["ale", "nuts"],
    ["milk"],
    ["jam", "milk"],
    ["ale"],
    ["ale", "pie"],
]
EVENTS = "subject,relation,object,day\nA,visits,B,2024-01-05\nA,praises,B,2024-01-09\nC,visits,B,2024-02-01\n"


def frame_of(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def saved(frame, form):
    """The bytes of a table in one of four formats."""
    if form == "xlsx":
        frame.to_excel(file := io.BytesIO(), index=False)
        return file.getvalue()
    if form == "parquet":
        return frame.to_parquet(index=False)
    return (frame.to_csv(index=False) if form == "csv" else frame.to_json(orient="records", lines=True)).encode()


@pytest.mark.parametrize("spelling", sorted(SPELLINGS.keys() - {"total"}))
def test_pairs_however_they_are_saved(spelling):
    data = SPELLINGS[spelling]([["User", "Item"], *PAIRS])
    assert ones(parsed(data, "item,user")) == {(item, "yes", user) for user, item in PAIRS}
    assert ones(parsed(data)) == {(user, "yes", item) for user, item in PAIRS}


@pytest.mark.parametrize("spelling", sorted(SPELLINGS.keys() - {"spaces", "stray byte"}))
def test_a_survey_however_it_is_saved(spelling):
    X = parsed(SPELLINGS[spelling](ANSWERS), wide="Person")
    assert ones(X) == ones(BoolTensor.from_frame(frame_of(written(ANSWERS)), wide="person"))
    assert X.shape == (3, 8, 6) and X.nnz == 17 and "quantile bins: age at 27, 50, 58" in notes(X)


@pytest.mark.parametrize(("yes", "no"), [("1", "0"), ("1.0", "0.0"), ("Yes", "NO"), ("TRUE", "false"), ("y", "?")])
def test_flags_in_any_spelling(yes, no):
    text = re.sub("[01]", lambda flag: yes if flag[0] == "1" else no, SIGHTINGS)
    for X in parsed(text, wide="site"), BoolTensor.from_frame(frame_of(text), wide="site"):
        assert ones(X) == SEEN and X.shape == (3, 1, 4)


def test_what_names_the_rows_of_a_wide_table():
    frame = frame_of(SIGHTINGS)
    indexed = frame.set_index("site")
    assert ones(parsed(frame.to_csv(), wide="site")) == ones(parsed(SIGHTINGS, wide=0)) == SEEN
    assert ones(parsed(indexed.rename_axis(None).to_csv(), wide=True)) == SEEN
    assert ones(parsed(indexed.rename_axis(None).to_parquet(), wide=True)) == SEEN
    assert ones(BoolTensor.from_frame(indexed, wide="site")) == SEEN
    assert parsed(indexed.to_csv(index=False), wide=True).names[2].tolist() == ["1", "2", "3", "4"]
    assert BoolTensor.from_frame(indexed, wide=True).names[2].tolist() == [0, 1, 2, 3]
    assert "give wide='site'" in notes(parsed(SIGHTINGS, wide=True))
    assert "Joined 1 row" in notes(parsed(SIGHTINGS + "road,0,0,1\n", wide="site"))
    assert parsed(EVENTS, wide="subject+day").names[2][0] == "A + 2024-01-05"


def test_the_header_of_a_wide_table():
    assert parsed("2019,2020\n1,0\n0,1\n1,1\n", wide=True).names[0].tolist() == ["2019", "2020"]
    assert parsed(pd.DataFrame(np.eye(3, dtype=int)).to_csv(), wide=True).shape == (3, 1, 3)
    bare = parsed("p,x,s\ne,x,y\np,b,s\n", wide=True)
    assert bare.names[0].tolist() == ["column 1", "column 2", "column 3"] and bare.shape[2] == 3


def test_options_prepare_a_wide_table():
    text = "id,pets,age,town\n1,cat|dog,23,NA\n2,cat,38,Rome\n"
    X = parsed(text, wide="id", split={"pets": "|"}, bin={"age": 10}, missing="NA", names={"id": {1: "Ann"}})
    assert ones(X) == {
        *[("pets", "cat", "Ann"), ("pets", "dog", "Ann"), ("age", "20", "Ann")],
        *[("pets", "cat", "2"), ("age", "30", "2"), ("town", "Rome", "2")],
    }
    counts = SIGHTINGS.replace("1,1", "12,3")
    assert "give threshold=1" in notes(parsed(counts, wide="site"))
    assert ones(parsed(counts, wide="site", threshold=1)) == SEEN
    assert parsed(SIGHTINGS, wide="site", min_ones=2).names[2].tolist() == ["marsh"]
    assert "column 'lark' holds 2?" in notes(parsed(SIGHTINGS + "hill,0,0,2?\n", wide="site"))


@pytest.mark.parametrize("seed", range(5))
def test_each_number_lies_in_the_bin_that_names_it(seed):
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=200) * 10.0 ** rng.integers(-9, 20)
    X = BoolTensor.from_frame(pd.DataFrame({"x": numbers}), wide=True)
    assert X.to_frame()["value"].value_counts().tolist() == [50] * 4
    assert all(eval(name, {"x": numbers[row]}) for _, name, row in ones(X))


def test_few_numbers_and_codes_are_not_binned():
    frame = pd.DataFrame({"stars": np.arange(40) % 5, "code": pd.Categorical(np.arange(40))})
    assert BoolTensor.from_frame(frame, wide=True).shape == (2, 40, 40)
    assert parsed("zip\n" + "".join(f"{9990 + i:05}\n" for i in range(40)), wide=True).shape == (1, 40, 40)


def survey(rows, seed):
    rng = np.random.default_rng(seed)
    kind = np.arange(rows) % 2
    columns = {
        "person": [f"p{row:03}" for row in range(rows)],
        "age": 25 + 40 * kind + rng.integers(15, size=rows),
        "income": np.round(rng.random(rows) + 3 * kind, 3),
        "smoker": np.where(kind, "yes", "no"),
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("fit", [btclust.cluster, btclust.mixture])
def test_a_model_reads_new_rows_with_its_own_bins(fit, tmp_path):
    table = survey(80, 0)
    X = BoolTensor.from_frame(table, wide="person")
    btclust.save(fit(X, 2), tmp_path / "model.npz")
    model = btclust.load(tmp_path / "model.npz")
    for rows in slice(1, None, 2), slice(3, 4):  # all of one kind, so with other quantiles; too few for bins
        new = table[rows].rename(columns=str.upper).iloc[:, ::-1]
        expected = model.apply(X.take(np.arange(80)[rows]))
        for tensor in BoolTensor.from_frame(new, wide="person"), parsed(new.to_csv(index=False), wide="person"):
            found = model.apply(tensor)
            assert np.array_equal(found.labels, expected.labels) and np.array_equal(found.covered, expected.covered)
    only_flags = BoolTensor.from_frame(table[["person", "smoker"]], wide="person")
    assert model.apply(only_flags).ones.tolist() == [1] * 80
    with pytest.raises(ValueError, match="other bins of 'age'"):
        model.predict(BoolTensor.from_frame(table[::2], wide="person").take([0, 1]))
    with pytest.raises(ValueError, match="one was read as flags"):
        model.predict(only_flags.take([0, 1]))


def test_a_model_of_flags_refuses_other_cells():
    model = btclust.saboteur(parsed(SIGHTINGS, wide="site"), 2)
    assert model.apply(parsed("site,heron\nbog,0\n", wide="site")).ones.tolist() == [0]
    with pytest.raises(ValueError, match="column 'heron' holds 7"):
        model.predict(parsed("site,heron\nbog,7\n", wide="site"))


IN_BASKETS = {(item, "yes", str(line)) for line, basket in enumerate(BASKETS, 1) for item in basket}
PADDED = pd.DataFrame(map(pd.Series, BASKETS)).rename(columns=lambda j: f"Item {j + 1}")


def sheet_of(frame):
    frame.to_excel(file := io.BytesIO(), index=False, header=False)
    return file.getvalue()


@pytest.mark.parametrize(
    "save",
    [
        *(lambda sep=sep: written(BASKETS, sep) for sep in ",;\t| "),
        lambda: written(BASKETS).replace(",", ", ").replace("\n", "\r\n").encode("utf-16"),
        lambda: PADDED.to_csv(index=False, header=False),
        lambda: sheet_of(PADDED),
        lambda: PADDED.to_parquet(),
        lambda: pd.DataFrame({"items": BASKETS}).to_parquet(),
        lambda: json.dumps(BASKETS),
        lambda: "\n".join(map(json.dumps, BASKETS)),
    ],
)
def test_baskets_however_they_are_saved(save):
    assert ones(parsed(save(), baskets=True)) == IN_BASKETS


def test_baskets_keep_the_numbers_of_their_lines():
    assert parsed(PADDED.to_csv(index=False), baskets=True).names[2].tolist() == list("234567")
    assert ones(parsed("0 1 2\n\n1 7\n", baskets=True)) == {(i, "yes", t) for i, t in ["01", "11", "21", "13", "73"]}
    assert parsed("# our till\nNA,tea\n#1,ale\n", baskets=True, missing="NA").names[0].tolist() == ["#1", "ale", "tea"]


@pytest.mark.parametrize("frame", [PADDED, pl.DataFrame({"items": BASKETS}), pa.table({"items": BASKETS})])
def test_baskets_in_memory(frame):
    found = ones(BoolTensor.from_frame(frame, baskets=True))
    assert {(item, yes, str(row + 1)) for item, yes, row in found} == IN_BASKETS


def test_short_baskets_that_pass_for_triples_get_a_note():
    assert "give baskets=True" in notes(parsed("ale,jam,tea\nale,jam,rye\nale,nuts\njam,tea,rye\n"))


def test_joined_columns():
    expected = {("visits + B", "2024-01", "A"), ("praises + B", "2024-01", "A"), ("visits + B", "2024-02", "C")}
    for modes in "Relation+object,day,subject", [("relation", 2), "day", 0]:
        X = parsed(EVENTS, modes, bin={"day": "month"})
        assert ones(X) == expected and X.mode_names == ("relation+object", "day", "subject")
    assert parsed(EVENTS, "relation+day,subject", bin={"day": "year"}).names[0].tolist()[0] == "praises + 2024"
    literal = "a,b,a+b,c\nx,y,z,w\n"
    for X in parsed(literal, "a+b,c"), BoolTensor.from_frame(frame_of(literal), "a+b,c"):
        assert X.names[0].tolist() == ["z"]


def test_joining_merges_no_combinations():
    parts = ["a", "a +", "+ a", "a + a", "+", '"a +"', "c++", "a+"]
    frame = pd.DataFrame([(x, y, "t") for x in parts for y in parts], columns=["x", "y", "user"])
    X = parsed(frame.to_csv(index=False), "x+y,user")
    assert X.shape[0] == len(parts) ** 2 and ones(X) == ones(BoolTensor.from_frame(frame, "x+y,user"))


def test_an_index_is_neither_a_mode_of_pairs_nor_a_column_of_a_wide_table():
    pairs = pd.DataFrame(PAIRS, columns=["user", "item"])
    assert ones(parsed(pairs.to_csv())) == ones(parsed(pairs.to_csv(index=False)))
    for top in '"a","b"', '"","a","b"':  # as R writes them
        assert ones(parsed(f'{top}\n"s1",1,0\n"s2",0,1\n', wide=True)) == {("a", "yes", "s1"), ("b", "yes", "s2")}


def test_a_first_row_of_gaps_is_a_row():
    assert ones(parsed("a,b\nNA,NA\n1,0\n0,1\n", wide=True)) == {("a", "yes", "2"), ("b", "yes", "3")}


def test_symmetric_pairs():
    X = parsed("from,to\n1,2\n2,3\n", symmetric=True)
    assert X.names[0].tolist() == X.names[2].tolist() == ["1", "2", "3"] and X.nnz == 4


@pytest.mark.parametrize("modes", ["object,subject", "relation+object,day,subject", [("day", "relation"), "subject"]])
def test_pairs_and_joined_columns_on_dask(modes, tmp_path):
    frame = frame_of(EVENTS)
    here = BoolTensor.from_frame(frame, modes)
    assert BoolTensor.from_frame(dd.from_pandas(frame, 2), modes).to_frame().equals(here.to_frame())
    frame[:1].to_csv(tmp_path / "a.csv", index=False)
    frame[1:].iloc[:, ::-1].to_parquet(tmp_path / "b.parquet", index=False)
    there = read_on_workers([tmp_path], modes)
    assert there.to_frame().equals(read(tmp_path, modes).to_frame()) and ones(there) == ones(here)


@pytest.mark.parametrize(
    ("data", "option", "count"),
    [
        (written(BASKETS), "baskets", 12),
        (written(BASKETS[1:] + BASKETS[:1]), "baskets", 12),
        (sheet_of(PADDED), "baskets", 12),
        (SIGHTINGS, "wide", 4),
        (frame_of(SIGHTINGS).to_parquet(), "wide", 4),
        ("a,b,c,d,e\n1,0,0,1,1\n1,1,0,0,0\n", "wide", 5),
        (written(ANSWERS), "wide", 17),
        (EVENTS, "modes", 3),
    ],
    ids=range(8),
)
def test_an_error_names_an_option_that_reads_the_file(data, option, count):
    with pytest.raises(ValueError, match=option) as error:
        parsed(data)
    advice = re.findall(rf"{option}=(True|'\w+'|\[.*?\])", str(error.value))[-1]
    assert parsed(data, **{option: literal_eval(advice)}).nnz == count


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (SIGHTINGS, {"wide": "site", "modes": [0, 1]}, "different shapes"),
        (SIGHTINGS, {"wide": "place"}, "no column 'place'"),
        (SIGHTINGS, {"wide": "site", "value": "lark"}, "value= cannot apply"),
        (SIGHTINGS, {"baskets": True, "symmetric": True}, "symmetric= cannot apply"),
        ("id,a,a\n1,x,y\n", {"wide": "id"}, "several columns named 'a'"),
        ("id,a\n", {"wide": "id"}, "no rows of data"),
        ('{"a": [1, 2], "b": 3}\n{"a": [4], "b": 5}\n', {"wide": True}, "cells that are lists"),
        ('{"id": 1, "items": ["a"]}\n', {"baskets": True}, "holds records"),
        (",,\n\n", {"baskets": True}, "no items"),
        (EVENTS, {"modes": "relation+object,object,subject"}, "different columns"),
        (EVENTS, {"modes": "relation+objekt,subject"}, "did you mean 'object'"),
        (EVENTS, {"modes": "relation+object,subject", "names": {"object": {}}}, "not one of the modes"),
        ("sptensor\n3\n1 1 1\n1\n1 1 1 1\n", {"modes": [(0, 1), 2]}, "three different"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        parsed(data, **options)


SHAPES = [{"modes": "item,size,user"}, {"modes": "item,user"}, {"modes": "item+day,size,user"}, {"wide": "user"}]


@pytest.mark.parametrize("options", SHAPES, ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_one_table_in_four_formats_gives_one_tensor_and_one_prediction(seed, options):
    rng = np.random.default_rng(seed)
    columns = {
        "user": rng.choice(["Zoë", "007", "a,b", "NA", "u2", "u10", "東京"], 90),
        "item": rng.integers(-3, 12, 90),
        "size": rng.choice([0.7, 1.125, 2.0, 12.5, np.nan], 90),
        "day": rng.choice(["2024-01-05", "2024-02-17"], 90),
        "weight": rng.normal(70, 9, 90).round(2),
    }
    table = pd.DataFrame(columns).astype({"size": "Float64"})
    old, new = table[:60], table[60:]
    outcomes = []
    for form in "csv", "xlsx", "parquet", "jsonl":
        X, X_new = (parsed(saved(part[rng.permutation(part.columns)], form), **options) for part in (old, new))
        model = btclust.saboteur(X, 3)
        outcomes.append((X.shape, X.coords().tolist(), X.names[2].tolist(), model.apply(X_new).to_frame().to_csv()))
    assert all(outcome == outcomes[0] for outcome in outcomes)
