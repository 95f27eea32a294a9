"""Every speed and memory figure, side by side with its yardstick: python benchmarks/speed.py [CASE...]

Run nothing else meanwhile. The cases on real data need BTCLUST_DATA, and keep their old rows without it.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numba
import numpy as np
import pyttb
from baseline import c_saboteur
from decompositions import against_bcp_als, against_cluster
from extremes import many_slices, unused_lines
from heavy_tailed import heavy_tailed
from measure import RESULTS, Rows, in_child, megabytes, renew, row, seconds, side_by_side
from mixtures import mixture_growth, mixture_speed
from numba.core.codegen import get_host_cpu_features
from reading import reading
from scipy.sparse import csr_array
from sklearn.cluster import KMeans

from btclust import BoolTensor, cluster, planted, saboteur
from btclust.core.bitset.bits import pack
from btclust.core.tensor import build_layout, store_of
from btclust.datasets.real import load, locate
from btclust.experiments.tables import read_table
from btclust.paper.sampling import choose_samples

TABLE = RESULTS / "speed.csv"
SAMPLES = choose_samples(500, 20, 20, None, 0)


def on_threads(count: int, job: Callable[[], object]) -> None:
    numba.set_num_threads(count)
    job()
    numba.set_num_threads(2)


def run_saboteur(words: np.ndarray) -> Any:
    return saboteur(BoolTensor.from_packed(words, words.shape[1]), 20, samples=SAMPLES)


def against_c(name: str, words: np.ndarray, *flags: str, rounds: int = 5, least_error: int = 0) -> Rows:
    """SaBoTeur from packed words, and `cluster` too if it has an error to reach."""
    baseline, found = c_saboteur(*flags), []
    ours = {"saboteur": partial(run_saboteur, words)}
    if least_error:
        ours["cluster"] = lambda: cluster(BoolTensor.from_packed(words, words.shape[1]), 20)
        assert ours["cluster"]().error <= least_error
    result = run_saboteur(words)
    theirs, floor, *times = side_by_side(
        lambda: found.append(baseline(words, SAMPLES)),
        partial(BoolTensor.from_packed, words, words.shape[1]),  # counts the ones of each slice, and no more
        *ours.values(),
        *(partial(on_threads, 1, job) for job in ours.values()),
        rounds=rounds,
    )
    assert result.error == found[0][0] and (result.labels == found[0][1]).all()
    for method, two, one in zip(ours, times, times[len(ours) :], strict=False):
        yield row(f"{method}, {name}", "C baseline", two, theirs)
        if not flags:
            yield row(f"{method}, {name}", "one thread", two, one)
            yield row(f"{method}, {name}", "one popcount pass", two, floor)


def dense(*flags: str, rounds: int = 6) -> Rows:
    compare = partial(against_c, rounds=rounds)
    truth = planted((800, 800, 500), 20, layout="bitset")
    yield from compare("5% density", store_of(truth.X).words, *flags, least_error=truth.error)
    truth = planted((800, 800, 500), 20, density=0.3, additive=0.3, destructive=0.3, layout="bitset")
    yield from compare("30% density", store_of(truth.X).words, *flags)
    coins = np.random.default_rng(0).integers(2**64, size=(500, 800, 13), dtype=np.uint64)
    yield from compare("unstructured", coins & pack(np.ones(800, bool)), *flags)


def updates() -> Rows:
    for name, density, noise in [("5% density", 0.05, 0.1), ("30% density", 0.3, 0.3)]:
        X = planted((800, 800, 500), 20, density=density, additive=noise, destructive=noise, layout="bitset").X
        jobs = [partial(saboteur, X, 20, samples=SAMPLES, updates=updates) for updates in (True, False)]
        yield row(f"saboteur with updates, {name}", "no updates", *side_by_side(*jobs))


def memory_of_largest(path: Path) -> float:
    run_saboteur(np.zeros((500, 8, 1), np.uint64))
    return megabytes(lambda: run_saboteur(np.load(path)))


def largest() -> Rows:
    words = store_of(planted((3400, 3400, 500), 20, layout="bitset").X).words
    yield from against_c("3400 x 3400 x 500", words, rounds=2)
    with TemporaryDirectory() as folder:
        np.save(path := Path(folder, "words.npy"), words)
        used = in_child(memory_of_largest, path)
    yield row("saboteur, 3400 x 3400 x 500", "the bitmap", used, words.nbytes / 1e6, "MB")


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
            yield row(f"{method}, {title}", "KMeans", ours, theirs)


def cp_apr() -> Rows:
    X = load("movielens")
    data = pyttb.sptensor(X.coords(), np.ones((X.nnz, 1)), X.shape)
    np.random.seed(0)  # noqa: NPY002  pyttb draws its start from NumPy's global generator
    theirs = seconds(partial(pyttb.cp_apr, data, 15, maxiters=100, printitn=0))
    yield row("cluster, MovieLens", "cp_apr", *side_by_side(partial(cluster, X, 15)), theirs)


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
                yield line(*times)
                yield line(*peaks, "MB")


def process(*arguments: object, **variables: str) -> Callable[[], object]:
    command = [sys.executable, *map(str, arguments)]
    return partial(subprocess.run, command, env=os.environ | variables, check=True, capture_output=True)


def first_and_later(title: str, *arguments: object) -> Rows:
    """A command with an empty cache of kernels, and then with a full one."""
    imports = process("-c", "import numba, pandas")
    firsts = []
    with TemporaryDirectory() as folder:
        for attempt in range(2):
            command = process("-m", "btclust", *arguments, NUMBA_CACHE_DIR=f"{folder}/{attempt}")
            firsts.append(seconds(command))
        later, theirs = side_by_side(command, imports, rounds=3)
    yield row(f"first {title}", "import numba, pandas", min(firsts), theirs)
    yield row(f"later {title}", "import numba, pandas", later, theirs)


def command_line() -> Rows:
    lastfm = "fit", locate("lastfm") / "user_taggedartists.dat", "--modes", "1,2,3", "-k", 15
    yield from first_and_later("fit, Last.FM", *lastfm)
    yield from first_and_later("fit --method mixture, Last.FM", *lastfm, "--method", "mixture")
    with TemporaryDirectory() as folder:
        X = planted((200, 200, 100), 10).X
        assert X.layout == "bitset"
        X.to_frame().to_csv(file := Path(folder, "dense.csv"), index=False)
        yield from first_and_later("fit, a dense file", "fit", file, "-k", 10)
    yield from first_and_later("demo", "demo")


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
    "no-avx512": partial(dense, "-mno-avx512f", rounds=3),
    "updates": updates,
    "largest": largest,
    "kmeans": kmeans,
    "cp-apr": cp_apr,
    "mixture": mixture_speed,
    "decompose": against_cluster,
    "bcp-als": against_bcp_als,
    "growth": growth,
    "mixture-growth": mixture_growth,
    "unused-lines": unused_lines,
    "many-slices": many_slices,
    "command-line": command_line,
    "reading": reading,
    "layouts": layouts,
}
NEED_DATA = ("kmeans", "cp-apr", "mixture", "decompose", "bcp-als", "command-line")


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
    for case in chosen:
        started = time.perf_counter()
        renew(TABLE, case, run(case), "make bench")
        print(f"{case}: {time.perf_counter() - started:.0f} s", flush=True)
    table = read_table(TABLE).fillna("")
    print(table.assign(ratio=table.ours / table.theirs).to_string(index=False, float_format="{:.4g}".format))
