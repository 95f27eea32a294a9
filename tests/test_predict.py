"""`btclust predict` reads new files as the fit read its own; `fit --known` reads its examples."""

import io
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_read import binned, notes, parsed

import btclust
from btclust.cli import main

LETTERS = [(a, b, f"w{t}") for t in range(4) for a in ("ann", "bob") for b in ("cy", "dee")]
MAIL = pd.DataFrame(
    [(a, b, w) if w in ("w0", "w2") else (b, a, w) for a, b, w in LETTERS], columns=["from", "to", "week"]
)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        code, printed = main(shlex.split(command)), capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


@pytest.fixture
def predict(run):
    def predict(old, flags, new):
        """The table that is predicted for the text `new`, and the notes."""
        Path("old.csv").write_text(old)
        Path("new.csv").write_text(new)
        run(f"fit old.csv {flags} --out model")
        out, err = run("predict model new.csv")
        return pd.read_csv(io.StringIO(out), dtype=str, index_col=0), err

    return predict


@pytest.mark.parametrize("flags", ["", "--modes 1,2,3", "--method mixture", "--method cp", "--method saboteur"])
def test_columns_are_matched_by_name(run, predict, flags):
    new = MAIL.assign(size=1)[["to", "size", "from", "week"]].rename(columns=str.title)
    found, _ = predict(MAIL.to_csv(index=False), f"-k 2 {flags}", new.to_csv(index=False))
    assert found.equals(pd.read_csv(io.StringIO(run("predict model old.csv").out), dtype=str, index_col=0))
    assert found.iloc[0, 0] == found.iloc[2, 0] != found.iloc[1, 0]


def test_columns_without_their_names_go_by_position(run):
    MAIL.to_csv("old.csv", index=False)
    run("fit old.csv -k 2 --out model")
    expected = run("predict model old.csv").out
    for new in (
        MAIL.to_csv(index=False, header=False),
        MAIL.iloc[:, [1, 0, 2]].to_csv(index=False, header=["To", "From", "day"]),
    ):
        Path("new.csv").write_text(new)
        assert run("predict model new.csv").out == expected
    assert "Took day for the model's week, by its position" in run("predict model new.csv").err
    MAIL.iloc[:, ::-1].to_csv("new.csv", index=False, header=["day", "to", "from"])
    assert "no column 'week'" in run("predict model new.csv", status=2).err


def test_a_model_that_remembers_no_header_matches_its_modes_by_name(run):
    model = btclust.cluster(btclust.BoolTensor.from_frame(MAIL), 2)
    btclust.save(model, "model.npz")
    MAIL[["to", "from", "week"]].rename(columns=str.title).to_csv("new.csv", index=False)
    assert pd.read_csv(io.StringIO(run("predict model.npz new.csv").out))["cluster"].tolist() == model.labels.tolist()
    assert model.predict(btclust.read("new.csv")).tolist() == model.labels.tolist()


def test_a_file_without_a_header_follows_a_fit_without_one(predict):
    found, _ = predict("ann,tea,bar\nbob,gin,inn\n", "--no-header -k 2", "ann,tea,pub\nbob,gin,spa\n")
    assert list(found.index) == ["pub", "spa"]


AMOUNTS = "item;day;user;amount\ntea;Mon;a;1.250,5\njam;Mon;a;2,5\ntea;Tue;b;1.100\n"
THOUSANDS = "item;day;user;amount\ntea;Mon;y;2.000\ntea;Mon;z;1.250\ntea;Tue;x;1500\n"


def test_the_decimal_mark_is_remembered_for_text_that_leaves_it_open(run, predict):
    flags = "--value 4 --threshold 1000 -k 2"
    assert list(predict(AMOUNTS, flags, THOUSANDS)[0].index) == ["x", "y", "z"]
    assert list(predict(AMOUNTS, flags, THOUSANDS.replace("2.000", "2.5"))[0].index) == ["x"]
    pd.read_csv(io.StringIO(THOUSANDS.replace("1.250", "1.125")), sep=";").to_parquet("new.parquet")
    assert len(run("predict model new.parquet").out.splitlines()) == 2
    whole = "item;day;user;amount\ntea;Mon;a;1250\ntea;Tue;b;1100\n"
    assert list(predict(whole, f"{flags} --decimal ,", THOUSANDS)[0].index) == ["x", "y", "z"]
    assert "give decimal=','" in notes(parsed(THOUSANDS, value="amount", threshold=1000))


@pytest.mark.parametrize(
    ("days", "flags", "new"),
    [
        (["21/04/2024", "03/05/2024"], "", "05/04/2024"),
        (["04/21/2024", "05/03/2024"], "", "04/05/2024"),
        (["21/04/2024", "03/05/2024"], "", "04/21/2024"),
        (["24/04/21", "24/05/03"], "--dates ymd", "24/04/05"),
    ],
)
def test_the_order_of_dates_is_remembered(predict, days, flags, new):
    old = f"item,user,date\ntea,a,{days[0]}\nale,a,{days[1]}\n"
    found, _ = predict(old, f"--bin 3=month -k 1 {flags}", f"date,item,user\n{new},tea,a\n")
    assert list(found.index) == ["2024-04"]


def test_whole_numbers_match_however_they_are_spelt(predict):
    found, err = predict("item,day,user\n10,1,a\n12,2,b\n", "-k 2", "item,day,user\n10.0,1,x\n,1,x\n12.0,2,y\n")
    assert found["missed"].tolist() == ["0", "0"] and "has not seen" not in err


