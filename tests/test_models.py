"""Saved models come back as they were, and a bad file or a failed write loses nothing."""

import contextlib
import datetime
import io
import itertools
import json
import math
import os
import pickle
import tracemalloc
import zipfile
from dataclasses import fields, replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from btclust import BoolTensor, cluster, decompose, load, mixture, planted, save, select, summary
from btclust.io.models import archive as models
from btclust.io.models.archive import is_model, model_bytes, read_model
from btclust.io.models.kinds import MEASURED
from btclust.io.writing import write_together
from btclust.paper.preliminaries import TOY_NAMES, boolean_cp, toy_flights

# Each was written once, by its format. Never write one again: every later btclust must read them as they are.
VERSION_1 = Path(__file__).with_name("model_version_1.npz")
VERSION_2 = {
    kind: VERSION_1.with_name(f"model_version_2_{kind}.npz") for kind in ("clustering", "mixture", "decomposition")
}
FLEETS = [0, 1, 0, 0, 1, 1, 0, 1]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.npz"


def assert_same(loaded, result):
    assert type(loaded) is type(result) and repr(loaded) == repr(result)
    for field in {field.name for field in fields(result)} - {"names"}:
        np.testing.assert_array_equal(getattr(loaded, field), getattr(result, field), field, strict=True)
    np.testing.assert_equal(*(getattr(one, "_diagnostics", None) for one in (loaded, result)))
    assert (loaded.names is None) == (result.names is None)
    for ours, theirs in zip(loaded.names or (), result.names or (), strict=True):
        assert ours.dtype == theirs.dtype and ours.tolist() == theirs.tolist()


def rewrite(path, header=(), original=VERSION_1, **arrays):
    """Write a model file to `path` with some parts changed. None drops an array."""
    with np.load(original) as file:
        parts = dict(file)
    text = json.dumps(json.loads(parts["header"].tobytes()) | dict(header))
    parts |= {"header": np.frombuffer(text.encode(), np.uint8)} | arrays
    np.savez(path, **{key: array for key, array in parts.items() if array is not None})


def test_a_version_1_file_still_loads_and_predicts():
    model, reading = read_model(VERSION_1)
    assert (model.k, model.weight, model.mode, model.mode_names) == (2, 1.5, 2, ("dest", "month", "tailnum"))
    assert model.names[0].tolist() == list(TOY_NAMES[0]) and model.names[1].tolist() == [1, 2, 3, 4, 5]
    assert model.labels.tolist() == FLEETS == model.predict(toy_flights()).tolist()
    assert model.error == ((model.A[:, None] & model.B)[:, :, model.labels] != toy_flights()).sum() == 14
    assert reading == {"modes": ["dest", "month", "tailnum"]}


def test_a_version_2_clustering_still_loads_and_predicts():
    model, reading = read_model(VERSION_2["clustering"])
    assert (model.shape, model.weight, model.error) == ((200_001, 5, 8), 1.5, 14)
    assert np.array_equal(model.names[0], np.arange(1, 200_002)) and model.names[2].tolist() == [*range(8)][::-1]
    X = BoolTensor.from_coords(np.argwhere(toy_flights()) * [40_000, 1, 1])
    assert model.labels.tolist() == FLEETS == model.predict(X).tolist() and model.apply(X).error == 14
    assert reading == {"modes": ["dest", "month", "tailnum"]}


def test_a_version_2_mixture_still_loads_and_predicts():
    model = load(VERSION_2["mixture"])
    assert model.labels.tolist() == FLEETS == model.predict(toy_flights()).tolist()
    np.testing.assert_allclose(model.predict_proba(toy_flights())[:, 0], [1, 0, 1, 1, 0.0012, 0, 1, 0], atol=1e-4)
    assert model.probability[4] == pytest.approx(0.9935, abs=1e-4) and model.covered.sum() == 73
    assert set(model.centroid_frame().query("cluster == 1")["name"]) == {"SFO", "SEA", "DEN", 3, 4, 5}


def test_a_version_3_mixture_still_loads_predicts_and_explains():
    model = load(VERSION_1.with_name("model_version_3_mixture.npz"))
    X = BoolTensor.from_dense(toy_flights(), names=TOY_NAMES)
    assert model.titles == ["south", "west"] and model.stability.tolist() == [1] * 8
    assert model.labels.tolist() == model.predict(X).tolist() == [0, 1, 0, 0, 1, 1, 0, 1]
    why = model.explain(X, TOY_NAMES[2][2])
    assert np.isclose(why["nats"].sum() + why.attrs["prior"], model.evidence[2], atol=1e-3)


