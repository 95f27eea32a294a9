"""`btclust.paper` on its own: its definitions, its errors, and its independence of the fast code."""

import pkgutil

import numpy as np
import pytest
import scipy.sparse

from btclust import paper
from btclust.paper import boolean_cp, boolean_tucker, fold, khatri_rao, similarity, unfold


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


CUBE, EYE = np.ones((2, 2, 2)), np.eye(2)


@pytest.mark.parametrize(
    ("name", "arguments", "named"),
    [
        ("unfold", (CUBE, 3), "from 0 to 2, got 3"),
        ("unfold", (EYE, 0), r"3-way array, got shape \(2, 2\)"),
        ("fold", (np.ones((6, 4)), 2, (2, 3, 4)), r"\(6, 4\) and \(4, 6\)"),
        ("fold", (EYE, 0, (2, 2)), "three whole numbers"),
        ("khatri_rao", ([1, 0], EYE), "B must be a 2-way array"),
        ("boolean_product", (EYE, np.eye(3)), "2 and 3"),
        ("boolean_cp", (EYE, EYE, np.eye(3)), "2 and 2 and 3"),
        ("boolean_tucker", (CUBE, EYE, EYE, np.eye(3)), r"\(2, 2, 2\) and \(2, 2, 3\)"),
        ("similarity", ([1, np.nan], [1, 1]), "only zeros and ones, got nan"),
        ("similarity", (["0"], ["1"]), "must hold numbers"),
        ("rank1_approx", (scipy.sparse.csr_array(EYE),), "dense array, got a csr_array"),
        ("rank1_approx", (np.ones((0, 3)),), "at least one cell"),
        ("rank1_ptas", (np.ma.masked_equal(EYE, 0), 0.5), "masked entries"),
        ("saboteur", (EYE, 1), "3-way array"),
        ("saboteur", (2 * CUBE, 1), "got 2.0.* pass X > 0"),
        ("description_length", (CUBE, EYE, np.ones((3, 2)), EYE), r"\(2, 2, 2\) and \(2, 3, 2\)"),
        ("description_length", (CUBE, EYE, EYE, np.tri(2)), "row 1 has 2"),
    ],
)
def test_bad_input_is_named(name, arguments, named):
    with pytest.raises(ValueError, match=named):
        getattr(paper, name)(*arguments)


def test_a_block_shares_no_memory_with_its_matrix():
    M = np.ones((2, 3), dtype=bool)
    assert not any(np.shares_memory(side, M) for side in (*paper.rank1_approx(M), *paper.rank1_approx(M.T)))


def test_no_module_hides_a_function():
    assert not {module.name for module in pkgutil.iter_modules(paper.__path__)} & set(paper.__all__)


def test_it_needs_only_numpy(run_python):
    code = """
import sys, numpy
before = set(sys.modules)
from btclust import paper

paper.saboteur(numpy.ones((2, 3, 4)), 2, updates=True)
loaded = {name.split(".")[0] for name in set(sys.modules) - before if hasattr(sys.modules[name], "__file__")}
print(*loaded - sys.stdlib_module_names - {"numpy"})
"""
    assert run_python(code) == "btclust\n"
