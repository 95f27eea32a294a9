"""The command line: in this process where that will do, and as a process of its own where that is the point."""

import io
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from dataclasses import fields
from itertools import product
from pathlib import Path

import numba
import pandas as pd
import pytest

import btclust
from btclust.cli import main
from btclust.io.options import Options

BLOCKS = [
    (["Ann", "Bob", "Zoë"], ["tea", "007", "NA"], ["mon", "tue", "wed"]),
    (["Cy", "Dee"], ["gin", "rum", "=1+1"], ["sat", "東京"]),
]
ORDERS = pd.DataFrame([row for block in BLOCKS for row in product(*block)], columns=["user", "item", "day"])
COMMAND = [sys.executable, "-m", "btclust"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and pipes")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(btclust.__file__).parents[1]))
    monkeypatch.chdir(tmp_path)
    ORDERS.to_csv("orders.csv", index=False)


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        code, printed = main(shlex.split(command)), capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


def recount(result, ones):
    """The wrong cells, from the JSON alone."""
    model = {
        cell
        for cluster in result["clusters"]
        for block in cluster.get("blocks", [cluster])
        for cell in product(block["rows"], block["columns"], cluster["slices"])
    }
    return len(model ^ set(ones.itertuples(index=False, name=None)))


def test_the_summary_is_the_result_and_timings_are_not(run):
    out, err = run("fit orders.csv")
    assert "Used user, item and day" in out and "2 clusters of day" in out and "0, against 39 for the empty" in out
    assert "Ann, Bob, Zoë" in out and "Finished in" in err and "Finished in" not in out


@pytest.mark.parametrize("flags", ["", "--method saboteur", "--method saboteur-itup", "--weight 2.5", "--rank 2"])
def test_json_is_exact_and_the_same_on_every_run(run, flags):
    noisy = btclust.planted((20, 15, 12), 3, density=0.2).X.to_frame().astype(str)
    noisy.to_csv("a.csv", index=False)
    noisy[::-1].to_csv("b.csv", index=False)
    threads, first = numba.get_num_threads(), run(f"fit a.csv -k 3 --seed 5 --json {flags}")
    assert run(f"fit b.csv -k 3 --seed 5 --json --threads 1 {flags}").out == first.out
    assert numba.get_num_threads() == threads and "Used row, column and slice" in first.err
    result = json.loads(first.out)
    assert list(result) == ["shape", "ones", "k", "weight", "error", "empty_error", "similarity", "clusters"]
    assert 0 < result["error"] == recount(result, noisy) < result["empty_error"] == len(noisy)
    assert ("blocks" in result["clusters"][0]) == ("rank" in flags)


def test_the_flags_reach_the_method(run):
    btclust.planted((20, 15, 30), 6).X.to_frame().to_csv("a.csv", index=False)
    X, errors = btclust.read("a.csv"), set()
    for seed, updates in product(range(3), [False, True]):
        out = run(f"fit a.csv -k 6 --json --weight 3 --seed {seed} --method saboteur{'-itup' * updates}").out
        errors.add(json.loads(out)["error"])
        assert json.loads(out)["error"] == btclust.saboteur(X, 6, updates=updates, weight=3, random_state=seed).error
    assert len(errors) > 2


def test_columns_count_from_1_and_standard_input_works(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(ORDERS.to_csv(header=False).encode())))
    assert json.loads(run("fit - --modes 4,3,2 -k 2 --json --threads 999").out)["shape"] == [5, 6, 5]


