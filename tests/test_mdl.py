"""The description length from counts, against the one from cells."""

import numpy as np
import pytest

from btclust import decompose, description_length, mixture, paper, saboteur
from btclust.paper.mdl import header_bits, vector_bits
from btclust.paper.preliminaries import plant

X, _ = plant((20, 30, 24), 3, noise=0.2)


@pytest.mark.parametrize("mode", range(3))
@pytest.mark.parametrize("weight", [1, 4])
def test_a_clustering_has_the_plain_length(mode, weight):
    result = saboteur(X, 3, mode=mode, weight=weight)
    plain = paper.description_length(np.moveaxis(X, mode, 2), result.A, result.B, result.C)
    assert description_length(result) == pytest.approx(plain, abs=1e-6)


def test_a_decomposition_sends_its_slices_as_sets():
    result = decompose(X | np.roll(X, 1, axis=2), 3)
    assert result.C.sum(axis=1).max() > 1
    model = paper.boolean_cp(result.A, result.B, result.C)
    wrong = model ^ (X | np.roll(X, 1, axis=2))
    sets = [*result.A.T, *result.B.T, *result.C.T, wrong[model], wrong[~model]]
    assert description_length(result) == pytest.approx(header_bits(X.shape) + sum(map(vector_bits, sets)), abs=1e-6)


def test_a_mixture_is_refused():
    with pytest.raises(TypeError, match=r"a Clustering or a Decomposition.* got a Mixture"):
        description_length(mixture(X, 3))
