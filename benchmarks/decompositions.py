"""`decompose` beside `cluster`, which it starts from, and beside our re-implementation of BCP_ALS."""

from measure import Rows, in_child, megabytes, row, side_by_side

from btclust import cluster, decompose, planted
from btclust.datasets.real import load
from btclust.experiments.baselines.bcp_als import bcp_als
from btclust.experiments.baselines.scoring import rounded_error


def _memory(method: str) -> float:
    """What a fit to Last.FM adds to the memory of a fresh process, once the kernels are loaded."""
    fit = {"decompose": decompose, "cluster": cluster}[method]
    fit(planted((30, 20, 12), 3, layout="sparse").X, 3)
    X = load("lastfm")
    return megabytes(lambda: fit(X, 15))


def against_cluster() -> Rows:
    X = load("lastfm")
    times = side_by_side(lambda: decompose(X, 15), lambda: cluster(X, 15))
    yield row("decompose, Last.FM, k = 15", "cluster", *times)
    memory = in_child(_memory, "decompose"), in_child(_memory, "cluster")
    yield row("memory of decompose, Last.FM, k = 15", "cluster", *memory, unit="MB")


def against_bcp_als() -> Rows:
    X = load("umls")
    times = side_by_side(lambda: decompose(X, 10), lambda: bcp_als(X, 10))
    yield row("decompose, UMLS, k = 10", "BCP_ALS, re-implemented", *times)
    errors = decompose(X, 10).error, rounded_error(X, bcp_als(X, 10))
    yield row("errors of decompose, UMLS, k = 10", "BCP_ALS, re-implemented", *errors, unit="cells")