def test_every_option_of_read_is_a_flag(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["fit", "--help"])
    text = capsys.readouterr().out
    options = [option for option in fields(Options) if option.name != "precedent"]
    assert stop.value.code == 0 and all(f"--{option.name.replace('_', '-')}" in text for option in options)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("cluster orders.csv", "invalid choice"),
        ("fit", "FILE"),
        ("fit nothing.csv", "there is no file 'nothing.csv'"),
        ("fit 'two\nlines.csv'", r"two\nlines"),
        ("fit orders.csv -k 0", "not '0'"),
        ("fit orders.csv -k 6", "-k 6 asks for more clusters than the 5 values of day"),
        ("fit orders.csv --weight nan", "not 'nan'"),
        ("fit orders.csv --weight 1e300", "1e+300"),
        ("fit orders.csv --seed -1", "not '-1'"),
        ("fit orders.csv --threads 0", "not '0'"),
        ("fit orders.csv --modes user", "--modes takes three columns or two"),
        ("fit orders.csv --modes 0,1,2", "numbered 1 to 3"),
        ("fit orders.csv --bin day", "as in time=day"),
        ("fit orders.csv --bin day=week", "line 2: 'mon' in day is not a date"),
        ("fit orders.csv --names user=nothing.csv", "there is no file"),
        ("fit orders.csv --threshold 3", "it needs --value"),
        ("fit nothing.csv --method saboteur --rank 2", "one block"),
        ("fit nothing.csv --method mixture --weight 1", "--weight does not apply to --method mixture"),
        ("fit nothing.csv --method mixture --rank 2", "--rank does not apply to --method mixture"),
        ("demo --method cp --rank 2", "--rank does not apply to --method cp"),
        ("fit orders.csv --method mixture -k 6", "more clusters than the 5 values of day"),
        ("fit orders.csv --split item", "as in genres="),
        ("fit nothing.csv --out orders.csv/results", "orders.csv is not a folder"),
        ("demo --out orders.csv", "orders.csv is not a folder"),
        ("predict nothing.npz orders.csv", "nothing.npz: No such file"),
        ("predict orders.csv orders.csv", "is not a btclust model"),
        ("reproduce everything", "no experiment 'everything'"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, command, message):
    out, err = run(command, status=2)
    (complaint,) = [line for line in err.splitlines() if not line.startswith("Compiling")]
    assert out == "" and complaint.startswith("btclust: ") and message in complaint


def test_predict_prepares_new_data_as_the_old_was(run):
    ids = {name: number for number, name in enumerate(["Ann", "Bob", "Zoë", "Cy", "Dee", "Eve"])}
    Path("users.csv").write_text("".join(f"{number},{name}\n" for name, number in ids.items()), "utf-8")
    days = {day: f"2024-05-0{number} 10:30" for number, day in enumerate(ORDERS["day"].unique(), 1)}
    ORDERS.assign(user=ORDERS["user"].map(ids), day=ORDERS["day"].map(days), stars=5).to_csv("old.csv")
    flags = "--modes user,item,day --bin day=day --value stars --threshold 3 --names user=users.csv --min-ones 2"
    run(f"fit old.csv {flags} -k 2 --out a/b")
    assert sorted(os.listdir("a/b")) == ["centroids.csv", "clusters.csv", "model.npz", "report.html"]
    os.remove("users.csv")
    assert run("predict a/b old.csv").out == Path("a/b/clusters.csv").read_text("utf-8-sig")

    rows = [f"2024-06-01 09:00;{item};{user};4" for item in ("gin", "rum", "ale") for user in (3, 4, 5)]
    rows += [f"2024-06-01 09:00;{item};{user};1" for item in ("tea", "007", "NA") for user in (0, 1, 2)]
    Path("new.csv").write_text("\n".join(["Day;Item;User;Stars", *rows, "2024-06-02 09:00;tea;0;5"]))
    out, err = run("predict a/b/model.npz new.csv")
    assert pd.read_csv(io.StringIO(out)).to_numpy().tolist() == [["2024-06-01", 1, 9, 5, 2], ["2024-06-02", 1, 1, 1, 6]]
    assert "1 of the 4 names in user, which count for no cluster: Eve." in err and "cluster: ale." in err
    assert json.loads(run("predict a/b new.csv --json --threshold 0").out)["clusters"][0]["slices"] == ["2024-06-01"]
    assert "--as-is" in run("predict a/b orders.csv", status=2).err
    assert len(run("predict a/b orders.csv --as-is").out.splitlines()) == 6
    assert "seen none of these names" in run("predict a/b orders.csv --as-is --modes 3,2,1 --no-header", status=2).err

    before = {path: path.read_bytes() for path in Path("a/b").iterdir()}
    run("fit orders.csv -k 99 --out a/b", status=2)
    assert {path: path.read_bytes() for path in Path("a/b").iterdir()} == before


