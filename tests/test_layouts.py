"""Both layouts against plain NumPy."""

import pickle
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import reference

from btclust import BoolTensor, saboteur
from btclust.core.assignment import NOTHING, assign
from btclust.core.bitset import layout as bitset
from btclust.core.counting import Prices, plain_tally
from btclust.core.layout import Layout
from btclust.core.sets import Counts, Sets
from btclust.core.sparse.layout import Sparse
from btclust.core.tensor import build_layout, store_of
from btclust.methods.saboteur.rank1 import slice_blocks

LAYOUTS = ["bitset", "sparse"]
WIDTHS = [1, 2, 63, 64, 65, 127, 128, 129, 511, 512, 513]


def store(dense, layout):
    return store_of(BoolTensor.from_dense(dense).with_layout(layout))


def check_tallies(dense, layout, rng):
    for axis in range(3):
        shares = np.array([0, 1, 1, 0.1, 0.5, 0.5, 0.9])[:, None]
        first, second = (rng.random((7, size)) < shares for size in np.delete(dense.shape, axis))
        first[5], second[1] = first[4], False  # shared rows; an empty set beside a full one
        first, second = Sets.from_masks(first), Sets.from_masks(second)
        plain, least = plain_tally(dense, axis, first, second), rng.integers(1, 4, 7)
        counts = store(dense, layout).tally(axis, first, second, least)
        assert (counts.dense(dense.shape[axis]) == plain * (plain >= least[:, None])).all()
        assert len(counts.items) == (plain >= least[:, None]).sum()
        one = np.array([4])
        for left, right in [(one, np.arange(7)), (np.arange(7), one)]:
            counts = store(dense, layout).tally(axis, first.take(left), second.take(right))
            spelt_out = first.take(np.resize(left, 7)), second.take(np.resize(right, 7))
            assert (counts.dense(dense.shape[axis]) == plain_tally(dense, axis, *spelt_out)).all()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("m", WIDTHS)
def test_tallies(layout, m):
    rng = np.random.default_rng(m)
    for n, density in [(1, 0.5), (8, 1), (23, 0), (70, 0.05), (300, 0.95)]:
        check_tallies(rng.random((n, m, 5)) < density, layout, rng)


def test_tallies_in_several_batches(monkeypatch):
    monkeypatch.setattr("btclust.core.sparse.layout._BATCH", 500)
    monkeypatch.setattr(bitset, "_ENTRIES", 100)
    rng = np.random.default_rng(0)
    for layout in LAYOUTS:
        check_tallies(rng.random((30, 70, 40)) < 0.3, layout, rng)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("weight", [1, 0.3, 2.5, 10])
