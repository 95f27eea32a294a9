"""SaBoTeur on both layouts and any number of threads, against `btclust.paper` and the C baseline."""

import shutil
import sys

import numba
import numpy as np
import pytest
import reference
from baseline import c_saboteur

from btclust import BoolTensor, paper, planted, rank1_approx, saboteur


def every_way(dense, *arguments, **options):
    for layout in ("bitset", "sparse"):
        for threads in (1, 2):
            numba.set_num_threads(threads)
            yield saboteur(BoolTensor.from_dense(dense).with_layout(layout), *arguments, **options)


def assert_same_factors(result, factors):
    for fast, plain in zip((result.A, result.B, result.C), factors, strict=True):
        np.testing.assert_array_equal(fast, plain, strict=True)


def awkward_tensors(m, rng):
    n = min(m, 9)
    mixed = rng.random((n, m, 8)) < np.array([0, 0.05, 0.3, 0.5, 0.5, 0.8, 1, 0])
    mixed[:, :, 4] = mixed[:, :, 3]
    blocks = planted((n, m, 8), 3, density=0.2, additive=0).X.to_dense()
    return [mixed, blocks, np.zeros_like(mixed), np.ones_like(mixed)]


@pytest.mark.parametrize("m", [1, 2, 63, 64, 65, 127, 128, 129, 511, 512, 513])
@pytest.mark.parametrize("oracle", ["paper", "C"])
def test_same_error_and_labels(m, oracle):
    if oracle == "C" and not (sys.platform == "linux" and shutil.which("cc")):
        pytest.skip("the baseline needs a C compiler with OpenMP")
    rng = np.random.default_rng(m)
    for dense in awkward_tensors(m, rng):
        for k in (1, 3, 8):
            samples = np.array([rng.choice(8, k, replace=False) for _ in range(3)])
            if oracle == "C":
                error, labels = c_saboteur()(reference.packed(dense), samples)
            else:
                A, B, C = paper.saboteur(dense, k, samples=samples)
                error, labels = (paper.boolean_cp(A, B, C) != dense).sum(), C.argmax(axis=1)
            for result in every_way(dense, k, samples=samples):
                assert result.error == error and (result.labels == labels).all()


@pytest.mark.parametrize("mode", range(3))
@pytest.mark.parametrize("updates", [False, True])
@pytest.mark.parametrize("weight", [1, 0.4, 2.5, 10])
def test_modes_updates_and_weights(mode, updates, weight):
    for seed in range(3):
        dense = planted((14, 70, 11), 3, density=0.2, additive=0.5, destructive=0.3, random_state=seed).X.to_dense()
        moved, samples = np.moveaxis(dense, mode, 2), np.random.default_rng(seed).integers(11, size=(2, 3))
        with reference.weighted(weight):
            factors = paper.saboteur(moved, 3, samples=samples, updates=updates)
        labels, model = factors[2].argmax(axis=1), paper.boolean_cp(*factors)
        for result in every_way(dense, 3, samples=samples, mode=mode, updates=updates, weight=weight):
            assert_same_factors(result, factors)
            assert (result.missed, result.spurious) == ((moved & ~model).sum(), (model & ~moved).sum())
            assert result.cost == pytest.approx(weight * result.missed + result.spurious)
            assert result.similarity == (moved == model).sum()
            assert (result.predict(dense) == labels).all()


@pytest.mark.parametrize("shape", [(3, 4, 9), (4, 3, 9), (4, 4, 9), (1, 1, 5), (70, 2, 6), (1, 5, 5), (5, 1, 5)])
@pytest.mark.parametrize("updates", [False, True])
def test_one_seed_gives_the_papers_factors_ties_included(shape, updates):
    rng = np.random.default_rng(shape)
    for seed, density in enumerate([0, 0.1, 0.3, 0.5, 0.5, 0.7, 1]):
        dense, k = rng.random(shape) < density, 1 + seed % 5
        factors = paper.saboteur(dense, k, 4, updates=updates, random_state=seed)
        for result in every_way(dense, k, 4, updates=updates, random_state=seed):
            assert_same_factors(result, factors)


def test_the_seed_decides_the_draws():
    X = planted((20, 20, 40), 8, density=0.2).X
    first, again, other = (saboteur(X, 4, 2, random_state=seed) for seed in (1, 1, 2))
    assert (first.A == again.A).all() and (first.A != other.A).any()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"k": 0}, "got 0"),
        ({"k": 6}, "got 6"),
        ({"k": 2.5}, "got 2.5"),
        ({"k": True}, "got True"),
        ({"r": 0}, "got 0"),
        ({"weight": 0}, "got 0"),
        ({"weight": -1}, "got -1"),
        ({"weight": float("nan")}, "got nan"),
        ({"weight": float("inf")}, "got inf"),
        ({"mode": 3}, "got 3"),
        ({"mode": "tag"}, "got 'tag'"),
        ({"samples": [[0, 5]]}, "slice 5 is out of bounds"),
        ({"samples": [[0, -1]]}, "slice -1 is out of bounds"),
        ({"samples": [[0, 1, 2]]}, r"got \(1, 3\)"),
        ({"samples": [[0, 0.5]]}, "got 0.5"),
        ({"random_state": -1}, "got -1"),
    ],
)
def test_bad_arguments_are_named(options, named):
    for method in [saboteur] if options.keys() & {"weight", "mode"} else [saboteur, paper.saboteur]:
        with pytest.raises(ValueError, match=named):
            method(np.ones((3, 4, 5)), **{"k": 2} | options)


def test_rank1_takes_matrices_only():
    with pytest.raises(ValueError, match=r"\(2, 2, 2\)"):
        rank1_approx(np.ones((2, 2, 2)))