@pytest.mark.parametrize(
    ("old", "flags", "new"),
    [
        ("user,item\na,tea\na,jam\nb,ale\n", "--modes item,user", "Item,User\ntea,x\njam,x\n"),
        ("item,user\ntea,a\njam,a\nale,b\n", "", "user,item\nx,tea\nx,jam\n"),
        ("tea,jam\nale\n", "--baskets", "jam;tea\n"),
        ("site,tea,jam,ale\na,1,1,0\nb,0,0,1\n", "--wide 1", "ALE,Jam,Site,tea\nno,yes,x,yes\n"),
        ("a,b,day,user\nx,y,1,u\nx,z,1,u\ny,x,2,v\n", "--modes 1+2,3,4", "user,b,a,day\nw,y,x,1\nw,z,x,1\n"),
    ],
)
def test_each_shape_is_remembered(predict, old, flags, new):
    found, _ = predict(old, f"{flags} -k 2", new)
    assert found[["ones", "missed", "spurious"]].to_numpy().tolist() == [["2", "0", "0"]]


def test_the_separator_of_baskets_is_remembered(predict):
    found, err = predict("green tea,jam\nale\n", "--baskets -k 2", "green tea\n")
    assert found["ones"].tolist() == ["1"] and "has not seen" not in err


def test_the_bins_of_a_wide_table_are_remembered(predict):
    old = "person,age,pet\n" + "".join(f"p{age},{age},{'cat' if age < 40 else 'dog'}\n" for age in range(20, 60))
    found, err = predict(old, "--wide person -k 4", "person,age\nx,21\ny,59\n")
    assert found["missed"].tolist() == ["0", "0"] and found["cluster"].nunique() == 2
    assert "the model's bins: age at 30, 40, 50" in err and "count as gaps: pet" in err


def test_percentages():
    X = parsed('item,user,share\ntea,a,95%\njam,b,41 %\nale,c,"60,5%"\n', value="share", threshold=50)
    assert X.names[2].tolist() == ["a", "c"] and "'95%' is 95" in notes(X)
    assert binned(["9%", "41%"], 10) == ["0", "40"]


def test_times_of_day():
    cells = ["08:05:00", "8:40", "5:15 PM", "17:59:59.9", "25:10:00"]
    assert binned(cells, "hour") == ["08:00", "08:00", "17:00", "17:00", "25:00"]
    assert binned(cells[:2], 1800) == ["08:00:00", "08:30:00"]
    with pytest.raises(ValueError, match="time without a date, so it has no day"):
        binned(cells)


@pytest.mark.parametrize("mark", "/-.")
def test_a_date_that_may_start_with_its_year_is_asked_about(mark):
    cells = [cell.replace("/", mark) for cell in ("17/06/09", "17/06/28", "17/07/01")]
    with pytest.raises(ValueError, match=r"dates='dmy' .* or dates='ymd'"):
        binned(cells, "month")
    assert binned(cells, "month", dates="ymd") == ["2017-06", "2017-06", "2017-07"]


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_a_narrow_float_is_the_decimal_that_it_was_made_from(dtype):
    data = pd.DataFrame({"a": [1, 2, 3], "b": 1, "c": np.array([0.7, 0.3, 0.9], dtype)}).to_parquet()
    assert parsed(data, "a,b", value="c", threshold=0.7).nnz == 2
    assert parsed(data, bin={"c": 0.1}).names[2].tolist() == parsed(data).names[2].tolist() == ["0.3", "0.7", "0.9"]
    np.save(file := io.BytesIO(), np.full((1, 1, 1), 0.7, dtype))
    assert parsed(file.getvalue(), threshold=np.float64(0.7)).nnz == 1


USERS = ["=1+1", "'@me", "a,b", 'say "hi"', "#7", "東京", "007", "NA"]
TASTES = pd.DataFrame(
    [(f"{t % 2}{i}", user) for t, user in enumerate(USERS) for i in range(6)], columns=["item", "user"]
)


def test_a_slice_with_only_unseen_names_gets_no_cluster(predict):
    found, err = predict(TASTES.to_csv(index=False), "--method mixture -k 2", "item,user\n00,x\nale,y\n")
    assert found["cluster"].tolist()[1] == "-1" != found["cluster"].tolist()[0] and "Cluster -1 means none" in err


@pytest.mark.parametrize(
    "known",
    [
        '\ufeff"user","group"\r\n"\'=1+1","\'+even"\r\n"\'\'@me","odd"\r\n"a,b",""\r\n',
        "who;note;Group\n#7;x;+even\nNA;y;odd\n",
        'name\tkind\n007\t+even\n"say ""hi"""\todd\n',
    ],
)
def test_known_groups_from_a_file(run, known):
    TASTES.to_csv("old.csv", index=False)
    Path("known.csv").write_bytes(known.encode())
    run("fit old.csv --method mixture --known known.csv --out model")
    model = btclust.load("model/model.npz")
    titles = {name: model.titles[label] for name, label in zip(model.names[2], model.labels, strict=True)}
    assert [titles[user] for user in USERS] == ["+even", "odd"] * 4


@pytest.mark.parametrize(
    ("known", "flags", "message"),
    [
        ("user,group\n007,a\n", "--method search", "--known applies only to --method mixture"),
        ("user,group\n007,a\nZed,b\n", "", "names that are not in user: Zed"),
        ("user,group\n007,a\n007,b\n", "", "'007' in two groups"),
        ("007,a\nNA,b\n", "", "put a header"),
        ("user,group\n007,\n", "", "gives no slice a group"),
        ("user\n007\n", "", "should have the slices' names"),
        ("user,group\n007,a\nNA,b\n", "-k 1", "2 groups"),
    ],
)
def test_known_files_that_are_refused(run, known, flags, message):
    TASTES.to_csv("old.csv", index=False)
    Path("known.csv").write_text(known)
    assert message in run(f"fit old.csv --method mixture --known known.csv {flags}", status=2).err
