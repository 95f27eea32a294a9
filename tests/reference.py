"""The weighted error for `btclust.paper`, which is the tests' reference, and recounts from the data."""

import dataclasses
from contextlib import ExitStack, contextmanager
from fractions import Fraction
from unittest.mock import patch

import numpy as np

from btclust.paper import sampling, unrestricted, updates


def prices(weight):
    """What a missed and a spurious one cost, as integers."""
    return Fraction(str(weight)).as_integer_ratio()


def cost(data, model, weight, axis=(0, 1)):
    """The weighted error along these axes, scaled to an integer."""
    missed, spurious = prices(weight)
    return missed * (data & ~model).sum(axis=axis) + spurious * (model & ~data).sum(axis=axis)


@contextmanager
def weighted(weight):
    """Within this, `btclust.paper` minimises the weighted error.

    Its algorithms judge cells through three definitions only, so it is enough to put a weight into those.
    """

    def majority(X, axis):
        missed, spurious = prices(weight)
        return missed * X.sum(axis=axis) > spurious * (~X).sum(axis=axis)

    definitions = {
        "similarity": lambda X, Y: -cost(X, Y, weight, axis=None),
        "similarities": lambda rows, y: -cost(rows, y, weight, axis=1),
        "majority": majority,
    }
    with ExitStack() as stack:
        for module in (sampling, unrestricted, updates):
            used = {name: new for name, new in definitions.items() if hasattr(module, name)}
            stack.enter_context(patch.multiple(module, **used))
        yield


def rank1(M, weight=1):
    with weighted(weight):
        return sampling.rank1_approx(M)


def recount(X, result):
    """A rank-1 result's error, from the coordinates of the ones."""
    i, j, t = X.coords().T
    covered = int((result.A[i, result.labels[t]] & result.B[j, result.labels[t]]).sum())
    claimed = int((result.A.sum(axis=0) * result.B.sum(axis=0))[result.labels].sum())
    return X.nnz + claimed - 2 * covered


def packed(dense):
    """The (l, n, words) bitmap of a dense tensor."""
    padded = np.pad(dense.transpose(2, 0, 1), [(0, 0), (0, 0), (0, -dense.shape[1] % 64)])
    return np.ascontiguousarray(np.packbits(padded, axis=2, bitorder="little")).view(np.uint64)


def same_fields(first, second):
    """Whether two results have equal fields but for their names, with NaN equal to NaN."""
    names = [field.name for field in dataclasses.fields(first) if field.name != "names"] + ["_diagnostics"]
    try:
        np.testing.assert_equal(*([getattr(result, name, None) for name in names] for result in (first, second)))
    except AssertionError:
        return False
    return True