@pytest.mark.parametrize("k", ["2", "auto"])
@pytest.mark.parametrize(("method", "function"), [("mixture", "mixture"), ("cp", "decompose")])
def test_fit_and_predict_serve_the_other_methods(run, method, function, k):
    btclust.planted((20, 15, 24), 2, density=0.2).X.to_frame().to_csv("a.csv", index=False)
    X = btclust.read("a.csv")
    weight = {"weight": 2} if method == "cp" else {}
    expected = getattr(btclust, function)(X, k if k == "auto" else int(k), random_state=3, **weight)
    command = f"fit a.csv --method {method} -k {k} --seed 3 --out results" + " --weight 2" * bool(weight)
    assert run(command).out == btclust.summary(expected, btclust.read("a.csv")) + "\n"
    for found in (json.loads(run(line).out) for line in (f"{command} --json", "predict results a.csv --json")):
        assert found["method"] == method and found["k"] == expected.k == 2
        assert [set(one["slices"]) for one in found["clusters"]] == [set(X.names[2][own]) for own in expected.C.T]
    predicted, fitted = map(pd.read_csv, [io.StringIO(run("predict results a.csv").out), "results/clusters.csv"])
    assert list(predicted) == list(fitted)
    assert predicted.iloc[:, :2].values.tolist() == sorted(fitted.iloc[:, :2].values.tolist())
    assert "seen none of these names" in run("predict results orders.csv", status=2).err


def test_predict_splits_lists_as_fit_did(run):
    ORDERS.groupby(["user", "day"])["item"].agg("|".join).to_csv("lists.csv")
    assert json.loads(run("fit lists.csv --modes user,item,day --split 'item=|' -k 2 --json --out m").out)["ones"] == 39
    out, err = run("predict m lists.csv --json")
    assert json.loads(out)["error"] == 0 and "--split" in err and "has not seen" not in err


def test_one_file_is_a_new_layer_for_a_model_of_layers(run):
    Path("layers").mkdir()
    for day, orders in ORDERS.groupby("day"):
        orders[["user", "item"]].to_csv(f"layers/{day}.csv", index=False)
    run("fit layers -k 2 --out m")
    found = json.loads(run("predict m layers/sat.csv --json").out)
    assert found["shape"] == [5, 6, 1] and found["error"] == 0


def test_fit_points_to_the_mixture_when_most_slices_have_no_pattern(run):
    rare = pd.DataFrame([("Ann", f"item {t}", f"day {t}") for t in range(20)], columns=ORDERS.columns)
    rare.to_csv("rare.csv", index=False)
    assert "try --method mixture" in run("fit orders.csv rare.csv -k 3").out
    assert "try --method mixture" in run("fit orders.csv rare.csv -k 3 --json").err
    assert "mixture" not in run("fit orders.csv -k 2").out


@pytest.mark.parametrize(
    "inputs",
    [
        "out/centroids.csv --modes 1,2,3",
        "out/../out/centroids.csv --modes 1,2,3",
        "out",
        "'out/c*.csv'",
        "orders.csv --names day=out/clusters.csv",
        pytest.param("link.csv", marks=posix),
        pytest.param("twin.csv", marks=posix),
    ],
)
def test_out_never_replaces_an_input_even_if_it_is_an_earlier_result(run, inputs):
    run("fit orders.csv -k 2 --out out")
    if os.name == "posix":
        os.symlink("out/clusters.csv", "link.csv")
        os.link("out/clusters.csv", "twin.csv")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert "which is an input" in run(f"fit {inputs} -k 1 --out out", status=2).err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    run("fit orders.csv -k 1 --out out")


def test_out_never_replaces_standard_input(run):
    run("fit orders.csv -k 2 --out out")
    with open("out/centroids.csv") as table:
        done = subprocess.run([*COMMAND, "fit", "-", "--out", "out"], stdin=table, capture_output=True)
    assert done.returncode == 2 and b"centroids.csv, which is an input" in done.stderr


@pytest.mark.parametrize("command", ["fit nothing.csv", "fit clusters.csv", "demo"])
def test_out_is_refused_before_any_work(run, command):
    os.rename("orders.csv", "clusters.csv")
    before = Path("clusters.csv").read_bytes()
    assert run(f"{command} --out .", status=2).err.startswith("btclust: will not overwrite clusters.csv")
    assert os.listdir() == ["clusters.csv"] and Path("clusters.csv").read_bytes() == before


