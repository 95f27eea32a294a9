"""Centroids of several blocks: exact counts, recovery of planted ones, and a cost that never rises with the rank."""

import json
import tracemalloc
from itertools import pairwise, product
from math import comb, isclose, log2

import numba
import numpy as np
import pytest
import reference
from sklearn.metrics import adjusted_rand_score

from btclust import BoolTensor, cluster, description_length, load, save, select
from btclust.datasets import real as datasets
from btclust.methods.ranks.ranks import raise_rank
from btclust.methods.selection.description_length import number_bits
from btclust.paper.preliminaries import boolean_tucker
from btclust.views.tables import as_json


def overlapping(overlap, shape, k, seed):
    """A tensor of k rank-3 centroids with 10% noise, its labels, and the planted model's error."""
    rng, (_, _, l) = np.random.default_rng(seed), shape
    factors = [rng.random((side, k, 3)) < 0.3 for side in shape[:2]]
    for F in factors:
        if overlap == "common core":  # within a centroid
            F |= rng.random((len(F), k, 1)) < 0.2
        elif overlap == "shared block":  # the largest block is the same in all centroids
            F[:, :, 0] = rng.random((len(F), 1)) < 0.5
        elif overlap == "staircase":  # each block is the last one, shifted a little
            places = rng.random((len(F), k, 1)) - np.arange(3) * rng.uniform(0.06, 0.2, (k, 1))
            F[:] = (places > 0) & (places < 0.35)
    labels = rng.permutation(np.arange(l) % k)
    clean = (factors[0][:, None] & factors[1]).any(axis=3)[:, :, labels]
    added = 0.1 if seed % 2 else 0.1 * clean.mean() / (1 - clean.mean())  # a tenth of the zeros, or of the ones
    flips = rng.random(shape) < np.where(clean, 0.1, added)
    return clean ^ flips, labels, flips.sum()


def centroids_of(result):
    return boolean_tucker(result.core, result.A, result.B, np.eye(result.k, dtype=bool))


@pytest.mark.parametrize("overlap", ["chance", "common core", "shared block", "staircase"])
def test_planted_overlapping_centroids_are_recovered(overlap):
    for (shape, k), seed in product([((60, 50, 40), 4), ((40, 130, 48), 6)], range(2)):
        dense, labels, error = overlapping(overlap, shape, k, seed)
        result = cluster(dense, k, rank=3)
        assert result.error <= error and adjusted_rand_score(labels, result.labels) == 1


def test_the_description_finds_k_and_the_rank():
    dense, _, error = overlapping("shared block", (50, 40, 40), 4, 0)
    found = select(dense, rank=3)
    assert found.best.k == 4 and found.best.error <= error
    assert min(point.bits for point in found.curve) == description_length(found.best)
    assert description_length(found.best) < description_length(cluster(dense, 4, rank=2))


@pytest.mark.parametrize("weight", [1, 2.5, 0.5])
def test_counts_are_exact_and_the_cost_never_rises(weight):
    rng = np.random.default_rng(0)
    for shape, k in [((1, 1, 1), 1), ((9, 65, 14), 3), ((30, 6, 5), 5), ((12, 12, 3), 1)]:
        dense, new = rng.random((2, *shape)) < np.sqrt(rng.random((shape[0], 1, 1)) * rng.random((shape[1], 1)))
        results = [cluster(dense, k, weight=weight, rank=rank) for rank in (1, 2, 4)]
        assert all(higher.cost <= lower.cost for lower, higher in pairwise(results))
        result = results[-1]
        model, centroids = boolean_tucker(result.core, result.A, result.B, result.C), centroids_of(result)
        assert (result.missed, result.spurious) == ((dense & ~model).sum(), (model & ~dense).sum())
        assert set(np.bincount(result.owners, minlength=k)) <= {1, 2, 3, 4}
        for data, labels in [(new, result.predict(new)), (dense, result.labels)]:
            costs = np.array([reference.cost(data, centroids[:, :, [c]], weight) for c in range(k)])
            assert (labels == costs.argmin(axis=0)).all()
        gains = np.bincount(result.labels, reference.cost(dense, np.False_, weight) - costs.min(axis=0), k)
        assert (np.diff(gains) <= 0).all()


