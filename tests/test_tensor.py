"""Every way into a BoolTensor, and what each refuses."""

import pickle

import numpy as np
import pandas as pd
import pytest
import pyttb
import reference
import sparse
from scipy.sparse import coo_array, csr_array

from btclust import BoolTensor, planted

DENSE = np.random.default_rng(0).random((5, 70, 4)) < 0.3
COORDS = np.argwhere(DENSE)
WAYS_IN = {
    "floats": lambda: BoolTensor.from_dense(np.where(DENSE, 0.5, -0.0)),
    "lists": lambda: BoolTensor.from_dense(DENSE.tolist()),
    "fortran": lambda: BoolTensor.from_dense(np.asfortranarray(DENSE)),
    "repeats": lambda: BoolTensor.from_coords(np.tile(COORDS[::-1], (2, 1)).astype(np.uint8), DENSE.shape),
    "packed": lambda: BoolTensor.from_packed(reference.packed(DENSE), 70),
    "scipy": lambda: BoolTensor.from_dense(coo_array(DENSE)),
    "matrices": lambda: BoolTensor.from_dense([csr_array(M) for M in DENSE.transpose(2, 0, 1)]),
    "pydata": lambda: BoolTensor.from_dense(sparse.COO.from_numpy(DENSE)),
    "pyttb": lambda: BoolTensor.from_dense(pyttb.tensor(DENSE * 1.0)),
    "sptensor": lambda: BoolTensor.from_dense(pyttb.sptensor(COORDS, np.ones((len(COORDS), 1)), DENSE.shape)),
}


@pytest.mark.parametrize("way", WAYS_IN)
def test_round_trip(way):
    for layout in ("bitset", "sparse"):
        X = pickle.loads(pickle.dumps(WAYS_IN[way]().with_layout(layout)))
        assert (X.shape, X.nnz, X.layout) == (DENSE.shape, DENSE.sum(), layout)
        assert (X.to_dense() == DENSE).all()
        assert (X.coords() == np.argwhere(DENSE.transpose(2, 0, 1))[:, [1, 2, 0]]).all()


def test_huge_sparse_shapes_stay_sparse():
    side = 3_000_000  # its cube is beyond 2 ** 63
    corners = np.array([[0, side - 1, 0], [side - 1, side - 1, side - 1]])
    for X in (BoolTensor.from_coords(corners), BoolTensor.from_dense(coo_array(([1, 1], tuple(corners.T))))):
        assert X.layout == "sparse" and (X.coords() == corners).all()
    for densify in (X.to_dense, lambda: X.with_layout("bitset")):
        with pytest.raises(ValueError, match="keep it sparse"):
            densify()


def test_a_frame_keeps_its_names_sorted():
    frame = pd.DataFrame({"Tag": ["z", "a", "z"], "n": 0, "user": ["007", "7", "NA"], "item": [30, 4, 4]})
    X = BoolTensor.from_frame(frame, ["user", 3, "tag"])
    assert X.mode_names == ("user", "item", "Tag")
    assert [list(names) for names in X.names] == [["007", "7", "NA"], [4, 30], ["a", "z"]]
    assert X.coords().tolist() == [[1, 0, 0], [0, 1, 1], [2, 0, 1]]


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: BoolTensor.from_dense(np.ones((2, 3))), r"\(2, 3\)"),
        (lambda: BoolTensor.from_dense(np.ones((2, 0, 3))), r"\(2, 0, 3\)"),
        (lambda: BoolTensor.from_dense(np.full((2, 2, 2), np.nan)), "NaN"),
        (lambda: BoolTensor.from_dense([csr_array([[np.nan]])]), "NaN"),
        (lambda: BoolTensor.from_dense(np.full((2, 2, 2), "0")), "numbers"),
        (lambda: BoolTensor.from_dense(np.ma.masked_equal(DENSE, 0)), "masked"),
        (lambda: BoolTensor.from_coords([[0, 0, 7]], (2, 2, 2)), "index 7 is out of bounds"),
        (lambda: BoolTensor.from_coords([[0, -3, 0]]), "index -3 is out of bounds"),
        (lambda: BoolTensor.from_coords([[0, 1.5, 0]]), "1.5"),
        (lambda: BoolTensor.from_coords([[0, np.nan, 0]]), "NaN"),
        (lambda: BoolTensor.from_coords([[0, 1]]), r"\(1, 2\)"),
        (lambda: BoolTensor.from_coords([[0, 0, 10**15]]), "limit"),
        (lambda: BoolTensor.from_coords([[0, 0, 1]], names=[["a"], ["b"], ["c", "c"]]), "'c'"),
        (lambda: BoolTensor.from_packed(np.zeros((1, 1, 1), np.int64), 5), "int64"),
        (lambda: BoolTensor.from_packed(np.zeros((1, 1, 1), np.uint64), 65), "65"),
        (lambda: BoolTensor.from_packed(np.full((1, 1, 1), 32, np.uint64), 5), "beyond its m = 5"),
        (lambda: BoolTensor.from_frame(pd.DataFrame({"a": [1, None], "b": 1, "c": 1})), "'a' has 1 empty"),
        (lambda: BoolTensor.from_frame(pd.DataFrame({"a": [1], "b": 1, "c": 1}), ["a", "b", "d"]), "'d'"),
        (lambda: BoolTensor.from_dense(DENSE).with_layout("csr"), "'csr'"),
        (lambda: planted(density=0), "got 0"),
        (lambda: planted(destructive=1.5), "got 1.5"),
        (lambda: planted((5, 5, 5), 2, density=0.9, additive=50), "additive = 50"),
    ],
)
def test_bad_input_is_named(make, named):
    with pytest.raises(ValueError, match=named):
        make()


def test_planted_noise_is_exact_in_either_layout():
    truths = [planted((30, 70, 20), 4, additive=0.3, destructive=0.2, layout=name) for name in ("bitset", "sparse")]
    truth, noisy = truths[0], truths[0].X.to_dense()
    clean = truth.A[:, None, truth.labels] & truth.B[None, :, truth.labels]
    assert (truths[1].X.to_dense() == noisy).all() and (truth.clean().to_dense() == clean).all()
    assert (noisy & ~clean).sum() == round(0.3 * clean.sum()) and (clean & ~noisy).sum() == round(0.2 * clean.sum())
    assert truth.error == (noisy != clean).sum()
