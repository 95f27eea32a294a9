"""Every speed and memory figure, side by side with its yardstick: python benchmarks/speed.py [CASE...]

Run nothing else meanwhile. The cases on Last.FM and MovieLens need BTCLUST_DATA, and keep their old rows without it.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numba
import numpy as np
import pyttb
from baseline import c_saboteur
from heavy_tailed import heavy_tailed
from measure import in_child, megabytes, seconds, side_by_side
from numba.core.codegen import get_host_cpu_features
from reading import time_reading
from scipy.sparse import csr_array
from sklearn.cluster import KMeans

from btclust import BoolTensor, cluster, planted, saboteur
from btclust.core.lanes import pack
from btclust.core.tensor import build_layout, store_of
from btclust.datasets.real import load, locate
from btclust.experiments.tables import Job, fill_table, forget, read_table
from btclust.methods.saboteur import draws

TABLE = Path(__file__).parents[1] / "nbs" / "experiments" / "results" / "speed.csv"
SAMPLES = draws(None, 20, 20, 500, 0)
Rows = Iterator[dict[str, Any]]


def row(what: str, against: str, ours: float, theirs: float, target: str = "", unit: str = "s") -> dict[str, Any]:
    """One line of the table. A target is "N times faster" or "at most N times"."""
    figures = {"ours": f"{ours:.4g}", "theirs": f"{theirs:.4g}"}
    return {"what": what, "against": against, **figures, "unit": unit, "target": target}


def on_threads(count: int, job: Callable[[], object]) -> None:
    numba.set_num_threads(count)
    job()
    numba.set_num_threads(2)


def run_saboteur(words: np.ndarray) -> Any:
    return saboteur(BoolTensor.from_packed(words, words.shape[1]), 20, samples=SAMPLES)


def against_c(name: str, words: np.ndarray, faster: int, *flags: str, rounds: int = 8, least_error: int = 0) -> Rows:
    """SaBoTeur from packed words, and `cluster` too if it has an error to reach."""
    baseline, found = c_saboteur(*flags), []
    ours = {"saboteur": (partial(run_saboteur, words), faster)}
    if least_error:
        ours["cluster"] = lambda: cluster(BoolTensor.from_packed(words, words.shape[1]), 20), 10
        assert ours["cluster"][0]().error <= least_error
    result = run_saboteur(words)
    jobs = [job for job, _ in ours.values()]
    theirs, floor, *times = side_by_side(
        lambda: found.append(baseline(words, SAMPLES)),
        partial(BoolTensor.from_packed, words, words.shape[1]),  # counts the ones of each slice, and no more
        *jobs,
        *(partial(on_threads, 1, job) for job in jobs),
        rounds=rounds,
    )
    assert result.error == found[0][0] and (result.labels == found[0][1]).all()
    for (method, (_, goal)), two, one in zip(ours.items(), times, times[len(jobs) :], strict=False):
        yield row(f"{method}, {name}", "C baseline", two, theirs, "" if flags else f"{goal} times faster")
        if not flags:
            yield row(f"{method}, {name}", "one thread", two, one, "1.7 times faster")
            yield row(f"{method}, {name}", "one popcount pass", two, floor)


def dense(*flags: str) -> Rows:
    truth = planted((800, 800, 500), 20, layout="bitset")
    yield from against_c("5% density", store_of(truth.X).words, 25, *flags, least_error=truth.error)
    truth = planted((800, 800, 500), 20, density=0.3, additive=0.3, destructive=0.3, layout="bitset")
    yield from against_c("30% density", store_of(truth.X).words, 5, *flags)
    coins = np.random.default_rng(0).integers(2**64, size=(500, 800, 13), dtype=np.uint64)
    yield from against_c("unstructured", coins & pack(np.ones(800, bool)), 2, *flags)


def memory_of_largest(path: Path) -> float:
    run_saboteur(np.zeros((500, 8, 1), np.uint64))
    return megabytes(lambda: run_saboteur(np.load(path)))


def largest() -> Rows:
    words = store_of(planted((3400, 3400, 500), 20, layout="bitset").X).words
    yield from against_c("3400 x 3400 x 500", words, 25, rounds=2)
    with TemporaryDirectory() as folder:
        np.save(path := Path(folder, "words.npy"), words)
        used = in_child(memory_of_largest, path)
    yield row("saboteur, 3400 x 3400 x 500", "the bitmap", used, words.nbytes / 1e6, "at most 1.5 times", "MB")


def kmeans() -> Rows:
    for name, title in {"lastfm": "Last.FM", "movielens": "MovieLens"}.items():
        X = load(name)
        i, j, t = X.coords().T
        cells = np.unique(i * X.shape[1] + j, return_inverse=True)[1]
        unfolding, times = csr_array((np.ones(X.nnz), (t.astype(np.int32), cells.astype(np.int32)))), []
        for seed in range(5):  # the work of both sides depends on the seed
            jobs = [partial(method, X, 15, random_state=seed) for method in (saboteur, cluster)]
            times.append(side_by_side(partial(KMeans(15, n_init=1, random_state=seed).fit, unfolding), *jobs, rounds=2))
        theirs, *means = np.mean(times, axis=0)
        for method, ours in zip(("saboteur", "cluster"), means, strict=True):
            yield row(f"{method}, {title}", "KMeans", ours, theirs, "at most 1 times")


def cp_apr() -> Rows:
    X = load("movielens")
    data = pyttb.sptensor(X.coords(), np.ones((X.nnz, 1)), X.shape)
    np.random.seed(0)  # noqa: NPY002  pyttb draws its start from NumPy's global generator
    theirs = seconds(partial(pyttb.cp_apr, data, 15, maxiters=100, printitn=0))
    yield row("cluster, MovieLens", "cp_apr", *side_by_side(partial(cluster, X, 15)), theirs, "300 times faster")


def from_ones(method: Callable[..., Any], path: Path) -> tuple[float, float]:
    """The time and the memory from coordinates to result."""
    method(planted((20, 30, 40), layout="sparse").X, 15)
    coords, times = np.load(path), []
    used = megabytes(lambda: times.append(seconds(lambda: method(BoolTensor.from_coords(coords), 15))))
    return times[0], used + coords.nbytes / 1e6


def growth() -> Rows:
    for shape in [(200_000, 100_000, 5_000), (190_962, 62_428, 25)]:
        with TemporaryDirectory() as folder:
            paths = [Path(folder, f"{millions}.npy") for millions in (20, 2)]
            for path in paths:
                np.save(path, heavy_tailed(shape, int(path.stem) * 10**6))
            for method in (saboteur, cluster):
                line = partial(row, f"{method.__name__}, 20 million ones in {shape[2]} slices", "2 million ones")
                # A new process each time, or only the smaller run would get to reuse its memory.
                runs = [[in_child(from_ones, method, path) for path in paths] for _ in range(3)]
                times, peaks = np.min(runs, axis=0).T
                yield line(*times, "at most 13 times")
                yield line(*peaks, "at most 11 times", "MB")


def process(*arguments: object, **variables: str) -> Callable[[], object]:
    command = [sys.executable, *map(str, arguments)]
    return partial(subprocess.run, command, env=os.environ | variables, check=True, capture_output=True)


def command_line() -> Rows:
    with TemporaryDirectory() as cache:
        file = locate("lastfm") / "user_taggedartists.dat"
        fit = process("-m", "btclust", "fit", file, "--modes", "1,2,3", "-k", 15, NUMBA_CACHE_DIR=cache)
        first = seconds(fit)
        warm, imports = side_by_side(fit, process("-c", "import numba, pandas"))
    yield row("btclust fit, Last.FM", "import numba, pandas", warm, imports, "at most 3 times")
    yield row("first btclust fit, Last.FM", "a later run", first, warm)
    with TemporaryDirectory() as cache:
        demo = process("-m", "btclust", "demo", NUMBA_CACHE_DIR=cache)
        yield row("first btclust demo", "a later run", seconds(demo), *side_by_side(demo, rounds=2))


def reading() -> Rows:
    for timing in time_reading():
        yield row(f"read, 10 million rows of {timing.case}", "read_csv", timing.read, timing.pandas, "at most 3 times")


def in_layout(coords: np.ndarray, shape: tuple[int, int, int], layout: str) -> None:
    cluster(BoolTensor(build_layout([coords], shape, layout)), 10)


def layouts() -> Rows:
    """`cluster` on a new tensor in each layout, around the density at which the default changes."""
    for shape in [(100, 30, 3000), (300, 300, 300), (1500, 1500, 30)]:
        for density in (0.0003, 0.001, 0.003, 0.01, 0.03, 0.1):
            X = planted(shape, 10, density=density, additive=0.3, destructive=0.3).X
            jobs = [partial(in_layout, X.coords(), shape, layout) for layout in ("bitset", "sparse")]
            what = f"bitset, {' x '.join(map(str, shape))} with {X.nnz} ones"
            yield row(what, "sparse", *side_by_side(*jobs, rounds=2))


CASES: dict[str, Callable[[], Rows]] = {
    "dense": dense,
    "no-avx512": partial(dense, "-mno-avx512f"),
    **{case.__name__.replace("_", "-"): case for case in (largest, kmeans, cp_apr, growth, command_line, reading)},
    "layouts": layouts,
}
NEED_DATA = ("kmeans", "cp-apr", "command-line")


def rows_of(case: str) -> list[dict[str, Any]]:
    return list(CASES[case]())


def run(case: str) -> list[dict[str, Any]]:
    """A case's rows, from a process of its own on two threads."""
    variables = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "2")
    if case == "no-avx512":
        variables["NUMBA_CPU_FEATURES"] = get_host_cpu_features().replace("+avx512", "-avx512")
    return in_child(rows_of, case, **variables)


if __name__ == "__main__":
    chosen = sys.argv[1:] or [case for case in CASES if case not in NEED_DATA or os.environ.get("BTCLUST_DATA")]
    if unknown := set(chosen) - set(CASES):
        sys.exit(f"no case {min(unknown)}: choose from {', '.join(CASES)}")
    for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):  # these can hold BLAS below its full speed
        os.environ.pop(name, None)
    jobs = [Job({"case": case}, partial(run, case)) for case in chosen]
    forget(TABLE, jobs)
    fill_table(TABLE, jobs, "make bench")
    table = read_table(TABLE).fillna("")
    print(table.assign(ratio=table.ours / table.theirs).to_string(index=False, float_format="{:.4g}".format))