def test_one_seed_gives_one_result():
    rng = np.random.default_rng(1)
    dense = rng.random((14, 70, 20)) < rng.random((14, 1, 1)) * rng.random((70, 1))
    first, threads = cluster(dense, 4, rank=3), numba.get_num_threads()
    shuffled = BoolTensor.from_coords(rng.permutation(np.argwhere(dense)), dense.shape)
    others = [cluster(np.moveaxis(dense, 2, 0), 4, rank=3, mode=0)]
    for layout, count in product(["bitset", "sparse"], [1, threads]):
        numba.set_num_threads(count)
        others.append(cluster(shuffled.with_layout(layout), 4, rank=3))
    for other, name in product(others, ["A", "B", "owners", "labels"]):
        assert np.array_equal(getattr(other, name), getattr(first, name))


def test_growth_passes_through_the_lower_ranks():
    X = BoolTensor.from_dense(np.random.default_rng(2).random((15, 15, 9)) < 0.4)
    grown = [result.error for result in raise_rank(X, cluster(X, 3), 4, np.random.default_rng(0))]
    assert grown == [cluster(X, 3, rank=rank).error for rank in (1, 2, 3, 4)] and len(set(grown)) == 4


def test_a_rank_beyond_need_ends_at_the_data():
    dense = np.random.default_rng(3).random((5, 6, 2)) < 0.5
    assert cluster(dense, 2, rank=10**9).error == 0
    for value in (False, True):
        result = cluster(np.full((3, 4, 5), value), 2, rank=3)
        assert result.error == 0 and result.owners.tolist() == [0, 1]


def test_a_result_of_several_blocks_is_described_saved_and_summarised(tmp_path):
    dense = np.zeros((6, 5, 4), bool)
    dense[:4, :3] = dense[2:, 2:] = True
    result = cluster(dense, 1, rank=2)
    header = number_bits(6) + number_bits(5) + number_bits(4) + log2(4)
    blocks = 2 * log2(6 * comb(6, 4) * 5 * comb(5, 3)) + number_bits(1)
    assert result.error == 0 and isclose(description_length(result), header + blocks + log2(120 - 88) + log2(88))
    save(result, tmp_path / "model.npz")
    assert (centroids_of(load(tmp_path / "model.npz")) == dense[:, :, :1]).all()
    assert len(json.loads(as_json(result))["clusters"][0]["blocks"]) == 2


def test_sparse_data_stays_sparse():
    small, _, _ = overlapping("chance", (20, 20, 12), 2, 0)
    expected = cluster(BoolTensor.from_dense(small).with_layout("sparse"), 2, rank=3).error
    X = BoolTensor.from_coords(np.argwhere(small) * [10_000, 10_000, 1], (200_000, 200_000, 12))
    tracemalloc.start()
    error, peak = cluster(X, 2, rank=3).error, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert error == expected and peak < 200e6  # one slice as a bitmap takes 5 GB


@pytest.mark.parametrize("rank", [0, -1, 1.5, True, "auto", None])
def test_a_bad_rank_is_named(rank):
    with pytest.raises(ValueError, match=f"rank.*{rank}"):
        cluster(np.ones((2, 2, 2)), 1, rank=rank)


def test_saboteur_refuses_a_higher_rank():
    with pytest.raises(ValueError, match="rank 2 needs the method 'search'"):
        select(np.ones((2, 2, 2)), method="saboteur", rank=2)


@pytest.mark.parametrize("name", datasets.DATASETS)
def test_the_error_falls_with_the_rank_on_real_data(name, data_dir):
    X = datasets.load(name, data_dir)
    errors = [cluster(X, 5, rank=rank).error for rank in (1, 2, 3)]
    assert errors[0] >= errors[1] >= errors[2] and errors[2] < errors[0]
