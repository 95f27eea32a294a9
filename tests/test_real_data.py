"""The search on real data: the errors that it must reach, and the methods that it must beat."""

import pytest
import reference

from btclust import cluster, saboteur
from btclust.datasets.real import load

CEILINGS = {
    "lastfm": {8: 184_820, 15: 183_780, 20: 183_150, 30: 182_150},
    "movielens": {5: 46_400, 15: 44_620, 20: 44_100, 30: 43_160},
}
BEST_KNOWN = {
    "enron": {5: 10_193, 10: 10_015},
    "umls": {5: 4_635, 10: 3_663},
    "nations": {5: 1_376, 10: 1_190},
    "fao-trade": {5: 13_667, 10: 13_254},
    "delicious": {15: 269_756},
    "facebook": {15: 87_571},
}


@pytest.mark.parametrize("name", CEILINGS | BEST_KNOWN)
def test_errors(data_dir, name):
    try:
        X = load(name, data_dir)
    except FileNotFoundError as missing:
        pytest.skip(str(missing))
    ceilings = CEILINGS.get(name) or {k: X.nnz - 0.99 * (X.nnz - error) for k, error in BEST_KNOWN[name].items()}
    for k, ceiling in ceilings.items():
        result = cluster(X, k)
        assert result.error == reference.recount(X, result)
        assert result.error <= min(ceiling, saboteur(X, k, updates=True).error)
