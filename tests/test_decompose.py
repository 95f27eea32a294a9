"""Boolean CP: exact counts, a cost no higher than the clustering's, planted blocks, and the errors on real data."""

import pickle
import tracemalloc
from itertools import product
from math import comb, isclose, log2

import dask
import dask.array as da
import numba
import numpy as np
import pytest
import reference

from btclust import BoolTensor, cluster, decompose, description_length, from_dask, load, save
from btclust.datasets import real as datasets
from btclust.methods.cp import swaps
from btclust.methods.selection import selection
from btclust.paper import boolean_cp
from btclust.paper.mdl import header_bits

FIELDS = ["A", "B", "C", "ones", "covered", "claimed", "inside", "curve"]


def overlapping(overlap, shape, k, seed):
    """A tensor of k blocks that overlap in every mode, with 10% noise of each kind, and the planted model's error."""
    rng = np.random.default_rng(seed)
    shares = np.linspace(0.4, 0.12, k) if overlap == "uneven" else 0.25
    factors = [rng.random((side, k)) < shares for side in shape]
    for F in factors:
        if overlap == "common core":
            F |= rng.random((len(F), 1)) < 0.1
        elif overlap == "chain":  # each block shares half of each side with the next
            places = np.arange(len(F))[:, None] * (k + 1) / len(F) - np.arange(k)
            F[:] = (places >= 0) & (places < 2)
    clean = boolean_cp(*factors)
    flips = rng.random(shape) < np.where(clean, 0.1, 0.1 * clean.sum() / (~clean).sum())
    return clean ^ flips, flips.sum()


def uneven_noise(shape, rng):
    return rng.random(shape) < np.sqrt(rng.random((shape[0], 1, 1)) * rng.random((shape[1], 1)))


def assert_exact(result, dense):
    model = boolean_cp(result.A, result.B, result.C)
    assert (result.missed, result.spurious) == ((dense & ~model).sum(), (model & ~dense).sum())
    assert result.error == (dense != model).sum()
    assert (result.claimed == model.sum(axis=(0, 1))).all()
    assert (result.covered == (model & dense).sum(axis=(0, 1))).all()
    blocks = zip(result.A.T, result.B.T, result.C.T, strict=True)
    assert result.inside.tolist() == [dense[np.ix_(*block)].sum() for block in blocks]


def assert_same(result, other):
    assert [name for name in FIELDS if not np.array_equal(getattr(result, name), getattr(other, name))] == []


@pytest.mark.parametrize("layout", ["bitset", "sparse"])
@pytest.mark.parametrize("weight", [1, 2.5, 0.5])
def test_a_recount_cell_by_cell_agrees_and_the_clustering_costs_no_less(layout, weight):
    rng = np.random.default_rng(0)
    for shape, k in [((1, 1, 1), 1), ((6, 65, 7), 3), ((20, 4, 5), 5), ((7, 7, 2), 4), ((1, 9, 9), 2)]:
        dense, new = uneven_noise(shape, rng), uneven_noise((*shape[:2], 6), rng)
        X = BoolTensor.from_dense(dense).with_layout(layout)
        result = decompose(X, k, weight=weight)
        assert result.k == result.C.shape[1] == k and result.C.dtype == bool
        assert_exact(result, dense)
        assert result.cost <= cluster(X, min(k, shape[2]), weight=weight).cost
        assert_same(result.apply(X), result)
        applied = result.apply(BoolTensor.from_dense(new).with_layout(layout))
        assert_exact(applied, new)
        costs = reference.cost(new, boolean_cp(result.A, result.B, applied.C), weight)
        for row in [*np.eye(k, dtype=bool), np.zeros(k, bool), np.ones(k, bool)]:
            assert (costs <= reference.cost(new, boolean_cp(result.A, result.B, row[None]), weight)).all()


@pytest.mark.parametrize(
    ("overlap", "k"), list(zip(["chance", "common core", "chain", "uneven"] * 2, range(3, 11), strict=True))
)
def test_planted_blocks_and_their_number_are_recovered(overlap, k):
    dense, error = overlapping(overlap, (44, 40, 36), k, seed=k)
    chosen = decompose(dense)
    assert chosen.k == k and chosen.error <= error
    assert decompose(dense, k).error <= error
    assert chosen.curve[chosen.curve[:, 2].argmin()].tolist() == [k, 1, description_length(chosen), chosen.error]


def test_noise_and_nothing_get_the_empty_model():
    noise = np.random.default_rng(0).random((20, 20, 10)) < 0.2
    for dense in (noise, np.zeros((3, 4, 5), bool)):
        result = decompose(dense)
        assert result.k == 0 and result.error == dense.sum() and result.predict(dense).shape == (dense.shape[2], 0)
        assert set(result.to_frame()["blocks"]) == {()} and result.centroid_frame().empty


@pytest.mark.parametrize("value", [False, True])
def test_spare_blocks_are_empty_and_last(value):
    result = decompose(np.full((3, 4, 5), value), 3)
    assert result.error == 0 and result.inside.tolist() == [60 * value, 0, 0]
    assert not any(factor[:, 1:].any() for factor in (result.A, result.B, result.C))


