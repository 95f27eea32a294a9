"""Timed calls of the public API, for `earlier.py` to run with either version of the package on the path.

python benchmarks/public_calls.py CALL PATH OPTIONS prints seconds as JSON. OPTIONS are `mixture`'s, as JSON.
"""

import json
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numba
import numpy as np
from events import GROUPS, MODES, events

import btclust


def shortest(job: Callable[[], object], rounds: int) -> float:
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def load_kernels(**options: Any) -> None:
    X = btclust.BoolTensor.from_frame(events(20_000, 400, 0))
    btclust.mixture(X, GROUPS, **options).predict(X)


def read(path: Path) -> float:
    return shortest(partial(btclust.read, path, MODES), 3)


def mixture(path: Path, **options: Any) -> float:
    load_kernels(**options)
    return shortest(partial(btclust.mixture, btclust.read(path, MODES), GROUPS, **options), 2)


def predict(path: Path) -> list[float]:
    """On two threads, and on one."""
    X = btclust.read(path, MODES)
    model = btclust.mixture(X, GROUPS)
    two = shortest(partial(model.predict, X), 3)
    numba.set_num_threads(1)
    return [two, shortest(partial(model.predict, X), 2)]


def write_folder(path: Path) -> float:
    """Each round has a newly loaded result, which has kept nothing from the round before."""
    X = btclust.read(path, MODES)
    with TemporaryDirectory() as scratch:
        btclust.save(btclust.mixture(X, GROUPS), model := Path(scratch, "model.npz"))
        jobs = (partial(btclust.write_folder, btclust.load(model), X, Path(scratch, name)) for name in "abc")
        return min(shortest(job, 1) for job in jobs)


def labelled(folder: Path, **options: Any) -> list[float]:
    """A fit of each set in the folder, with its own k."""
    load_kernels(**options)
    times = []
    for path in sorted(folder.iterdir()):
        with np.load(path) as stored:
            X = btclust.BoolTensor.from_coords(stored["coords"], stored["shape"])
            times.append(shortest(partial(btclust.mixture, X, int(stored["k"]), **options), 2))
    return times


if __name__ == "__main__":
    calls: dict[str, Any] = {call.__name__: call for call in (read, mixture, predict, write_folder, labelled)}
    name, given, settings = sys.argv[1:]
    print(json.dumps(calls[name](Path(given), **json.loads(settings))))
