"""The mixture's time beside the peer's, and how its time and memory grow with the ones."""

import sys
from functools import partial

from heavy_tailed import heavy_tailed
from measure import Rows, in_child, megabytes, row, seconds, side_by_side

from btclust import BoolTensor, mixture, planted
from btclust.datasets.labelled import load_labelled
from btclust.datasets.real import load
from btclust.experiments.baselines.peers import peer, slices_by_cells


def mixture_speed() -> Rows:
    """The peer's table of slices by cells is built beforehand, as our tensor is."""
    cases = [("flights", load_labelled("flights").X, 16)]
    try:
        cases.append(("Last.FM", load("lastfm"), 15))
    except FileNotFoundError as error:
        print(f"Skipped: {error}.", file=sys.stderr)
    for name, X, k in cases:
        jobs = partial(mixture, X, k), partial(peer, slices_by_cells(X), k), partial(mixture, X)
        given, theirs, chosen = side_by_side(*jobs, rounds=3)
        yield row(f"mixture, {name}, k = {k}", "TF-IDF, SVD and KMeans", given, theirs)
        yield row(f"mixture, {name}, choosing k", f"k = {k}", chosen, given)


def _cost(ones: int) -> tuple[float, float]:
    """The seconds and the extra megabytes of a fit, on slices of 100 ones on average."""
    shape = 50_000, 50_000, ones // 100
    X = BoolTensor.from_coords(heavy_tailed(shape, ones), shape)
    mixture(planted((20, 20, 20), 2, layout="sparse").X, 2)  # loads the kernels
    times: list[float] = []
    memory = megabytes(lambda: times.append(seconds(partial(mixture, X, 15))))
    return times[0], memory


def mixture_growth() -> Rows:
    small, large = (in_child(_cost, ones) for ones in (2_000_000, 20_000_000))
    yield row("mixture, time for 20 million ones", "2 million", large[0], small[0])
    yield row("mixture, memory for 20 million ones", "2 million", large[1], small[1], "MB")


if __name__ == "__main__":
    for line in (*mixture_speed(), *mixture_growth()):
        print(line)
