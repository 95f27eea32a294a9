"""How good the search is, and that nothing but the seed decides its result."""

import tracemalloc
from itertools import combinations_with_replacement, product

import numba
import numpy as np
import pytest
import reference
from sklearn.metrics import adjusted_rand_score

from btclust import BoolTensor, cluster, flights, planted, saboteur
from btclust.core.counting import Prices
from btclust.core.sets import Blocks, Sets
from btclust.core.tensor import store_of
from btclust.methods.search.pool import Pool
from btclust.methods.search.swaps import Choice, followers_and_gains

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


def random_pool(rng, density, layout="sparse"):
    dense = rng.random((6, 6, 15)) < density
    pool = Pool(store_of(BoolTensor.from_dense(dense).with_layout(layout)), Prices.of(2.5))
    for _ in range(3):
        add_random_blocks(pool, rng)
    return dense, pool


def add_random_blocks(pool, rng):
    pool.add(Blocks(*(Sets.from_masks(rng.random((4, 6)) < rng.uniform(0.2, 0.7)) for _ in range(2))))


def plain_gains(dense, pool):
    blocks = pool.blocks.rows.masks(6)[:, :, None] & pool.blocks.columns.masks(6)[:, None]
    overlaps = (blocks[..., None] & dense).sum(axis=(1, 2))
    return pool.prices.reward * overlaps - pool.prices.charge * blocks.sum(axis=(1, 2))[:, None]


def best_offers(gains, chosen):
    return gains[chosen].max(axis=0, initial=-(10**9))


@pytest.mark.parametrize("density", [0.05, 0.5])
@pytest.mark.parametrize(("size", "k"), [(1, 1), (1, 2), (3, 3), (3, 4)])
def test_swaps_are_never_overstated(density, size, k):
    rng = np.random.default_rng(2)
    for _ in range(15):
        dense, pool = random_pool(rng, density)
        choice = Choice(pool, rng.choice(len(pool), size, replace=False), k)
        choice.value_swaps()
        add_random_blocks(pool, rng)  # these are valued apart from the rest
        choice.value_swaps()
        gains, followers = plain_gains(dense, pool), choice.followers(np.arange(len(pool)))
        assert choice.gain == best_offers(gains, choice.chosen).sum()
        rest = {c: best_offers(gains, np.delete(choice.chosen, c)) for c in range(size)}
        if size < k:
            rest[-1] = best_offers(gains, choice.chosen)
        for p in range(1, len(pool)):
            true = {c: np.maximum(others, gains[p]).sum() - choice.gain for c, others in rest.items()}
            assert choice.values[p] <= true[choice.leaving[p]]
            assert choice.values[p] == max(true.values()) or len(pool.overlaps[p]) < 15
            assert sorted(followers[p]) == np.flatnonzero(gains[p] > rest[choice.leaving[p]]).tolist()


@pytest.mark.parametrize("density", [0.05, 0.5])
@pytest.mark.parametrize("k", [1, 2, 5])
def test_followers_and_gains_of_many_choices(density, k):
    rng = np.random.default_rng(3)
    for _ in range(10):
        dense, pool = random_pool(rng, density)
        gains, choices = plain_gains(dense, pool), rng.integers(len(pool), size=(6, k))
        followers, totals = followers_and_gains(pool, choices)
        assert totals.tolist() == [best_offers(gains, chosen).sum() for chosen in choices]
        for job, (row, c) in enumerate(np.ndindex(choices.shape)):
            p, others = choices[row, c], np.delete(choices[row], c)
            expected = np.flatnonzero(gains[p] > best_offers(gains, others)).tolist() if p else []
            assert sorted(followers[job]) == expected


@pytest.mark.parametrize("layout", ["bitset", "sparse"])
def test_the_pool_stays_exact_as_it_grows_and_shrinks(layout):
    rng = np.random.default_rng(4)
    dense, pool = random_pool(rng, 0.5, layout)
    for _ in range(20):
        add_random_blocks(pool, rng)
        positions, slices = rng.integers(len(pool), size=5), rng.random((5, 15)) < 0.2
        columns = pool.blocks.columns.masks(6)[positions]
        for p, b, some in zip(pool.refit(positions, Sets.from_masks(slices)), columns, slices, strict=True):
            votes = np.where(dense[:, :, some], 2.5, -1).sum(axis=2)
            a = votes[:, b].sum(axis=1) > 0
            refitted = np.outer(pool.blocks.rows.masks(6)[p], pool.blocks.columns.masks(6)[p])
            assert (refitted == np.outer(a, votes[a].sum(axis=0) > 0)).all()
        pool.keep(np.union1d([0], rng.integers(len(pool), size=8)))
        gains = pool.prices.reward * pool.overlaps.dense(15) - pool.prices.charge * pool.sizes[:, None]
        assert (gains == plain_gains(dense, pool)).all()
        assert (pool.add(pool.blocks.take(slice(None))) == np.arange(len(pool))).all()


@pytest.mark.parametrize("axis", [0, 1])
def test_unused_lines_change_nothing_and_take_no_memory(axis):
    X = planted((30, 20, 40) if axis == 0 else (20, 30, 40), 4, density=0.1, layout="sparse").X
    coords, shape = X.coords(), list(X.shape)
    coords[:, axis] *= 3 * 10**6
    shape[axis] *= 3 * 10**6
    expected = cluster(X, 4)
    cluster(BoolTensor.from_coords(coords, shape), 4)  # so that no kernel is loaded while we count
    tracemalloc.start()
    result = cluster(BoolTensor.from_coords(coords, shape), 4)
    scanned = cluster(BoolTensor.from_coords(coords, shape))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert result.error == expected.error and (result.labels == expected.labels).all()
    assert scanned.k == 4 and peak < shape[axis] / 10


def test_flights():
    X = BoolTensor.from_frame(flights(), ["dest", "month", "tailnum"])
    result = cluster(X, 10)
    assert result.error == reference.recount(X, result) <= min(144_854, saboteur(X, 10, updates=True).error)
