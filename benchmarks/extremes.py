"""Extreme shapes: a side that is nearly all unused, and a million slices."""

import warnings
from collections.abc import Callable
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
from heavy_tailed import heavy_tailed
from measure import Rows, row, seconds, side_by_side

from btclust import BoolTensor, Clustering, cluster, planted
from btclust.views.folder import write_folder

Shape = tuple[int, int, int]
SPREAD = 100_000  # takes 100 lines to 10 million


def fit(coords: np.ndarray, shape: Shape, k: int | str) -> None:
    """From the coordinates, so that no run finds the indexes of an earlier one."""
    cluster(BoolTensor.from_coords(coords, shape), k)


def write(X: BoolTensor, result: Clustering) -> None:
    with TemporaryDirectory() as folder:
        write_folder(result, X, folder)


def unused_lines() -> Rows:
    """The same 17,000 ones in 100 rows, and spread over 10 million; and likewise for columns."""
    X = planted((100, 100, 40), k=5).X
    for axis, lines in enumerate(["rows", "columns"]):
        stretch = np.where(np.arange(3) == axis, SPREAD, 1)
        cases = [(X.coords() * stretch, tuple(X.shape * stretch)), (X.coords(), X.shape)]
        sizes = f"10 million {lines}, nearly all unused", f"100 {lines}"
        for k in (5, "auto"):
            times = side_by_side(*(partial(fit, *case, k) for case in cases), rounds=2)
            yield row(f"cluster at k = {k}, {sizes[0]}", sizes[1], *times)
        tensors = [BoolTensor.from_coords(*case) for case in cases]
        times = side_by_side(*(partial(write, tensor, cluster(tensor, 5)) for tensor in tensors), rounds=2)
        yield row(f"write_folder, {sizes[0]}", sizes[1], *times)


def small_slices(slices: int, clusters: int) -> BoolTensor:
    """Slices of 200 x 100 with two stray ones each, and 80% of one of so many 3 x 3 blocks, if there are any."""
    rng = np.random.default_rng(0)
    shape = 200, 100, slices
    rows = rng.integers(200, size=(clusters, 3, 1))
    columns = rng.integers(100, size=(clusters, 1, 3))
    parts = [rng.integers(shape, size=(2 * slices, 3))]
    if clusters:
        labels = rng.integers(clusters, size=slices)
        cells = np.broadcast_arrays(rows[labels], columns[labels], np.arange(slices)[:, None, None])
        parts.append(np.stack(cells, axis=-1)[rng.random((slices, 3, 3)) < 0.8])
    return BoolTensor.from_coords(np.concatenate(parts), shape)


def skewed_slices(slices: int) -> BoolTensor:
    """Five ones to a slice on average. With more slices the fullest get fuller, and their blocks overlap more."""
    shape = 2000, 1000, slices
    return BoolTensor.from_coords(heavy_tailed(shape, 5 * slices), shape)


def many_slices() -> Rows:
    """Choosing k among a million slices. Without clusters the sweep is longest: it climbs all the way to 100."""
    cluster(small_slices(1000, 8), 8)  # loads the kernels
    cases: list[tuple[str, Callable[[int], BoolTensor], int]] = [
        ("in 8 clusters", partial(small_slices, clusters=8), 2),
        ("of noise", partial(small_slices, clusters=0), 2),
        ("with a heavy tail", skewed_slices, 1),
    ]
    for title, make, rounds in cases:
        jobs = [partial(cluster, make(slices)) for slices in (10**6, 10**5)]
        with warnings.catch_warnings(action="ignore"):  # that the sweep was cut short
            times = np.min([[seconds(job) for job in jobs] for _ in range(rounds)], axis=0)
        yield row(f"cluster at k = auto, a million slices {title}", "100,000 slices", *times)
