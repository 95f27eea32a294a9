"""Partitions against one process, on Dask's scheduler that needs no cluster. test_workers.py has real workers."""

import gzip
import tracemalloc
from dataclasses import fields

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import sparse

from btclust import BoolTensor, cluster, decompose, from_dask, mixture, planted, read, saboteur
from btclust.core.counting import Prices, plain_tally
from btclust.core.sets import Counts, Sets
from btclust.core.tensor import store_of
from btclust.distributed import collections, layout, names, shuffle, tallies
from btclust.distributed.files import read_on_workers
from btclust.io.options import NameFile


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def assert_same_tensor(there, here):
    assert there.layout == "dask" and (there.shape, there.mode_names) == (here.shape, here.mode_names)
    assert np.array_equal(there.coords(), here.coords())
    for ours, theirs in zip(there.names or (), here.names or (), strict=True):
        assert ours.dtype == theirs.dtype and ours.tolist() == theirs.tolist()


@pytest.mark.parametrize("sieve", [False, True])
@pytest.mark.parametrize("count", [1, 3, 12])
def test_counts(count, sieve, monkeypatch):
    monkeypatch.setattr(tallies, "_SHORT_TALLY", 0 if sieve else 10**9)
    rng = np.random.default_rng(count)
    dense = rng.random((9, 70, 12)) < rng.choice([0, 0.003, 0.3, 1], 12)
    store = store_of(from_dask(da.from_array(dense), partitions=count))
    assert len(store.parts) == count
    for axis in range(3):
        shares = np.array([0, 1, 1, 0.1, 0.5, 0.5, 0.9])[:, None]
        first, second = (Sets.from_masks(rng.random((7, size)) < shares) for size in np.delete(dense.shape, axis))
        first = Sets.of(rng.permutation(first[p]) for p in range(7))
        for left, right in [(range(7), rng.permutation(7)), ([4], range(7)), (range(7), [4]), ([1], [1])]:
            pairs = max(len(left), len(right))
            plain = plain_tally(dense, axis, first.take(np.resize(left, pairs)), second.take(np.resize(right, pairs)))
            least = np.maximum(1, plain[np.arange(pairs), rng.integers(plain.shape[1], size=pairs)])  # met exactly
            counts = store.tally(axis, first.take(np.array(left)), second.take(np.array(right)), least)
            expected = Counts.from_dense(plain, least)
            assert (counts.sizes == expected.sizes).all()
            assert (counts.dense(dense.shape[axis]) == expected.dense(dense.shape[axis])).all()
    here, prices = store_of(BoolTensor.from_dense(dense)), Prices.of(2)
    for slices in rng.integers(12, size=20), np.empty(0, np.int64):
        assert np.array_equal(store.best_lines(slices, prices), here.best_lines(slices, prices))


def test_the_search_through_the_sieve(monkeypatch):
    monkeypatch.setattr(tallies, "_SHORT_TALLY", 0)
    dense = planted((20, 12, 30), 3, density=0.2, destructive=0.4).X.to_dense()
    here, there = (cluster(X, 3, mode=1, weight=2) for X in (dense, from_dask(da.from_array(dense), partitions=3)))
    assert all(np.array_equal(getattr(here, part), getattr(there, part)) for part in ("A", "B", "labels", "covered"))


@pytest.mark.parametrize(("fit", "k", "mode"), [(mixture, "auto", 2), (mixture, 3, 0), (decompose, 2, 0)])
def test_the_other_methods_with_an_empty_partition(fit, k, mode, monkeypatch):
    def chunks(_):
        yield pytest.fail("the ones were brought to the client")

    monkeypatch.setattr(layout.Partitioned, "chunks", chunks)
    dense = planted((14, 12, 18), 2, density=0.25).X.to_dense() & (np.arange(18) >= 6)
    here, there = (fit(X, k, mode=mode) for X in (dense, from_dask(da.from_array(dense), partitions=3)))
    for field in fields(here):
        np.testing.assert_equal(getattr(there, field.name), getattr(here, field.name), field.name)


def test_rounds_do_not_grow_with_the_data(monkeypatch):
    plain, rounds = layout.Partitioned.round_trip, []
    monkeypatch.setattr(layout.Partitioned, "round_trip", lambda *arguments: rounds.append(1) or plain(*arguments))
    for slices, count, k in [(10, 2, 2), (200, 9, 8)]:
        X = from_dask(da.from_array(planted((20, 20, slices), 2).X.to_dense()), partitions=count)
        rounds.clear()
        saboteur(X, k)
        assert len(rounds) == 4


@pytest.mark.parametrize("whole_slices_fit", [True, False])
@pytest.mark.parametrize("density", [0, 0.2])
def test_arrays(density, whole_slices_fit, monkeypatch):
    monkeypatch.setattr(collections, "_CHUNK_BYTES", 7 * 66 * 8 * 2 if whole_slices_fit else 100)
    dense = (np.random.default_rng(0).random((7, 66, 9)) < density) * -2.5
    options = {"names": [list("abcdefg"), range(66), range(10, 19)], "mode_names": "xyz"}
    array, here = da.from_array(dense, chunks=((3, 0, 4), 40, 4)), BoolTensor.from_dense(dense, **options)
    assert_same_tensor(BoolTensor.from_dense(array, **options), here)
    assert_same_tensor(from_dask(da.from_array(sparse.COO(dense), chunks=(4, 40, 4)), partitions=2, **options), here)