def test_rank1_ties_and_bounds(layout, weight):
    rng = np.random.default_rng(1)
    for n, m in [(1, 1), (3, 4), (4, 3), (5, 5), (17, 65), (65, 17), (33, 64), (70, 66)]:
        skew = rng.random((n, 1, 12)) ** 2 * rng.random((1, m, 12)) ** 2 * np.geomspace(0.3, 30, 12)
        dense = rng.random((n, m, 12)) < skew
        dense[n // 2] = dense[0]
        blocks = slice_blocks(store(dense, layout), np.arange(12), Prices.of(weight))
        for t, (a, b) in enumerate(zip(blocks.rows.masks(n), blocks.columns.masks(m), strict=True)):
            plain_a, plain_b = reference.rank1(dense[:, :, t], weight)
            assert (a == plain_a).all() and (b == plain_b).all()


def test_assignment_with_many_ties():
    rng = np.random.default_rng(2)
    for _ in range(300):
        sizes, chosen = rng.integers(0, 4, 6), rng.integers(0, 6, rng.integers(1, 6))
        overlaps = rng.integers(0, sizes[:, None] + 1, (6, 30))
        gains = (2 * overlaps - sizes[:, None])[chosen]
        labels, best, second = assign(Counts.from_dense(overlaps), sizes, Prices.of(1), 30, chosen)
        assert (labels == gains.argmax(axis=0)).all() and (best == gains.max(axis=0)).all()
        assert (second == (np.sort(gains, axis=0)[-2] if len(chosen) > 1 else NOTHING)).all()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("index", [-1, 4])
def test_no_bad_index_reaches_a_kernel(layout, index):
    ones, good, bad = store(np.ones((4, 4, 4)), layout), Sets.singletons([0]), Sets.singletons([index])
    for axis in range(3):
        for pair in [(good, bad), (bad, good)]:
            with pytest.raises(ValueError, match=f"{index} is out of bounds"):
                ones.tally(axis, *pair)
    with pytest.raises(ValueError, match=f"{index} is out of bounds"):
        ones.best_lines(np.array([index]), Prices.of(1))


def test_sets_may_be_strided_or_read_only():
    dense = np.random.default_rng(0).random((5, 6, 7)) < 0.5
    strided, frozen = Sets(np.array([0, 3]), np.arange(5)[::2]), Sets.everything(6)
    frozen.items.flags.writeable = False
    counts = Sparse([np.argwhere(dense)], dense.shape).tally(2, strided, frozen)
    assert (counts.dense(7) == dense[::2].sum(axis=(0, 1))).all()


@pytest.mark.parametrize("dtype", [np.int32, np.int64])
@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (1, 33, 1), (32, 32, 40), (1025, 1, 1024), (2**26, 2**26, 2**11), (2**26, 2**26 + 1, 2**11)]
)
def test_coordinates_are_sorted_and_merged(shape, dtype):
    """The last two shapes take 63 and 64 bits a cell."""
    rng = np.random.default_rng(0)
    for count in (0, 1, 50, 40_000):
        coords = rng.integers(shape, size=(count, 3), dtype=dtype)
        coords[:1] = np.array(shape) - 1
        coords = np.concatenate([coords, coords[::3]])
        expected = np.unique(coords[:, [2, 0, 1]], axis=0)[:, [1, 2, 0]]
        for layout in LAYOUTS[shape[0] > 2000 :]:
            X = BoolTensor(build_layout([coords], shape, layout))
            assert np.array_equal(X.coords(), expected) and X.coords().dtype == np.int64


@pytest.mark.parametrize("index", [-1, 5, -(2**31), 2**31 - 1])
def test_narrow_coordinates_are_checked_too(index):
    with pytest.raises(ValueError, match=f"index {index} is out of bounds"):
        BoolTensor.from_coords(np.array([[0, 0, 0], [1, index, 1]], np.int32), (5, 5, 5))


def test_merged_repeats_take_no_memory():
    distinct = np.random.default_rng(0).integers(1000, size=(1000, 3))
    repeated = np.tile(distinct, (500, 1))
    BoolTensor.from_coords(repeated)  # compiles
    tracemalloc.start()
    X = BoolTensor.from_coords(repeated)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert X.layout == "sparse" and held < 100 * len(distinct)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rank1_where_noise_rows_rival_the_block(layout):
    """Only the ceiling from the columns dismisses the short rows here, and sometimes one of them wins."""
    rng = np.random.default_rng(3)
    dense = rng.random((40, 600, 16)) < np.geomspace(0.01, 0.2, 16)
    dense[:3] |= rng.random((3, 600, 16)) < 0.6
    dense[10:, :40, ::2] |= rng.random((30, 40, 8)) < 0.9
    for weight in (1, 3):
        found = store(dense, layout).best_lines(np.arange(16), Prices.of(weight))
        for M, row in zip(dense.transpose(2, 0, 1).astype(int), found, strict=True):
            assert row == np.maximum(0, (weight + 1) * M @ M.T - M.sum(axis=1)).sum(axis=0).argmax()