def test_a_long_run_gives_signs_of_life_in_a_log(run, monkeypatch):
    def slow(*arguments, **options):
        time.sleep(0.3)
        return select(*arguments, **options)

    select = btclust.select
    monkeypatch.setattr("btclust.methods.selection.selection.select", slow)
    monkeypatch.setattr("btclust.cli.running.PATIENCE", 0.01)
    out, err = run("fit orders.csv -k 2")
    assert "Still fitting" in err and "Still" not in out


def test_the_demo_shows_and_writes_the_mixture_and_says_what_the_data_is(run):
    out = run("demo -k 3 --out out").out
    assert "stability" in out and "airline" in out and "precision" not in out
    assert isinstance(btclust.load("out/model.npz"), btclust.Mixture)
    assert "aircraft that left New York" in Path("out/report.html").read_text("utf-8")
    assert all("precision" in run(f"demo -k 3 {flag}").out for flag in ("--method search", "--weight 2", "--rank 1"))


def test_the_demo_counts_its_errors_right(run):
    result = json.loads(run("demo -k 3 --json").out)
    assert result["shape"] == [104, 12, 4043]
    assert result["error"] == recount(result, btclust.flights().iloc[:, :3].astype(str)) < 171_096


def test_reproduce_prints_its_tables(run):
    (path,) = run("reproduce mdl --quick --out tables").out.splitlines()
    assert Path(path).is_relative_to("tables") and len(pd.read_csv(path)) > 0


def test_the_experiments_number_columns_as_python_does(run, monkeypatch):
    def reproduce(*_, **__):
        return btclust.read("orders.csv", [0, 2, 1]).mode_names

    monkeypatch.setattr("btclust.experiments.reproduce.reproduce", reproduce)
    assert run("reproduce").out.split() == ["user", "day", "item"]


def test_help_loads_no_heavy_library_and_fit_only_what_it_needs(run):
    run("fit orders.csv -k 2")
    run("fit orders.csv -k 2 --method mixture")
    script = """
import sys
from btclust.cli import main
assert main([]) == 0 and not {"numpy", "numba", "pandas"} & set(sys.modules)
assert main(["fit", "orders.csv", "-k", "2"]) == 0
assert main(["fit", "orders.csv", "-k", "2", "--method", "mixture"]) == 0
assert not {"matplotlib", "sklearn", "jinja2", "dask"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert b"Compiling" not in done.stderr


def test_a_terminal_that_knows_only_ascii():
    done = subprocess.run(
        [*COMMAND, "fit", "orders.csv", "-k", "2"], capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert done.returncode == 0 and rb"Zo\xeb" in done.stdout and rb"\u6771\u4eac" in done.stdout


@posix
def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(COMMAND, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


@posix
def test_compiling_is_announced_and_ctrl_c_ends_it_cleanly(tmp_path):
    with subprocess.Popen(
        [*COMMAND, "fit", "orders.csv", "--out", "results"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a job in the background inherits "ignore"
    ) as process:
        first = process.stderr.readline()
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=60)
    assert process.returncode == -signal.SIGINT and out == b"" and b"Traceback" not in err
    assert first.startswith(b"Compiling") and not Path("results").exists()


def test_ctrl_c_while_writing_leaves_nothing_behind(run, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    assert run("fit orders.csv -k 2 --out results", status=130).out == ""
    assert not list(Path("results").glob("*"))


@pytest.mark.parametrize("method", ["saboteur", "search"])
def test_the_error_on_lastfm_equals_a_recount(run, data_dir, method):
    path = data_dir / "lastfm" / "user_taggedartists.dat"
    out = run(f"fit {shlex.quote(str(path))} --modes userID,artistID,tagID -k 15 --method {method} --json").out
    result = json.loads(out)
    assert (result["shape"], result["ones"]) == ([1892, 12523, 9749], 186_479)
    assert result["error"] == recount(result, pd.read_csv(path, sep="\t", dtype=str, usecols=[0, 1, 2]))


def test_the_first_screen_on_lastfm_shows_genres(run, data_dir):
    folder = shlex.quote(str(data_dir / "lastfm"))
    names = f"--names tagID={folder}/tags.dat --names artistID={folder}/artists.dat"
    out = run(f"fit {folder}/user_taggedartists.dat --modes 1,2,3 {names} --method mixture -k 15").out
    screen = "\n".join(out.splitlines()[:24])
    assert all(genre in screen for genre in ("rock", "pop", "electronic", "metal"))