@pytest.mark.parametrize(
    "values",
    [
        ["b", "007", "NA", "é", "7"],
        [10, -3, 2**40, 0, 5],
        [0.5, 2.0, -1.0, 1e9, 3.0],
        pd.to_datetime(["2013-03-01", "2013-01-01", "2012-05-05", "2014-01-01", "2013-01-02"]),
        pd.Categorical(list("edcba"), list("zedcba"), ordered=True),
        pd.Categorical(list("edcba"), list("zedcba")),
        pd.array([b"\0", b"\0\0", b"\xff", b"a\0b", b"a\0c"], "binary[pyarrow]"),
    ],
    ids=["text", "integers", "floats", "times", "ordered", "unordered", "bytes"],
)
def test_frames(values):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({mode: pd.Series(values).take(rng.integers(5, size=30)).array for mode in "wxyz"})
    frame, kept = dd.from_pandas(table.assign(n=range(30)), npartitions=10), "n < 9 or n > 14"  # two are left empty
    here = BoolTensor.from_frame(table.assign(n=range(30)).query(kept), ["Z", 0, "x"])
    assert_same_tensor(BoolTensor.from_frame(frame.query(kept), ["Z", 0, "x"]), here)


def test_no_task_sees_more_than_its_share_of_ones_or_slices(monkeypatch):
    monkeypatch.setattr(shuffle, "_PARTITION_ONES", 5000)
    monkeypatch.setattr(shuffle, "_BATCH_ONES", 4000)
    seen, plain = [], names._bucket
    monkeypatch.setattr(names, "_bucket", lambda parcels: seen.append(plain(parcels)) or seen[-1])
    table = pd.DataFrame(np.random.default_rng(0).integers((900, 900, 3000), size=(40_000, 3)), columns=list("abc"))
    for rows in table, table.sort_values("c", ignore_index=True):
        X = from_dask(dd.from_pandas(rows, 3))
        assert_same_tensor(X, BoolTensor.from_frame(rows))
        assert max(store_of(X).map_parts(lambda part, _: part.ones.sum())) < 6000
    assert max(ones.shape[1] for ones, _ in seen) < 6000 and max(len(own) for _, own in seen) < 500


def test_a_name_is_one_name_whatever_each_partitions_dtype():
    parts = [pd.DataFrame({"a": 0, "b": kind(1), "c": np.arange(20, dtype=kind)}) for kind in (np.int32, int, float)]
    frame = dd.from_delayed(list(map(dask.delayed, parts)), meta=parts[2], verify_meta=False)
    assert_same_tensor(from_dask(frame), BoolTensor.from_frame(pd.concat(parts)))


