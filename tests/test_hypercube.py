"""Unrestricted clustering against `btclust.paper`."""

import itertools

import numpy as np
import pandas as pd
import pytest
import reference

from btclust import BoolTensor, planted
from btclust.methods.saboteur.hypercube import alon_sudakov, hypercube
from btclust.paper import similarity, unrestricted


def centroids_of(result):
    return np.dstack([result.A[:, result.owners == c] @ result.B[:, result.owners == c].T for c in range(result.k)])


@pytest.mark.parametrize("layout", ["bitset", "sparse"])
@pytest.mark.parametrize(("weight", "updates"), [(1, False), (1, True), (2.5, True)])
def test_sampling_and_prediction(layout, weight, updates):
    rng = np.random.default_rng(0)
    for m, density, k in [(1, 0.5, 2), (63, 0, 2), (64, 1, 3), (65, 0.02, 4), (129, 0.4, 3), (7, 0.5, 1), (7, 0.5, 12)]:
        dense, new = rng.random((2, 9, m, 12)) < density
        samples = np.array([rng.choice(12, k, replace=False) for _ in range(4)])
        X = BoolTensor.from_dense(dense).with_layout(layout)
        result = hypercube(X, k, samples=samples, weight=weight, updates=updates)
        with reference.weighted(weight):
            centroids, C = unrestricted.unrestricted_btc(dense, k, samples=samples, updates=updates)
            _, new_C = unrestricted.around(new, centroids)
        labels = C.argmax(axis=1)
        assert (result.labels == labels).all() and (centroids_of(result) == centroids).all()
        assert result.similarity == (dense == centroids[:, :, labels]).sum()

        labels, tested = new_C.argmax(axis=1), result.apply(new)
        assert (result.predict(new) == labels).all()
        assert tested.missed == (new & ~centroids[:, :, labels]).sum()
        assert tested.spurious == (~new & centroids[:, :, labels]).sum()


def test_batches_change_nothing(monkeypatch):
    X = planted((30, 20, 25), 4).X
    whole = hypercube(X, 4)
    monkeypatch.setattr(
        "btclust.methods.saboteur.hypercube.batches", lambda costs, _: [slice(0, 3), slice(3, len(costs))]
    )
    assert (hypercube(X, 4).labels == whole.labels).all()


@pytest.mark.parametrize("k", [1, 2, 3])
def test_alon_sudakov_is_exact_on_a_full_sample(k):
    dense = np.random.default_rng(k).random((5, 4, 6)) < 0.5
    splits = map(np.array, itertools.product(range(k), repeat=6))
    clusterings = ([dense[:, :, labels == c] for c in range(k)] for labels in splits)
    fewest = min(sum(np.minimum(S.sum(axis=2), (~S).sum(axis=2)).sum() for S in clusters) for clusters in clusterings)
    assert alon_sudakov(dense, k, 0.1).error == fewest
    assert (unrestricted.reconstruct(*unrestricted.alon_sudakov(dense, k, 0.1)) != dense).sum() == fewest


@pytest.mark.parametrize("seed", range(3))
def test_alon_sudakov_is_as_similar_as_the_plain_version(seed):
    dense = np.random.default_rng(seed).random((5, 4, 30)) < 0.5
    plain = unrestricted.reconstruct(*unrestricted.alon_sudakov(dense, 2, 0.6, random_state=seed))
    assert alon_sudakov(dense, 2, 0.6, random_state=seed).similarity == similarity(dense, plain)


def test_alon_sudakov_keeps_its_bound_where_one_centroid_would_not():
    rng = np.random.default_rng(0)
    half = rng.random((6, 6, 1)) < 0.5
    dense = half ^ (np.arange(40) % 2 == 0) ^ (rng.random((6, 6, 40)) < 0.03)
    mean = np.mean([alon_sudakov(dense, 2, 0.45, random_state=seed).similarity for seed in range(3)])
    assert hypercube(dense, 1, updates=True).similarity < (1 - 0.45) * dense.size <= mean


def test_new_rows_are_matched_by_name_and_other_shapes_refused():
    dense = np.eye(2)[:, None, :]
    result = hypercube(BoolTensor.from_dense(dense, names=[["a", "b"], ["c"], ["d", "e"]]), 2, samples=[[0, 1]])
    assert result.predict(BoolTensor.from_dense(dense, names=[["b", "a"], ["c"], ["d", "e"]])).tolist() == [1, 0]
    with pytest.raises(ValueError, match=r"\(2, 1\), got \(1, 2\)"):
        result.predict(np.ones((1, 2, 1)))


def test_errors_are_exact_on_lastfm(data_dir):
    table = pd.read_csv(data_dir / "lastfm" / "user_taggedartists.dat", sep="\t")
    X = BoolTensor.from_frame(table, ["userID", "artistID", "tagID"])
    result = hypercube(X, 15, updates=True)
    i, j, t = X.coords().T
    covered = (result.A[i] & result.B[j] & (result.owners == result.labels[t, None])).any(axis=1).sum()
    assert result.missed == X.nnz - covered
    assert result.error <= hypercube(X, 15).error
