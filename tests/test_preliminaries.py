import numpy as np
import pytest

from btclust.paper.preliminaries import boolean_cp, boolean_tucker, fold, khatri_rao, similarity, unfold


def test_unfolding_puts_each_cell_where_the_definition_says():
    n, m, l = shape = 4, 3, 2
    X = np.arange(n * m * l).reshape(shape)
    for i, j, t in np.ndindex(shape):
        assert X[i, j, t] == unfold(X, 0)[i, j + m * t] == unfold(X, 1)[j, i + n * t] == unfold(X, 2)[t, i + n * j]
    assert all(np.array_equal(fold(unfold(X, mode), mode, shape), X) for mode in range(3))


@pytest.mark.parametrize("seed", range(5))
def test_models_are_the_ordinary_ones_with_sums_cut_at_one(seed):
    rng = np.random.default_rng(seed)
    A, B, C = (rng.integers(2, size=(side, 3)) for side in (7, 5, 6))
    G = rng.random((3, 3, 3)) < 0.15
    assert np.array_equal(boolean_cp(A, B, C), np.einsum("ir,jr,tr->ijt", A, B, C) > 0)
    assert np.array_equal(boolean_tucker(G, A, B, C), np.einsum("pqr,ip,jq,tr->ijt", G, A, B, C) > 0)
    assert np.array_equal(khatri_rao(A, B).T, [np.kron(a, b) for a, b in zip(A.T, B.T, strict=True)])


def test_shapes_that_would_broadcast_are_refused():
    with pytest.raises(ValueError, match=r"\(2, 3\) and \(3,\)"):
        similarity(np.ones((2, 3)), np.ones(3))
    with pytest.raises(ValueError, match="3 and 1"):
        khatri_rao(np.ones((2, 3)), np.ones((2, 1)))