ARRAY, FRAME = da.ones((2, 3, 4)), dd.from_pandas(pd.DataFrame({"a": [1, 2], "b": [1.0, None], "c": 3, "d": 4}), 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: from_dask(np.ones((2, 2, 2))), "got ndarray"),
        (lambda: from_dask(FRAME["a"]), "got Series"),
        (lambda: from_dask(ARRAY[0]), r"got \(3, 4\)"),
        (lambda: from_dask(ARRAY * np.nan), "NaN"),
        (lambda: from_dask(ARRAY[ARRAY[:, 0, 0] > 0]), "compute_chunk_sizes"),
        (lambda: from_dask(ARRAY, partitions=0), "partitions .* got 0"),
        (lambda: from_dask(ARRAY, "abc"), "mode_names"),
        (lambda: from_dask(FRAME, "a,c,d", mode_names="xyz"), "for arrays"),
        (lambda: from_dask(FRAME), "choose three"),
        (lambda: from_dask(FRAME, "a,b,c"), "'b' has 1 empty"),
        (lambda: from_dask(FRAME[FRAME["a"] > 5], "a,c,d"), "no rows"),
        (lambda: cluster(FRAME, 2), "from_frame"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


@pytest.fixture
def folder(tmp_path):
    """Five files of one table, in three formats, each awkward in its own way."""
    rng, names = np.random.default_rng(0), ["007", "7", "NA", "N10", "N2", "Zoë", " N2", ""]
    table = pd.DataFrame({"from": rng.choice(names, 200), "to": rng.choice([*names[:5], "x"], 200)})
    table["day"] = (pd.Timestamp("2013-01-01") + pd.to_timedelta(rng.integers(150, size=200), "D")).strftime("%d/%m/%Y")
    table["count"] = rng.integers(4, size=200)
    (data := tmp_path / "data").mkdir()
    (data / "0.csv").write_text("Calls, first part\n\n" + table[:50].to_csv(index=False), encoding="utf-8")
    table[50:100].iloc[:, ::-1].to_csv(data / "1.csv", index=False, sep=";", encoding="utf-16")
    (data / "2.csv.gz").write_bytes(gzip.compress(table[100:150].to_csv(index=False).encode()))
    table[150:].to_parquet(data / "3.parquet", index=False)
    table[:0].to_parquet(data / "4.parquet", index=False)
    (data / "_SUCCESS").touch()
    (tmp_path / "names.csv").write_text("007,Bond\nN2,Nitrogen\n")
    return data


@pytest.mark.parametrize("files", ["", "[34].parquet", "0.csv"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bin": {"day": "month"}, "missing": "NA"},
        {"value": "count", "threshold": 2},
        {"symmetric": True, "names": {"from": "names.csv"}},
        {"names": {"to": {"x": "ex"}}},
    ],
    ids=lambda options: "+".join(options),
)
def test_files(folder, files, options, monkeypatch):
    monkeypatch.chdir(folder.parent)
    given, modes = f"data/{files}", ["FROM", 1, "day"]
    here, there = read(given, modes, **options), read_on_workers([given], modes, **options)
    assert_same_tensor(there, here)
    assert {note for note in here.source if note.startswith(("Kept", "Named", "Added"))} <= set(there.source)


@pytest.mark.parametrize("files", ["", "0.csv"])
def test_name_files_are_filled_and_recalled(folder, files):
    names = NameFile(str(folder.parent / "names.csv"))
    first = read_on_workers([folder / files], "from,to,day", names={"from": names})
    assert names.names == {"007": "Bond", "N2": "Nitrogen"} and "Bond" in first.names[0]
    (folder.parent / "names.csv").unlink()
    assert_same_tensor(read_on_workers([folder / files], "from,to,day", names={"from": names}), first)


def test_a_single_file_takes_every_format_and_option(folder):
    (folder / "x.tns").write_text("1 1 1 1\n2 3 4 1\n")
    for name, modes, options in [("x.tns", None, {}), ("0.csv", [2, 1, 0], {"min_ones": 7})]:
        here, there = read(folder / name, modes, **options), read_on_workers([folder / name], modes, **options)
        assert_same_tensor(there, here)
        assert there.source == here.source


@pytest.mark.parametrize(
    ("second", "options", "message"),
    [
        ("a;b;c;v\nx;y;z;1\n", {"min_ones": 2}, "cannot prune .* min_ones"),
        ("a;b;c;v\nx;y;z;1\n", {"sheet": "one"}, "needs an Excel file"),
        ("a;b;c;v\nx;y;z;1\n", {"value": "v", "threshold": 9}, "no rows of data.* below 9"),
        ("a;b;c;v\nx;y;z;1,5\n", {"value": "v"}, "1.csv has '1,5'.*decimal=','"),
        ("a;b;c;v\nx;y;z;many\n", {"value": "v"}, "1.csv, line 2: 'many'"),
        ("a;b;c;v\nx;y;01/13/2013;1\n", {"bin": {"c": "day"}}, "written alike.*0.csv.*1.csv"),
        ("a;b;c;v\nx;y;01/02/2013;1\n", {"bin": {"c": "day"}}, "give dates='dmy'"),
        ("p;q\n1;2\n", {}, "same kind of rows"),
        ("sptensor\n3\n1 1 1\n1\n1 1 1 1\n", {}, "1.csv holds a tensor"),
    ],
)
def test_files_that_are_refused(tmp_path, second, options, message):
    (tmp_path / "0.csv").write_text("a;b;c;v\nx;y;13/01/2013;1.000\n")
    (tmp_path / "1.csv").write_text(second)
    with pytest.raises(ValueError, match=message):
        read_on_workers([tmp_path], "a,b,c", **options)


def test_a_given_decimal_mark_holds_for_all_files(tmp_path):
    (tmp_path / "0.csv").write_text("a;b;c;v\nx;y;thousand;1.000\n")
    (tmp_path / "1.csv").write_text("a;b;c;v\nx;y;small;1,5\n")
    there = read_on_workers([tmp_path], value="v", threshold=2, decimal=",")
    assert_same_tensor(there, read(tmp_path, value="v", threshold=2))
    assert there.names[2].tolist() == ["thousand"]


def test_standard_input_is_refused():
    with pytest.raises(ValueError, match="standard input"):
        read_on_workers(["-"])


def test_a_mapped_bitmap_is_used_in_place(tmp_path):
    here = planted((512, 1024, 128), 3, density=0.02, layout="bitset").X
    np.save(tmp_path / "words.npy", store_of(here).words)
    mapped, expected = np.load(tmp_path / "words.npy", mmap_mode="r"), saboteur(here, 3, r=2)
    tracemalloc.start()
    try:
        X = BoolTensor.from_packed(mapped, 1024)
        result, peak = saboteur(X, 3, r=2), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.shares_memory(store_of(X).words, mapped) and peak < mapped.nbytes / 4
    assert result.error == expected.error and np.array_equal(result.labels, expected.labels)