def test_a_version_2_decomposition_still_loads_and_predicts():
    model = load(VERSION_2["decomposition"])
    assert (model.k, model.weight, model.cost, model.curve.shape) == (2, 1.5, 6.5, (11, 4))
    assert model.error == (boolean_cp(model.A, model.B, model.C) != toy_flights()).sum() == 5
    assert np.array_equal(model.predict(toy_flights()), model.C)


@pytest.mark.parametrize("options", [{}, {"mode": 0}, {"mode": 1, "weight": 1 / 3}, {"rank": 3}])
def test_a_result_comes_back_as_it_was(path, options):
    X = planted((20, 70, 12), 5, density=0.2).X
    save(result := cluster(X, 2, **options), path)
    assert_same(load(path), result)
    assert (load(path).predict(X) == result.labels).all()


FITS = {
    "Clustering": lambda X, **options: cluster(X, rank=2, **options),
    "Mixture": mixture,
    "Decomposition": lambda X, **options: decompose(X, weight=1.5, **options),
}


@pytest.fixture
def in_format_2(monkeypatch):
    monkeypatch.setattr(models, "_DENSE_LINES", 0)


@pytest.mark.parametrize("options", [{"k": 3}, {"k": "auto"}, {"k": 2, "mode": 0}, {"k": 1}], ids=str)
@pytest.mark.parametrize("kind", FITS)
def test_every_kind_comes_back_from_format_2(path, kind, options, in_format_2):
    dense = planted((20, 30, 24), 3, density=0.2).X.to_dense() & (np.arange(24) != 5)  # with an empty slice
    X = BoolTensor.from_dense(dense, names=[range(-3, 17), range(30, 0, -1), [f"s{t}" for t in range(24)]])
    result = FITS[kind](X, **options)
    strangers = BoolTensor.from_coords(X.coords(), names=[range(20), range(30), X.names[2]])
    for own in result, result.apply(strangers):
        save(own, path)
        with np.load(path, allow_pickle=False) as file:
            assert json.loads(file["header"].tobytes())["version"] == (3 if kind == "Mixture" else 2) and is_model(path)
        assert_same(load(path), own)
        assert_same(load(path).apply(X), result.apply(X))


def test_empty_models_come_back_from_format_2(path, in_format_2):
    for result in cluster(np.zeros((3, 4, 5))), decompose(np.zeros((3, 4, 5))):
        save(result, path)
        assert result.k == 0
        assert_same(load(path), result)


def faults_in(array):
    """Arrays that no file may hold in place of this one."""
    yield from [None, array[None], array.astype(np.float32), np.concatenate([array, array[:1]])]
    for value in {"i": [-2, -(2**63)], "f": [np.nan, np.inf], "b": []}[array.dtype.kind]:
        for place in 0, -1:
            faulty = array.copy()
            faulty.flat[place] = value
            yield faulty


@pytest.mark.parametrize("kind", FITS)
def test_a_fault_in_any_array_of_format_2_is_refused(path, tmp_path, kind, in_format_2):
    save(FITS[kind](planted((20, 30, 24), 3, density=0.2).X), original := tmp_path / "original.npz")
    with np.load(original) as file:
        arrays = {key: file[key] for key in file if key != "header"}
    for key, array in arrays.items():
        for faulty in faults_in(array):
            if key == "curve" and faulty is not None and faulty.shape == (len(array) + 1, 4):
                continue  # one more point on the curve is a sound file
            if key in MEASURED and faulty is not None and faulty.dtype == float and np.isnan(faulty).any():
                continue  # it means unknown
            rewrite(path, original=original, **{key: faulty})
            with pytest.raises(ValueError, match="damaged"):
                load(path)


