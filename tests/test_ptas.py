"""The rank-1 methods against brute force, and against `btclust.paper`."""

import numpy as np
import pytest
import scipy.sparse

from btclust import paper, rank1_approx, rank1_ptas
from btclust.paper.kleinberg import KLEINBERG_RATIO, circulant
from btclust.paper.preliminaries import outer, similarity


def score(M, block):
    return similarity(M, outer(*block))


def best_score(M):
    row_sets = np.arange(2 ** len(M))[:, None] >> np.arange(len(M)) & 1
    return (~M).sum() + np.maximum(row_sets @ np.where(M, 1.0, -1.0), 0).sum(axis=1).max()


def half_full(n, m, noise, rng):
    """A noisy block over half of the cells, so that neither all zeros nor all ones comes close."""
    return outer(rng.permutation(n) < 0.7 * n, rng.permutation(m) < 0.7 * m) ^ (rng.random((n, m)) < noise)


@pytest.mark.parametrize("m", [1, 3, 63, 64, 65, 130])
def test_a_full_sample_gives_the_best_block(m):
    rng = np.random.default_rng(m)
    for n in (1, 4, 12):
        for density in (0, 0.03, 0.5, 1):
            M = rng.random((n, m)) < density
            assert score(M, rank1_ptas(M, 1e-300)) == score(M.T, rank1_ptas(M.T, 0.1)) == best_score(M)
            assert score(M, rank1_ptas(scipy.sparse.csr_array(M), 0.1)) == best_score(M)


def test_algorithm_3_keeps_its_bound_on_every_case():
    rng = np.random.default_rng(0)
    for noise in (0, 0.05, 0.1, 0.2):
        for _ in range(20):
            M = half_full(10, rng.integers(10, 90), noise, rng)
            bound = KLEINBERG_RATIO * best_score(M)
            assert max(M.sum(), (~M).sum()) < bound <= min(score(M, rank1_approx(M)), score(M.T, rank1_approx(M.T)))
    for n in range(1, 13):
        for M in (circulant(n, w) for w in range(n + 1)):
            assert score(M, rank1_approx(M)) >= KLEINBERG_RATIO * best_score(M)


@pytest.mark.parametrize("eps", [0.4, 0.35, 0.3])
def test_ptas_keeps_its_bound_on_average(eps):
    rng = np.random.default_rng(1)
    for noise in (0.02, 0.1):
        M = half_full(14, 70, noise, rng)
        mean = np.mean([score(M, rank1_ptas(M, eps, random_state=seed)) for seed in range(10)])
        assert max(M.sum(), (~M).sum()) < (1 - eps) * best_score(M) <= mean


@pytest.mark.parametrize("shape", [(40, 70), (70, 40), (5, 5), (1, 4), (4, 1)])
def test_the_plain_versions_give_the_same_blocks(shape):
    rng = np.random.default_rng(shape)
    for seed, density in enumerate([0, 0.1, 0.5, 0.5, 0.7, 1]):
        M = rng.random(shape) < density
        np.testing.assert_equal(rank1_ptas(M, 0.4, random_state=seed), paper.rank1_ptas(M, 0.4, random_state=seed))
        np.testing.assert_equal(rank1_approx(M), paper.rank1_approx(M))


def test_batches_change_nothing(monkeypatch):
    M = half_full(9, 12, 0.3, np.random.default_rng(2))
    monkeypatch.setattr("btclust.methods.saboteur.ptas.BATCH_COUNTS", 200)
    np.testing.assert_equal(rank1_ptas(M, 0.4), paper.rank1_ptas(M, 0.4))


@pytest.mark.parametrize("ptas", [rank1_ptas, paper.rank1_ptas])
@pytest.mark.parametrize("eps", [0, 1, -0.5, np.nan, "0.5", None, True])
def test_a_bad_eps_is_named(ptas, eps):
    with pytest.raises(ValueError, match=f"eps must be .* got {eps!r}"):
        ptas(np.eye(3), eps)


def test_the_limit_comes_with_advice():
    with pytest.raises(ValueError, match=r"2\^100 subsets.* 2\^17: use an eps of at least 0.25, or use rank1_approx"):
        rank1_ptas(np.eye(1000), 0.1)
    with pytest.raises(ValueError, match=r"2\^100 subsets.* use a larger eps, or rank1_approx"):
        paper.rank1_ptas(np.eye(1000), 0.1)