@pytest.mark.parametrize("m", [1, 64, 130, 600])
def test_majorities_of_packed_words(m):
    rng = np.random.default_rng(m)
    dense = rng.random((231, m, 40)) < rng.random((231, 1, 1))
    members = Sets.of([rng.permutation(40)[:size] for size in (0, 1, 2, 7, 8, 9, 16, 31, 32, 40)])
    sums = np.stack([dense[:, :, members[c]].sum(axis=2) for c in range(len(members))], axis=2)
    for least in (members.sizes // 2 + 1, members.sizes + 1, np.maximum(members.sizes, 1), np.ones(10, int)):
        found = BoolTensor(store(dense, "bitset").majorities(members, least))
        assert (found.to_dense() == (sums >= least)).all()


@pytest.mark.parametrize("stride", [(10**5, 1), (1, 10**5), (10**5, 10**5)])
def test_unused_rows_and_columns_change_no_count(stride):
    rng = np.random.default_rng(4)
    dense = rng.random((20, 30, 12)) < 0.15
    dense[0] = dense[:, 7] = dense[:, :, 3] = False
    steps = np.array([*stride, 1])
    wide = Sparse([np.argwhere(dense) * steps], tuple((dense.shape * steps).tolist()))
    for axis in range(3):
        modes = np.delete(range(3), axis)
        sets = [Sets.from_masks(rng.random((6, dense.shape[mode])) < 0.6) for mode in modes]
        counts = wide.tally(axis, *(Sets(s.starts, s.items * steps[mode]) for s, mode in zip(sets, modes, strict=True)))
        assert not (counts.items % steps[axis]).any()
        narrow = Counts(counts.starts, counts.items // steps[axis], counts.counts)
        assert (narrow.dense(dense.shape[axis]) == plain_tally(dense, axis, *sets)).all()
    axis = int(wide.shape[0] > wide.shape[1])
    for M, line in zip(dense.T.astype(int), wide.best_lines(np.arange(12), Prices.of(1)), strict=True):
        M = M if axis else M.T
        assert line == steps[axis] * np.maximum(0, 2 * M @ M.T - M.sum(axis=1)).sum(axis=0).argmax()
    assert len(pickle.dumps(wide)) < 100 * dense.sum()


def test_unused_rows_take_no_memory():
    coords = np.random.default_rng(0).integers(100, size=(2000, 3))
    for n in (10**6, 10**9):  # the first compiles
        tracemalloc.start()
        wide = Sparse([coords], (n, 100, 100))
        wide.overlaps(slice_blocks(wide, np.arange(100), Prices.of(1)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("density", [0, 0.002, 0.5])
def test_line_ones(layout, density):
    dense = np.random.default_rng(5).random((40, 70, 6)) < density
    for axis, ones in enumerate([dense.sum(axis=(1, 2)), dense.sum(axis=(0, 2))]):
        found = store(dense, layout).line_ones(axis)
        assert found.items.tolist() == np.flatnonzero(ones).tolist()
        assert found.counts.tolist() == ones[ones > 0].tolist()


def test_an_empty_tensor_of_many_rows():
    empty = Sparse([np.empty((0, 3), np.int64)], (10**7, 5, 3))
    assert empty.best_lines(np.arange(3), Prices.of(1)).tolist() == [0, 0, 0]
    assert len(empty.line_ones(0).items) == len(empty.tally(2, Sets.of([[9]]), Sets.of([[1]])).items) == 0


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_job_shared_between_threads(monkeypatch, layout):
    monkeypatch.setattr("btclust.core.kernels._STEPS_PER_THREAD", 1)
    monkeypatch.setattr("btclust.core.sparse.layout._ONES_AT_ONCE", 500)
    rng = np.random.default_rng(6)
    dense = rng.random((90, 130, 70)) < 0.3
    check_tallies(dense, layout, rng)
    found = store(dense, layout).best_lines(np.arange(70), Prices.of(1))
    for M, row in zip(dense.transpose(2, 0, 1).astype(float), found, strict=True):
        assert row == np.maximum(0, 2 * M @ M.T - M.sum(axis=1)).sum(axis=0).argmax()


def test_gains_that_cannot_fit_are_refused():
    full = SimpleNamespace(shape=(10**4, 10**4, 100), ones=np.full(100, 10**8))
    with pytest.raises(ValueError, match=r"weight 999999\.999.*10,000,000,000 ones.*overflow"):
        Layout.check_overflow(full, Prices.of(999999.999))
    Layout.check_overflow(full, Prices.of(10**6))
    Layout.check_overflow(full, Prices.of(900000.001))  # its gains come to 9.0e18, of the 9.2e18 that fit


def test_a_huge_sparse_shape_is_no_reason_to_refuse():
    X = BoolTensor.from_coords([[0, 0, 0], [0, 1, 0], [5, 5, 1]], (2**26, 2**26, 2**11))
    assert saboteur(X, 2, weight=999999.999, samples=[[0, 1]]).missed == 0
    with pytest.raises(ValueError, match="overflow"):
        store_of(X).check_overflow(Prices.of(999999.999), largest=2**52)