@pytest.mark.parametrize("kind", FITS)
def test_whatever_loads_from_format_2_can_be_used(path, tmp_path, kind, in_format_2):
    X, rng, loaded = planted((20, 30, 24), 3, density=0.2).X, np.random.default_rng(0), 0
    save(FITS[kind](X, k=3), original := tmp_path / "original.npz")
    with np.load(original) as file:
        arrays = {key: file[key] for key in file if file[key].dtype == np.int64 and file[key].size}
    for key, array in arrays.items():
        for value in 0, 2, 19, 29, 2**62:
            changed = array.copy()
            changed.flat[rng.choice([-1, rng.integers(array.size)])] = value
            rewrite(path, original=original, **{key: changed})
            try:
                model = load(path)
            except ValueError:
                continue
            loaded += 1
            assert len(model.predict(X)) == len(model.to_frame()) == 24 and len(model.centroid_frame())
            assert str(summary(model))
    assert loaded


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ({"kind": "Selection"}, "Selection"),
        ({"kind": "Decomposition"}, "no array 'C'"),
        ({"shape": [2, 5, 8]}, "out of bounds"),
        ({"shape": [6, 5, 9]}, "does not fit"),
        ({"shape": [10**12, 5, 8]}, "limit"),
        ({"cap": 0}, "cap"),
        ({"sampled": 0.5}, "sampled"),
        ({"names": [2**63, 0, 0]}, "first number"),
        ({"names": [0, 0]}, "lengths"),
    ],
)
def test_a_header_that_disagrees_is_refused(path, header, cause):
    save(mixture(toy_flights(), 2), path)
    rewrite(path, header, path)
    with pytest.raises(ValueError, match=f"damaged.*{cause}"):
        load(path)


def test_the_empty_model_comes_back(path):
    save(result := select(np.zeros((3, 4, 5))).best, path)
    assert result.k == 0
    assert_same(load(path), result)


@pytest.mark.parametrize(
    "names",
    [
        ["007", "7", "NA"],
        ["東京", "a\x00", "\udce9"],
        [1, "one", 2.5],
        [2**70, -1, 0],
        np.array([0.5, 1, 2]),
        pd.date_range("2013-01-01", periods=3),
        pd.date_range("2013-01-01", periods=3, tz="Europe/Paris"),
        pd.period_range("2013-01", periods=3, freq="M"),
        pd.interval_range(0, 3),
        [datetime.date(2013, 1, 1), Decimal("1.10"), b"\xff"],
        [("a", 1), ("a", 2), ("b", ("c",))],
    ],
    ids=lambda names: type(names[0]).__name__,
)
def test_names_keep_their_type_and_value_without_a_pickle(path, names):
    X = BoolTensor.from_dense(np.tri(3)[:, None] * np.tri(3), names=[names] * 3)
    save(result := cluster(X, 2), path)
    assert_same(load(path), result)
    assert (load(path).predict(X) == result.labels).all()
    with np.load(path, allow_pickle=False) as file:
        assert all(array.dtype != object for array in file.values())


def test_the_path_is_taken_as_given_and_the_bytes_repeat(tmp_path):
    save(load(VERSION_1), str(tmp_path / "fleets"))
    assert [file.name for file in tmp_path.iterdir()] == ["fleets"]
    assert (tmp_path / "fleets").read_bytes() == model_bytes(load(VERSION_1))


def test_a_file_cut_anywhere_is_refused(path):
    data = VERSION_1.read_bytes()
    for length in range(2, len(data), 7):
        path.write_bytes(data[:length])
        with pytest.raises(ValueError, match=r"model\.npz is cut short or damaged"):
            load(path)


@pytest.mark.parametrize(("original", "step"), [(VERSION_1, 3), (VERSION_2["mixture"], 11)], ids=["1", "2"])
def test_a_changed_byte_is_refused_or_harmless(path, original, step):
    data, model, refused = original.read_bytes(), load(original), 0
    for place in range(0, len(data), step):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x55]) + data[place + 1 :])
        try:
            assert_same(load(path), model)
        except ValueError as error:
            refused += 1
            assert str(error).startswith(str(path))
    assert refused > len(data) // (2 * step)


def test_a_newer_version_asks_for_an_upgrade(path):
    rewrite(path, {"version": 4}, A=None)
    with pytest.raises(ValueError, match=r"newer btclust.*version 4.*upgrade"):
        load(path)


def test_unknown_parts_are_ignored(path):
    rewrite(path, {"note": "later"}, extra=np.arange(3))
    assert_same(load(path), load(VERSION_1))


