"""Data in memory: other libraries' tables and arrays, masks, and names that are the same however they are typed."""

import datetime
import uuid

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray
from scipy.sparse import csr_array

from btclust import BoolTensor, cluster, load, planted, saboteur, save
from btclust.core.names import name_key, name_keys, places_of, texts
from btclust.paper.preliminaries import TOY_NAMES, toy_flights

TOY = toy_flights()
MODES = ["dest", "month", "tailnum"]
NAMED = BoolTensor.from_dense(TOY, names=TOY_NAMES, mode_names=MODES)
TABLE = NAMED.to_frame()


def with_columns(names):
    """The toy flights as a table whose five months have these names."""
    return TABLE.assign(month=pd.Series(names).take(NAMED.coords()[:, 1]).array)


DAYS = pd.date_range("2013-01-01", periods=5)
HOURS = pd.date_range("2013-03-30 23:00", periods=5, freq="3601500ms")
SPANS = pd.to_timedelta(np.arange(-1, 4) * 30, "h")
SAME_NAMES = {
    "days": [DAYS, DAYS.date, DAYS.strftime("%Y-%m-%d"), DAYS.strftime("%Y-%m-%dT00:00Z"), DAYS.to_period("D")],
    "categories": [DAYS, pd.Categorical(DAYS), pd.Categorical(DAYS, ordered=True), DAYS.astype(object)],
    "units": [HOURS.as_unit("ms"), HOURS.as_unit("ns"), HOURS.astype("timestamp[us][pyarrow]"), HOURS.astype(str)],
    "zones": [HOURS, HOURS.tz_localize("UTC"), HOURS.tz_localize("UTC").tz_convert("Europe/Paris")],
    "durations": [SPANS, SPANS.as_unit("ns"), pd.Categorical(SPANS), pd.Series(SPANS).astype(object).map(str)],
    "numbers": [range(5), np.arange(5.0), list("01234"), [b"0", b"1", b"2", b"3", b"4"]],
    "accents": [[f"Z\u00fcrich{i}" for i in range(5)], [f" Zu\u0308rich{i}" for i in range(5)]],
    "ids": [[bytes([0, i]) for i in range(5)], [f"000{i}" for i in range(5)]],
}


@pytest.mark.parametrize("kind", SAME_NAMES)
def test_equal_names_match_however_they_are_typed(kind, tmp_path):
    tensors = [BoolTensor.from_frame(with_columns(names)) for names in SAME_NAMES[kind]]
    for X in tensors:
        save(result := cluster(X, 2), tmp_path / "model.npz")
        for model in result, load(tmp_path / "model.npz"):
            assert [model.apply(other).error for other in tensors] == [14] * len(tensors)


def test_different_names_stay_apart():
    names = ["7", "007", "7.0", "a", "A", "2013-01", "2013-01-01", "2013-01-01 00:00:00.000000001", "2013-13-01 10:00"]
    names += ["2013-01-01 10:00", "2013-01-01 10:00+01:00", "0001-01-01T00:00+01:00", "10:00", "10:00:00"]
    assert name_keys(names) == list(map(name_key, names)) and len(set(name_keys(names))) == len(names)


def test_two_spellings_in_one_tensor_keep_their_own_rows():
    X = BoolTensor.from_frame(with_columns(["a", "a ", " a", "b", "b "]))
    result = cluster(X, 2)
    assert X.shape[1] == 5 and result.apply(X.take([4, 2, 0, 1, 3], mode=1)).error == result.error == 14


@pytest.mark.parametrize("mode", MODES[:2])
def test_no_match_at_all_is_an_error(mode):
    with pytest.raises(ValueError, match=f"none of these names in {mode}: it knows .* the new data has x"):
        cluster(NAMED, 2).predict(BoolTensor.from_frame(TABLE.assign(**{mode: "x" + TABLE[mode]})))


