import numpy as np
import pytest

from btclust.paper.kleinberg import KLEINBERG_RATIO, circulant, row_ratios
from btclust.paper.preliminaries import similarity


@pytest.mark.parametrize("seed", range(10))
def test_row_ratios_compare_with_the_best_of_all_vectors(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 7, size=2)
    M = rng.random((n, m)) < rng.random()
    vectors = np.arange(2**m)[:, None] >> np.arange(m) & 1
    best = max(similarity(M, np.tile(y, (n, 1))) for y in vectors)
    assert np.allclose(row_ratios(M), [similarity(M, np.tile(row, (n, 1))) / best for row in M])


def test_every_circulant_has_the_ratio_of_the_formula():
    for n in range(1, 40):
        for w in range(n + 1):
            ratios = row_ratios(circulant(n, w))
            assert np.allclose(ratios, (w**2 + (n - w) ** 2) / (n * max(w, n - w)))
            assert ratios.min() >= KLEINBERG_RATIO