@pytest.mark.parametrize(
    "write",
    [
        lambda file: None,
        lambda file: file.write(b"dest,month,tailnum\n"),
        lambda file: np.save(file, np.ones(3)),
        lambda file: np.savez(file, A=np.ones(3)),
        lambda file: np.savez(file, header=np.arange(3.0)),
    ],
)
def test_a_foreign_file_is_called_one(path, write):
    with path.open("wb") as file:
        write(file)
    with pytest.raises(ValueError, match="is not a btclust model"):
        load(path)
    assert not is_model(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"labels": np.full(8, 2)}, "label 2"),
        ({"owners": np.array([0, -1])}, "owner -1"),
        ({"A": np.ones((6, 3), bool)}, "does not fit"),
        ({"A": np.ones((6, 2), bool)}, "sizes"),
        ({"B": None}, "no array 'B'"),
        ({"covered": np.full(8, 99)}, "impossible"),
        ({"ones": np.array([{}] * 8)}, "type object"),
        ({"header": {"weight": -1}}, "weight"),
        ({"header": {"mode": 3}}, "mode"),
        ({"header": {"names": [["a"], None, ["b"]]}}, "does not fit"),
    ],
)
def test_parts_that_disagree_are_refused(path, change, cause):
    rewrite(path, **change)
    with pytest.raises(ValueError, match=cause):
        load(path)


def test_an_array_that_claims_a_huge_size_is_refused(path):
    rewrite(path, A=None)
    np.lib.format.write_array_header_1_0(
        claim := io.BytesIO(), {"descr": "|b1", "fortran_order": False, "shape": (10**12, 2)}
    )
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("A.npy", claim.getvalue())
    with pytest.raises(ValueError, match=r"damaged.*claims the shape"):
        load(path)


def peak_of_loading(path):
    """The model or the error, and the most bytes in use on the way."""
    tracemalloc.start()
    try:
        return load(path), tracemalloc.get_traced_memory()[1]
    except ValueError as error:
        return error, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def with_zeros(path, original, key, descr, shape, compression=zipfile.ZIP_DEFLATED):
    """Write a model whose array `key` claims this type and shape, and has 2.4 MB of zeros."""
    with np.load(original) as file:
        np.savez(path, **{name: file[name] for name in file if name != key})
    with zipfile.ZipFile(path, "a", compression) as archive, archive.open(f"{key}.npy", "w") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": descr, "fortran_order": False, "shape": shape})
        stream.write(bytes(2_400_000))