@pytest.mark.parametrize("width", [1, 2, 12])
@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_binary_ids_stay_apart(library, width, tmp_path):
    ids = [number.to_bytes(width, "little") for number in range(200)]
    X = BoolTensor.from_frame(library({"id": ids, "a": [1] * 200, "b": [1, 2] * 100}))
    assert X.names[0].tolist() == ids and len(set(name_keys(texts(X.names[0])))) == 200
    assert texts(X.names[0])[0] == "00" * width
    save(cluster(X, 2), tmp_path / "model.npz")
    assert load(tmp_path / "model.npz").apply(X).error == 0


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda table: pl.from_pandas(table).lazy(),
        lambda table: pl.from_pandas(table).cast({"dest": pl.Categorical}),
        pa.table,
        pa.record_batch,
        lambda table: pa.table(table).to_reader(max_chunksize=7),
        lambda table: pa.Table.from_pandas(table.set_index("dest")),
    ],
    ids=["polars", "lazy", "categorical", "arrow", "batch", "stream", "indexed"],
)
def test_other_libraries_tables(convert):
    table = with_columns(HOURS.tz_localize("Asia/Tokyo")).assign(crew=[[1, 2]] * len(TABLE))
    X, expected = (BoolTensor.from_frame(given, ["Dest", "month", "tailnum"]) for given in (convert(table), table))
    assert X.mode_names == tuple(MODES) and np.array_equal(X.coords(), expected.coords())
    assert list(map(texts, X.names)) == list(map(texts, expected.names))


def test_arrows_own_types():
    ids = [uuid.UUID(int=number) for number in range(2)]
    days = [datetime.date(2013, 1, 2), datetime.date(2013, 1, 1)]
    sizes = pa.DictionaryArray.from_arrays([0, 1], ["small", "large"], ordered=True)
    X = BoolTensor.from_frame(pa.table({"id": pa.array([i.bytes for i in ids], pa.uuid()), "day": days, "size": sizes}))
    assert list(map(texts, X.names)) == [list(map(str, ids)), ["2013-01-01", "2013-01-02"], ["small", "large"]]


