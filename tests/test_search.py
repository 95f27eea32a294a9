"""How good the search is, and that nothing but the seed decides its result."""

from itertools import combinations_with_replacement, product

import numba
import numpy as np
import pytest
import reference
from sklearn.metrics import adjusted_rand_score

from btclust import BoolTensor, cluster, flights, planted, saboteur
from btclust.core.counting import Blocks, Prices, Sets
from btclust.core.tensor import store_of
from btclust.methods.pool import Pool

SETTINGS = [
    *({"additive": noise} for noise in (0, 0.3, 0.4, 0.5)),
    *({"destructive": noise} for noise in (0, 0.3, 0.4, 0.5)),
    *({"additive": noise, "destructive": noise} for noise in (0.4, 0.5)),
    *({"k": k} for k in (3, 9, 15)),
    *({"density": density} for density in (0.15, 0.3)),
    {"shape": (800, 800, 500), "k": 20},
]


@pytest.mark.parametrize("setting", SETTINGS, ids=str)
def test_the_papers_synthetic_settings(setting):
    truth = planted(**setting)
    result = cluster(truth.X, truth.A.shape[1])
    assert result.error <= truth.error
    if max(setting.get("additive", 0), setting.get("destructive", 0)) <= 0.4:
        assert adjusted_rand_score(truth.labels, result.labels) == 1


@pytest.mark.parametrize(
    ("shape", "k", "weight"), [((3, 4, 7), 1, 1), ((4, 4, 8), 2, 1), ((3, 3, 9), 3, 1), ((3, 4, 8), 2, 3)]
)
def test_how_often_the_optimum_is_found(shape, k, weight, record_property):
    rng, (n, m, _), hits = np.random.default_rng(0), shape, 0
    blocks = np.unique([np.outer(a, b) for a in product([0, 1], repeat=n) for b in product([0, 1], repeat=m)], axis=0)
    choices = np.array(list(combinations_with_replacement(range(len(blocks)), k)))
    for _ in range(50):
        dense = rng.random(shape) < rng.uniform(0.15, 0.75)
        costs = np.array([reference.cost(dense, block[:, :, None] > 0, weight) for block in blocks])
        optimum, found = costs[choices].min(axis=1).sum(axis=1).min(), cluster(dense, k, weight=weight).cost
        assert optimum <= found <= weight * dense.sum()
        hits += int(found == optimum)
    record_property("optimal in 50 tries", hits)
    print(f"optimal in {hits} of 50 tries")
    assert hits >= 45


@pytest.mark.parametrize("weight", [1, 2.5, 0.5])
def test_exact_counts_and_one_result(weight):
    rng = np.random.default_rng(1)
    for shape, k in [((1, 1, 1), 1), ((9, 65, 30), 4), ((70, 6, 12), 12), ((20, 20, 200), 7), ((8, 8, 8), 1)]:
        dense = rng.random(shape) < rng.random((shape[0], 1, 1)) * rng.random((1, shape[1], 1)) * rng.random(shape[2])
        first, coords = cluster(dense, k, weight=weight), np.argwhere(dense)
        centroids = first.A[:, None] & first.B
        costs = np.array([reference.cost(dense, centroids[:, :, [c]], weight) for c in range(k)])
        gains = np.bincount(first.labels, reference.cost(dense, np.False_, weight) - costs.min(axis=0), k)
        assert (first.labels == costs.argmin(axis=0)).all() and (np.diff(gains) <= 0).all() and gains.sum() >= 0
        assert first.error == (centroids[:, :, first.labels] != dense).sum()
        for layout, threads in product(("bitset", "sparse"), (1, 2)):
            numba.set_num_threads(threads)
            again = cluster(
                BoolTensor.from_coords(rng.permutation(coords), shape).with_layout(layout), k, weight=weight
            )
            assert (again.A == first.A).all() and (again.B == first.B).all() and (again.labels == first.labels).all()


@pytest.mark.parametrize("fill", [False, True])
@pytest.mark.parametrize("k", [1, 2, 4])
def test_constant_tensors(fill, k):
    assert cluster(np.full((3, 5, 4), fill), k).error == 0


@pytest.mark.parametrize("density", [0.05, 0.5])
def test_trades_are_never_overstated(density):
    rng = np.random.default_rng(2)
    for _ in range(30):
        pool = Pool(store_of(BoolTensor.from_dense(rng.random((6, 6, 15)) < density)), Prices.of(2))
        for _ in range(3):
            pool.add(Blocks(*(Sets.from_masks(rng.random((4, 6)) < 0.4) for _ in range(2))))
        gains = 3 * pool.store.overlaps(pool.blocks).dense(15) - pool.sizes[:, None]
        choice = rng.choice(len(pool), 3, replace=False)
        standings = pool.standings(choice)
        values, evicted = pool.swaps(choice, standings, 3)
        followers = pool.followers(choice, standings, np.arange(len(pool)), evicted)
        for p in np.setdiff1d(np.arange(1, len(pool)), choice):
            rest = [gains[np.delete(choice, c)].max(axis=0) for c in range(3)]
            true = [np.maximum(others, gains[p]).sum() - gains[choice].max(axis=0).sum() for others in rest]
            assert values[p] <= true[evicted[p]]
            assert values[p] == max(true) or len(pool.overlaps[p]) < 15
            assert set(followers[p]) == set(np.flatnonzero(gains[p] > rest[evicted[p]]))


def test_flights():
    X = BoolTensor.from_frame(flights(), ["dest", "month", "tailnum"])
    result = cluster(X, 10)
    assert result.error == reference.recount(X, result) <= min(144_854, saboteur(X, 10, updates=True).error)