@pytest.mark.parametrize("original", [VERSION_1, *VERSION_2.values()], ids=lambda path: path.stem)
def test_an_array_that_is_too_long_is_refused_unread(path, original, monkeypatch):
    monkeypatch.setattr("btclust.io.models.arrays._SMALL_BYTES", 1000)
    with np.load(original) as file:
        arrays = dict(file)
    for key, array in arrays.items():
        longer = (2_400_000 // array.itemsize // math.prod(array.shape[1:]), *array.shape[1:])
        claims = [(array.dtype.str, longer), (array.dtype.str, array.shape), ("|S300000", (8,))]
        for descr, shape in claims if key.startswith(("header", "ones", "names")) else claims[:1]:
            with_zeros(path, original, key, descr, shape)
            error, peak = peak_of_loading(path)
            assert "damaged" in str(error) and peak < 500_000, key


def test_long_dense_factors_are_never_whole_in_memory(path, monkeypatch):
    monkeypatch.setattr("btclust.io.models.arrays._SMALL_BYTES", 1001)
    A = np.zeros((10**6, 2), bool)
    A[-6:] = load(VERSION_1).A
    for order in "CF":
        rewrite(path, {"names": None}, A=np.asarray(A, order=order))
        model, peak = peak_of_loading(path)
        assert np.array_equal(model.A, A) and peak < A.nbytes / 2


def test_an_array_in_another_compression_is_refused(path):
    with_zeros(path, VERSION_1, "ones", "<i8", (8,), zipfile.ZIP_BZIP2)
    with pytest.raises(ValueError, match="not compressed as NumPy does"):
        load(path)


@pytest.mark.parametrize("kind", VERSION_2)
def test_huge_sides_open_in_little_memory(path, kind):
    model = load(VERSION_2[kind])
    rewrite(path, {"shape": [10**8, 10**8, 8], "names": [1, 1, 1]}, VERSION_2[kind])
    huge, peak = peak_of_loading(path)
    assert huge.shape == (10**8, 10**8, 8) and peak < 10**6
    assert huge.to_frame()["ones"].to_dict() == dict(enumerate(model.ones, 1))


def test_names_that_are_spelt_out_late_come_back_whole(path):
    names = [range(7, 10**6 + 8), list("abcde"), range(8)]
    X = BoolTensor.from_coords(np.argwhere(toy_flights()), (10**6 + 1, 5, 8), names=names)
    save(result := cluster(X, 2), path)
    assert (load(path).predict(X) == result.labels).all() and model_bytes(load(path)) == path.read_bytes()
    for own in load(path).names, pickle.loads(pickle.dumps(load(path))).names:
        assert all(np.array_equal(ours, theirs) for ours, theirs in zip(own, X.names, strict=True))


@pytest.mark.parametrize("original", [VERSION_1, *VERSION_2.values()], ids=lambda path: path.stem)
def test_more_ones_than_cells_are_refused(path, original):
    rewrite(path, {"names": None}, original, ones=np.full(8, 10**7))
    with pytest.raises(ValueError, match="more ones than cells"):
        load(path)


@pytest.mark.parametrize("kind", FITS)
def test_a_model_applied_to_larger_slices_comes_back(path, kind):
    result = FITS[kind](BoolTensor.from_dense(toy_flights(), names=[range(6), range(5), range(8)]), k=2)
    applied = result.apply(BoolTensor.from_dense(np.ones((20, 20, 2)), names=[range(20), range(20), range(2)]))
    save(applied, path)
    assert_same(load(path), applied)


def test_a_mixture_that_loads_gives_finite_probabilities(path):
    model, loaded = load(VERSION_2["mixture"]), 0
    lonely = np.array([[0, 0, 0, 1], *([i, j, 1, 1] for i in range(1, 6) for j in range(1, 5))])
    for count, weight in itertools.product([1, 2**24 - 21, 2**52], [0.01, 1e-12, 1e-300]):
        counts = lonely + np.outer(np.arange(len(lonely)) == 0, [0, 0, 0, count])
        blend = np.append(np.full(len(model.blend) - 1, weight), 1 - (len(model.blend) - 1) * weight)
        for blends in blend, np.roll(blend, -1):
            rewrite(path, original=VERSION_2["mixture"], counts=counts, blend=blends)
            with contextlib.suppress(ValueError):
                extreme = load(path)
                loaded += 1
                assert np.isfinite(extreme.predict_proba(np.ones((6, 5, 1)))).all()
    assert loaded == 8


def test_a_centroid_of_very_many_blocks_is_refused(path):
    blocks = 2000
    rewrite(path, A=np.ones((6, blocks), bool), B=np.ones((5, blocks), bool), owners=np.zeros(blocks, np.int64))
    with pytest.raises(ValueError, match="more than 1,000 blocks"):
        load(path)


@pytest.mark.parametrize("error", [OSError("No space left on device"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("turn", range(3))
def test_a_failed_write_leaves_all_files_as_they_were(tmp_path, monkeypatch, error, step, turn):
    earlier = {tmp_path / "a": b"earlier a", tmp_path / "c": b"earlier c"}
    write_together(earlier)
    real, turns = getattr(os, step), iter(range(100))

    def failing(*arguments):
        if next(turns) == turn:
            raise error
        real(*arguments)

    monkeypatch.setattr(os, step, failing)
    with pytest.raises(type(error)):
        write_together({tmp_path / name: b"later" for name in "abc"})
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == earlier


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX links and permissions")
def test_saving_again_keeps_a_link_and_the_permissions(tmp_path, path):
    path.write_bytes(b"earlier")
    path.chmod(0o600)
    (link := tmp_path / "latest.npz").symlink_to(path)
    save(replace(load(VERSION_1), weight=3), link)
    assert link.is_symlink() and load(path).weight == 3 and path.stat().st_mode & 0o777 == 0o600


def test_bad_arguments_are_named(tmp_path, path):
    with pytest.raises(ValueError, match="not a file"):
        save(load(VERSION_1), tmp_path)
    with pytest.raises(ValueError, match="not a folder"):
        save(load(VERSION_1), tmp_path / "no" / "model.npz")
    with pytest.raises(TypeError, match=r"\.best; got Selection"):
        save(select(toy_flights()), path)
    with pytest.raises(FileNotFoundError):
        load(path)