def test_the_weight_is_chosen_for_thin_blocks():
    dense = np.zeros((40, 40, 20), bool)
    dense[:20, :20, :12] = dense[15:, 15:35, 8:] = True
    dense &= np.random.default_rng(0).random(dense.shape) < 0.25
    for k in ("auto", 2):
        result = decompose(dense, k, weight="auto")
        assert result.k == 2 and result.weight > 3 and result.missed < 0.02 * dense.sum()
        assert result.cost <= cluster(dense, 2, weight=result.weight).cost


def test_the_description_length_counts_three_sides():
    dense = np.zeros((6, 5, 4), bool)
    dense[:4, :3, :3] = dense[2:, 2:, 1:] = True
    blocks = 2 * log2(6 * comb(6, 4) * 5 * comb(5, 3) * 4 * comb(4, 3))
    assert isclose(description_length(decompose(dense, 2)), header_bits((6, 5, 4)) + blocks + log2(52) + log2(68))


def test_a_scan_that_is_cut_short_warns(monkeypatch):
    monkeypatch.setattr(selection, "MANY", 2)
    rng = np.random.default_rng(0)
    dense = rng.random((60, 60, 60)) < 0.05
    for corner in range(0, 60, 6):
        dense[corner : corner + 4, corner : corner + 4, corner : corner + 4] = True
    with pytest.warns(UserWarning, match="Stopped at k = 2"):
        assert decompose(dense).k == 2


def test_one_random_seed_gives_one_result(monkeypatch):
    dense = uneven_noise((8, 70, 9), np.random.default_rng(1))
    first, threads = decompose(dense, 3), numba.get_num_threads()
    shuffled = BoolTensor.from_coords(np.random.default_rng(0).permutation(np.argwhere(dense)), dense.shape)
    for layout, count in [("bitset", 1), ("sparse", 1), ("sparse", threads)]:
        numba.set_num_threads(count)
        assert_same(decompose(shuffled.with_layout(layout), 3), first)
    turned = decompose(np.moveaxis(dense, 2, 0), 3, mode=0)
    assert_same(turned, first)
    assert (turned.predict(np.moveaxis(dense, 2, 0)) == first.C).all()
    monkeypatch.setattr(swaps, "_ITEMS_AT_ONCE", 5000)
    assert_same(decompose(dense, 3), first)


def test_dask_gives_the_same_result():
    dense, _ = overlapping("chain", (12, 12, 12), 2, seed=0)
    here = decompose(dense, 2)
    with dask.config.set(scheduler="synchronous"):
        there = from_dask(da.from_array(dense), partitions=3)
        assert_same(decompose(there, 2), here)
        assert_same(here.apply(there), here)


def test_new_slices_are_matched_by_name_and_results_are_kept(tmp_path):
    dense, _ = overlapping("chain", (12, 12, 12), 3, seed=0)
    names = [[f"{mode}{index}" for index in range(12)] for mode in "rct"]
    result = decompose(BoolTensor.from_dense(dense, names=names), 3)
    # The new data lacks two rows, has the others in reverse, and has a full row that the model does not know.
    new = np.concatenate([dense[:1:-1], np.ones((1, 12, 12), bool)])
    new = BoolTensor.from_dense(new, names=[[*names[0][:1:-1], "unknown"], *names[1:]])
    expected = result.apply(dense & (np.arange(12) >= 2)[:, None, None])
    save(result, tmp_path / "model.npz")
    for kept in (load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(result))):
        assert_same(kept, result)
        applied = kept.apply(new)
        assert (applied.C == expected.C).all()
        assert (applied.missed, applied.spurious) == (expected.missed + 144, expected.spurious)
    frame = result.to_frame()
    assert frame.loc["t4", "blocks"] == tuple(np.flatnonzero(result.C[4]))
    assert frame["missed"].sum() + frame["spurious"].sum() == result.error
    assert result.centroid_frame().groupby("block").size().tolist() == (result.A.sum(0) + result.B.sum(0)).tolist()


def test_sparse_data_stays_sparse():
    small, error = overlapping("chain", (16, 16, 16), 3, seed=0)
    decompose(BoolTensor.from_dense(small).with_layout("sparse"), 3)  # compiling takes memory too
    X = BoolTensor.from_coords(np.argwhere(small) * 10_000, (200_000,) * 3)
    tracemalloc.start()
    result, peak = decompose(X, 3), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.error <= error and peak < 200e6  # one slice as a bitmap takes 5 GB


@pytest.mark.parametrize(("name", "value"), list(product(["k", "weight"], [0, -1, 10**9, True, "many", None, [2]])))
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        decompose(np.ones((2, 2, 2)), **{name: value})


# The first four sets have the errors of a dense search, with 4 rounds of 12 candidates for each block.
CEILINGS = {
    "enron": {5: 9_923, 10: 9_525},
    "umls": {5: 4_182, 10: 3_265},
    "nations": {5: 1_283, 10: 1_036},
    "fao-trade": {5: 12_988, 10: 11_908},
    "lastfm": {15: 183_400},
    "movielens": {15: 44_550},
}


@pytest.mark.parametrize("name", CEILINGS)
def test_errors_on_real_data(name, data_dir):
    try:
        X = datasets.load(name, data_dir)
    except FileNotFoundError as missing:
        pytest.skip(str(missing))
    i, j, t = X.coords().T
    for k, ceiling in CEILINGS[name].items():
        result = decompose(X, k)
        assert result.missed == (~(result.A[i] & result.B[j] & result.C[t]).any(axis=1)).sum()
        assert result.error <= min(ceiling, cluster(X, k).error)