@pytest.mark.parametrize(
    "table",
    [
        *(pd.DataFrame({"a": 1, "b": 1, "tags": ["x", cell]}) for cell in (["x"], {"x"}, {"x": 1}, np.arange(2))),
        *(library({"a": [1], "b": [1], "tags": [["x", "y"]]}) for library in (pl.DataFrame, pa.table)),
        pa.table({"a": [1], "b": [1], "tags": [["x", "y"]]}).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_cells_that_are_lists(table):
    with pytest.raises(ValueError, match=r"column 'tags'.*explode\('tags'\)"):
        BoolTensor.from_frame(table)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_xarray_keeps_its_names(wrap):
    array = xarray.DataArray(wrap(TOY), dict(zip(MODES, map(list, TOY_NAMES), strict=True)), MODES)
    result = saboteur(array, 2, mode="tailnum")
    assert result.mode_names == tuple(MODES) and [tuple(names) for names in result.names] == list(map(tuple, TOY_NAMES))
    turned = array.isel(dest=slice(None, None, -1)).transpose("tailnum", "month", "dest")
    assert result.apply(turned).error == result.apply(NAMED).error == result.error


def test_xarray_without_usable_coordinates():
    assert BoolTensor.from_dense(xarray.DataArray(TOY, dims=MODES)).names is None
    assert BoolTensor.from_dense(xarray.Variable(MODES, TOY)).nnz == TOY.sum()
    with pytest.warns(UserWarning, match="'month' repeat"):
        X = BoolTensor.from_dense(xarray.DataArray(TOY, {"dest": list("abcdef"), "month": [1] * 5}, MODES))
    assert X.names[0].tolist() == list("abcdef") and X.names[1].tolist() == list(range(5))
    with pytest.raises(ValueError, match="one DataArray"):
        BoolTensor.from_dense(xarray.Dataset({"flights": (MODES, TOY)}))


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_an_xarray_dimension_without_coordinates_must_keep_its_length(wrap):
    array = xarray.DataArray(wrap(TOY), {"dest": list(TOY_NAMES[0])}, MODES)
    cut = array.isel(month=slice(2, None))
    result = cluster(array, 2)
    assert (result.predict(array.isel(tailnum=slice(4, None)).T) == result.labels[4:]).all()
    for model, new in [(result, cut), (result, cut.T), (cluster(cut, 2), array), (cluster(NAMED, 2), array)]:
        for given in (new, BoolTensor.from_dense(new).take([0, 1], "tailnum").with_layout("sparse")):
            with pytest.raises(ValueError, match="month has no coordinates"):
                model.predict(given)
    named = cut.assign_coords(month=[2, 3, 4])
    assert (result.predict(named) == result.predict(BoolTensor.from_dense(array).take([2, 3, 4], "month"))).all()


@pytest.mark.parametrize(
    ("array", "advice"),
    [
        (2 * TOY - 1, "> 0"),
        (TOY - 0.5, "> 0"),
        (TOY + np.uint8(1), "> 1"),
        (xarray.DataArray(2 * TOY - 1), "> 0"),
        ([csr_array(np.diag([1, -1]))], "> 0"),
        ([csr_array(np.eye(2)), -np.eye(2)], "> 0"),
    ],
)
def test_values_that_are_unlikely_to_mean_ones_get_a_warning(array, advice):
    with pytest.warns(UserWarning, match=f"count as ones.*{advice}"):
        X = BoolTensor.from_dense(array)
    assert isinstance(array, list) or X.nnz == TOY.size  # negative values are still ones


@pytest.mark.filterwarnings("error")
def test_counts_and_full_tensors_get_no_warning():
    for array in (TOY * np.arange(1, 9), np.full((2, 2, 2), 7), [csr_array(np.diag([1, 2]))]):
        assert BoolTensor.from_dense(array).nnz > 0


@pytest.mark.parametrize(
    ("fitted", "new", "order"),
    [
        (["from", "to", "week"], ["To", "From ", "Week"], (1, 0, 2)),
        (["from", "to", "week"], ["to", "from", "date"], (1, 0, 2)),
        (["from", "to", "week"], ["week", "a", "b"], (2, 0, 1)),
        (["a", "A", "t"], ["A", "a", "t"], (1, 0, 2)),
        (["a", "A", "t"], ["a", "A", "u"], (0, 1, 2)),
        (["0", "1", "2"], ["1", "2", "3"], (0, 1, 2)),
        (["column", "value", "person"], None, (0, 1, 2)),
    ],
)
def test_modes_are_matched_by_their_names(fitted, new, order):
    result = cluster(BoolTensor.from_dense(TOY, mode_names=fitted), 2)
    assert result.apply(BoolTensor.from_dense(TOY.transpose(order), mode_names=new)).error == result.error


def test_numbers_match_however_they_are_written():
    narrow = np.array([0.7, 0.1, 10], np.float32)
    assert texts(narrow) == ["0.7", "0.1", "10"]
    for other in (narrow.astype(float), np.array([0.7, 0.1, 10]), np.array(["0.7", "0.1", "10.00"], object)):
        assert places_of(narrow, other[::-1]).tolist() == places_of(other, narrow[::-1]).tolist() == [2, 1, 0]
    assert places_of(np.array([10, 7]), np.array(["10.5", "007", "100"], object)).tolist() == [-1, -1]


def test_similarity_is_never_negative():
    small = BoolTensor.from_dense(np.ones((1, 1, 1)), names=[["a"], ["b"], ["c"]])
    larger = BoolTensor.from_dense(np.ones((5, 1, 1)), names=[list("avwxy"), ["b"], ["c"]])
    applied = saboteur(small, 1).apply(larger)
    assert (applied.error, applied.similarity) == (4, 0)


MASKED = np.ma.masked_equal(np.arange(27).reshape(3, 3, 3), 1)


@pytest.mark.parametrize(
    "call",
    [
        lambda: BoolTensor.from_coords(MASKED[0]),
        lambda: BoolTensor.from_coords(MASKED[0].astype(np.int32)),
        lambda: BoolTensor.from_coords(list(MASKED[0])),
        lambda: BoolTensor.from_coords([[0, np.ma.masked, 0]]),
        lambda: BoolTensor.from_dense(list(MASKED)),
        lambda: BoolTensor.from_dense([tuple(matrix) for matrix in MASKED]),
        lambda: BoolTensor.from_dense([csr_array(np.eye(3)), MASKED[0]]),
        lambda: BoolTensor.from_dense(da.from_array(MASKED)),
        lambda: BoolTensor.from_dense(MASKED.data, names=MASKED[0]),
        lambda: BoolTensor.from_packed(MASKED.astype(np.uint64), 192),
        lambda: NAMED.take(MASKED[0, 0]),
        lambda: saboteur(NAMED, 3, samples=MASKED[0, :2]),
    ],
)
def test_a_mask_is_refused_anywhere(call):
    with pytest.raises(ValueError, match="masked"):
        call()


def test_a_mask_that_hides_nothing_is_no_obstacle():
    assert BoolTensor.from_coords(np.ma.masked_equal(np.argwhere(TOY), 99)).nnz == TOY.sum()


@pytest.mark.filterwarnings("error")
def test_a_list_of_dense_matrices_gets_a_note():
    matrices = list(TOY.transpose(2, 0, 1))
    X = BoolTensor.from_dense(matrices)
    assert X.shape == (8, 6, 5) and "mode=0" in X.source[0]
    with pytest.warns(UserWarning, match="the last mode is clustered.*mode=0"):
        assert len(cluster(matrices, 2).labels) == 5
    assert cluster(matrices, 2, mode=0).error == cluster(list(map(csr_array, matrices)), 2).error == 14


@pytest.mark.parametrize(
    "triples",
    [NAMED.coords(), NAMED.coords().tolist(), TABLE.to_numpy(), TABLE.to_records(False), da.from_array(NAMED.coords())],
    ids=["array", "lists", "names", "records", "dask"],
)
def test_triples_point_to_their_constructors(triples):
    with pytest.raises(ValueError, match=r"from_coords.*from_frame"):
        cluster(triples, 2)


def test_apply_refuses_what_would_overflow():
    side = 100_000
    cross = np.array([[(i, 0, 0), (0, i, 0)] for i in range(side)]).reshape(-1, 3)
    full = cluster(BoolTensor.from_coords(cross), 1, weight=999999.999)
    assert full.sizes.tolist() == [side**2]
    with pytest.raises(ValueError, match="overflow"):
        full.predict(BoolTensor.from_coords([[0, 0, 0]], (side, side, 10**6)))


def test_unused_rows_are_never_spelt_out(tmp_path):
    X = planted((30, 20, 12), 3, density=0.2).X
    rows = np.arange(30) * 100_000
    coords = X.coords() * [100_000, 1, 1]
    wide = BoolTensor.from_coords(coords, (3 * 10**6, 20, 12), names=[range(3 * 10**6), range(20), range(12)])
    result = cluster(wide, 3)
    save(result, tmp_path / "model.npz")
    loaded = load(tmp_path / "model.npz")
    applied = loaded.apply(wide.take(np.arange(12)))
    assert applied.error == result.error and loaded.centroid_frame().equals(result.centroid_frame())
    assert "cluster" in result._repr_html_() and (tmp_path / "model.npz").stat().st_size < 10_000
    assert not any("A" in vars(own) for own in (result, loaded, applied))
    assert result.A.dtype == bool and result.A.shape == (3 * 10**6, 3) and result.A[rows].sum() == result.A.sum() > 0
