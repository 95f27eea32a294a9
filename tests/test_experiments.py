"""The experiments' plumbing, and the exact scores on awkward inputs. The chapters check the methods."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from btclust import BoolTensor, planted
from btclust.cli import main
from btclust.datasets import real as datasets
from btclust.experiments import comparison
from btclust.experiments import reproduce as module
from btclust.experiments.baselines.scoring import THRESHOLDS, rounded_errors, squared_error
from btclust.experiments.jobs.held_out import LEARNERS, _clean_error
from btclust.experiments.jobs.wide import _load_wide
from btclust.experiments.reproduce import EXPERIMENTS, reproduce
from btclust.experiments.tables import Setting, read_table

RESULTS = Path(__file__).parents[1] / "nbs" / "experiments" / "results"


@pytest.fixture
def enron(tmp_path):
    """A data folder with a made-up Enron and nothing else."""
    (folder := tmp_path / "data" / "enron").mkdir(parents=True)
    frame = planted((12, 10, 16), 2, density=0.3).X.to_frame().set_axis(["sender", "recipient", "month"], axis=1)
    frame.to_csv(folder / "sender_recipient_month.tsv", sep="\t", index=False)
    return folder.parent


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_a_quick_run_has_the_committed_columns_and_leaves_full_tables_alone(name, tmp_path, monkeypatch):
    monkeypatch.delenv("BTCLUST_DATA", raising=False)
    (full := tmp_path / f"{name}.csv").write_text("precious")
    (path,) = reproduce([name], quick=True, out=tmp_path, redo="all")
    table = read_table(path)
    assert full.read_text() == "precious"
    assert len(table) and set(table) == set(read_table(RESULTS / path.name))
    assert f"command: btclust reproduce {name} --quick" in table.attrs["source"]


@pytest.mark.parametrize("name", sorted(EXPERIMENTS.keys() - {"threads"}))
def test_the_committed_table_holds_exactly_the_jobs_of_a_full_run(name):
    keys = [job.key for job in EXPERIMENTS[name](Setting(quick=False))]
    stored = read_table(RESULTS / f"{name}.csv")[list(keys[0])]
    assert set(stored.itertuples(index=False, name=None)) == {tuple(key.values()) for key in keys}


@pytest.mark.parametrize(("redo", "expected"), [(None, 0), ("ours", 3), ("all", 6)])
def test_redo_runs_only_what_it_names(redo, expected, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(
        "btclust.experiments.jobs.timing.timed", lambda method, *_, **__: calls.append(method) or [{"x": 1}]
    )
    reproduce(["times"], quick=True, out=tmp_path)
    calls.clear()
    (path,) = reproduce(["times"], quick=True, out=tmp_path, redo=redo)
    assert len(calls) == expected and len(read_table(path)) == 6
    assert redo != "ours" or set(calls) == set(comparison.CLUSTERINGS)


@pytest.mark.parametrize(("redo", "others"), [("mixture", []), ("ours", ["cluster", "cluster, auto weight"])])
def test_redo_spares_the_peers_and_drops_columns_that_no_row_fills(redo, others, tmp_path, monkeypatch):
    measure, calls = "btclust.experiments.jobs.labelled._measure", []
    monkeypatch.setattr(measure, lambda method, *_: {"nmi": 0} | ({"old": 1} if method == "mixture" else {}))
    reproduce(["labelled"], quick=True, out=tmp_path)
    monkeypatch.setattr(measure, lambda method, *_: calls.append(method) or {"nmi": 1})
    assert not main(["reproduce", "labelled", "--quick", "--out", str(tmp_path), "--redo", redo])
    table = read_table(tmp_path / "quick" / "labelled.csv").set_index("method")
    assert calls == ["mixture", "mixture, auto k", *others]
    assert table.loc["leiden", "nmi"] == 0 and "old" not in table


def test_missing_data_is_reported_and_its_rows_survive_a_redo(enron, tmp_path, capsys):
    (tmp_path / "mdl.csv").write_text(
        "# command: btclust reproduce mdl\ndata,method,k,bits,error\numls,cluster,1,2,3\n"
    )
    (path,) = reproduce(["mdl"], out=tmp_path, data=enron, redo="all")
    assert read_table(path)["data"].value_counts().to_dict() == {"enron": 2 * 17, "umls": 1}
    assert capsys.readouterr().err.count("PyKEEN") == 1


def test_without_the_labelled_sets_the_flights_still_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("btclust.experiments.jobs.labelled._measure", lambda *_: {"nmi": 0})
    (path,) = reproduce(["labelled"], out=tmp_path, data=tmp_path)
    assert set(read_table(path)["set"]) == {"flights"}
    assert capsys.readouterr().err.count("Skipped: kinship") == 1


def test_a_labelled_set_turned_wide_keeps_each_slices_class(tmp_path):
    (folder := tmp_path / "labelled" / "splice").mkdir(parents=True)
    sequences = {"10": "AC", "9": "GT", "x": "AT", "2": "GC"}
    triples = [(place, base, name) for name, bases in sequences.items() for place, base in enumerate(bases)]
    pd.DataFrame(triples, columns=["position", "base", "sequence"]).to_csv(
        folder / "triples.tsv.gz", sep="\t", index=False
    )
    (folder / "labels.tsv").write_text("slice\tclass\n2\tG\nx\tA\n9\tG\n10\tA\n")
    X, classes = _load_wide("splice", tmp_path)
    starts_with_g = X.to_dense()[0, list(X.names[1]).index("G")]
    assert X.nnz == 8 and starts_with_g.tolist() == (classes == 1).tolist()


def test_the_command_line_reads_a_data_set_whose_columns_have_numbers(tmp_path):
    (tmp_path / "umls").mkdir()
    for file in datasets.DATASETS["umls"].files:
        (tmp_path / "umls" / file).write_text("cat\tchases\tmouse\ndog\tchases\tcat\ncow\teats\thay\n")
    assert not main(["reproduce", "mdl", "--data", str(tmp_path), "--out", str(tmp_path)])
    assert read_table(tmp_path / "mdl.csv").groupby("k")["error"].min().to_dict() == {0: 3, 1: 3, 2: 1}


def test_a_users_file_with_a_tables_name_is_left_alone(enron, tmp_path):
    (tmp_path / "mdl.csv").write_text("my,own\n1,2\n")
    with pytest.raises(ValueError, match="not a table of"):
        reproduce(["mdl"], out=tmp_path, data=enron, redo="all")
    assert (tmp_path / "mdl.csv").read_text() == "my,own\n1,2\n"


def test_a_missing_pyttb_skips_cp_apr_alone(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(module, "find_spec", lambda name: None)
    (path,) = reproduce(["estimate"], quick=True, out=tmp_path)
    assert set(read_table(path)["method"]) == {"parcube"} and "pyttb" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"experiments": ["reel"]}, "no experiment 'reel'; there are synthetic"),
        ({"redo": "some"}, "'some'"),
        ({"data": "nowhere"}, "nowhere does not exist"),
        ({"experiments": ["estimate"]}, "grouplens.org"),
    ],
)
def test_bad_requests_are_refused_before_anything_is_written(options, message, tmp_path, monkeypatch):
    monkeypatch.delenv("BTCLUST_DATA", raising=False)
    with pytest.raises(ValueError, match=message):
        reproduce(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("seed", range(20))
def test_exact_scores_agree_with_the_dense_model(seed):
    rng = np.random.default_rng(seed)
    shape, k = rng.integers(1, 12, 3), rng.integers(1, 5)
    dense = rng.random(shape) < rng.choice([0, 0.1, 0.6, 1])
    # Quarters multiply exactly, so some cells lie right on a threshold.
    factors = tuple(rng.integers(6, size=(side, k)) * (rng.random((side, k)) < 0.6) / 4 for side in shape)
    X, M = BoolTensor.from_dense(dense), np.einsum("ir,jr,tr->ijt", *factors)
    missed, spurious = rounded_errors(X, factors)
    assert missed.tolist() == [(dense & (threshold > M)).sum() for threshold in THRESHOLDS]
    assert spurious.tolist() == [(~dense & (threshold <= M)).sum() for threshold in THRESHOLDS]
    assert squared_error(X, factors) == pytest.approx(((dense - M) ** 2).sum())


@pytest.mark.parametrize("method", LEARNERS)
def test_without_noise_the_clean_error_is_the_error(method):
    data = planted((20, 15, 12), 4, density=0.2, additive=0, destructive=0)
    model = LEARNERS[method](data.X, 2, 0)
    assert _clean_error(model, data, data.labels) == model.error > 0


@pytest.mark.parametrize(
    ("name", "shape", "ones"), [("lastfm", (1892, 12523, 9749), 186_479), ("movielens", (2113, 5908, 9079), 47_957)]
)
def test_the_hetrec_files_give_the_papers_tensors(name, shape, ones, data_dir):
    X = datasets.load(name, data_dir)
    assert (X.shape, X.nnz) == (shape, ones)
