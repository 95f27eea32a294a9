"""Cluster 100 million ones from Parquet on a local Dask cluster, and smaller tensors both there and in one process.

    python benchmarks/partitions.py

It writes benchmarks/partitions.csv, which the chapter on Dask draws from. The data goes to a temporary folder.
The scheduler runs in the client's process, so the client's memory and processor time include it.
"""

import argparse
import os
import pickle
import platform
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from dask.delayed import Delayed
from distributed import Client

from btclust import BoolTensor, Clustering, cluster, from_dask, saboteur
from btclust.core.tensor import store_of
from btclust.distributed.from_dask import local_cluster

SIDE, K, BLOCK, NOISE = 50_000, 10, (60, 80), 0.2
SLICE_ONES = 5_000  # about: four fifths of the block, and strays
FILE_SLICES = 400
MOST_IN_ONE_PROCESS = 30_000_000  # ones; more would not fit in the memory of one worker
METHODS: dict[str, Callable[[BoolTensor], Clustering]] = {
    "saboteur": lambda X: saboteur(X, K),
    "cluster": lambda X: cluster(X, K),
}


def planted_blocks() -> list[list[np.ndarray]]:
    rng = np.random.default_rng(0)
    return [[rng.choice(SIDE, size, replace=False) for size in BLOCK] for _ in range(K)]


def is_planted(result: Clustering) -> bool:
    """Whether every slice was given exactly the block that was planted in it."""
    rows, columns, slices = result.names
    found = [[set(rows[a]), set(columns[b])] for a, b in zip(result.A.T, result.B.T, strict=True)]
    truth = [list(map(set, block)) for block in planted_blocks()]
    return all(found[label] == truth[block] for label, block in set(zip(result.labels, slices % K, strict=True)))


def write_file(folder: Path, number: int, files: int, slices: int) -> None:
    """Every `files`-th slice, so that each partition needs ones from each file. Slice t has planted block t % K."""
    rng = np.random.default_rng([1, number])
    cells = [np.add.outer(rows * SIDE, columns).ravel() for rows, columns in planted_blocks()]
    kept, parts, own = round(len(cells[0]) * (1 - NOISE)), [], np.arange(number, slices, files)
    for t in own:
        parts += [rng.choice(cells[t % K], kept, replace=False), rng.integers(SIDE**2, size=SLICE_ONES - kept + 1)]
    rows, columns = np.divmod(np.concatenate(parts), SIDE)
    table = pd.DataFrame({"row": rows, "column": columns, "slice": own.repeat(SLICE_ONES + 1)})
    table.iloc[rng.permutation(len(table))].to_parquet(folder / f"{number}.parquet", index=False)


@contextmanager
def peak_memory(pids: Sequence[int]) -> Iterator[list[int]]:
    """Yield the highest resident memory seen so far in each of these processes."""
    processes, peaks, done = [psutil.Process(pid) for pid in pids], [0] * len(pids), threading.Event()

    def watch() -> None:
        while not done.wait(0.02):
            peaks[:] = [max(peak, process.memory_info().rss) for peak, process in zip(peaks, processes, strict=True)]

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()


def metered(X: BoolTensor) -> list[tuple[int, int]]:
    """A list that gets, for each round trip on X from now on, the bytes that the client sent and received."""
    store: Any = store_of(X)
    rounds, plain, partitions = [], store.round_trip, {part.key for part in store.parts}

    def counting(tasks: Sequence[Delayed]) -> tuple[Any, ...]:
        graph = {key: value for task in tasks for key, value in task.dask.items() if key not in partitions}
        answers = plain(tasks)
        rounds.append((len(pickle.dumps(graph)), len(pickle.dumps(answers))))
        return answers

    store.round_trip = counting
    return rounds


def between_workers(client: Client) -> int:
    return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())


def timed(pids: Sequence[int], function: Callable[..., Any], *arguments: Any) -> tuple[Any, dict[str, float]]:
    """The result, its time on the clock, and the processor time of the first of these processes and of the others."""

    def clocks() -> np.ndarray:
        own, *others = (sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids)
        return np.array([time.perf_counter(), own, sum(others)])

    start, result = clocks(), function(*arguments)
    return result, dict(zip(["seconds", "client_cpu", "workers_cpu"], (clocks() - start).round(2), strict=True))


def prefixed(prefix: str, figures: dict[str, Any]) -> dict[str, Any]:
    return {f"{prefix}_{name}": value for name, value in figures.items()}


def on_dask(client: Client, folder: Path) -> Iterator[tuple[dict[str, Any], Clustering]]:
    """The figures and the result of each method, for the files in `folder`."""
    pids = [os.getpid(), *client.run(os.getpid).values()]
    with peak_memory(pids) as peaks:
        X, loading = timed(pids, from_dask, dd.read_parquet(folder, split_row_groups=False))
        rounds = metered(X)
        for method, fit in METHODS.items():
            rounds.clear()
            before = between_workers(client)
            result, fitting = timed(pids, fit, X)
            sent, received = np.array(rounds).T
            figures = {
                "ones": X.nnz,
                "shape": " x ".join(map(str, X.shape)),
                "partitions": len(store_of(X).parts),
                "method": method,
                "error": result.error,
                "planted_found": is_planted(result),
                **prefixed("load", loading),
                **prefixed("fit", fitting),
                "rounds": len(rounds),
                "sent_per_round": round(sent.mean()),
                "received_per_round": round(received.mean()),
                "between_workers_per_round": (between_workers(client) - before) // len(rounds),
                "largest_round": (sent + received).max(),
                "client_peak": peaks[0],
                "worker_peak": max(peaks[1:]),
                "load_average": round(psutil.getloadavg()[0], 1),
            }
            yield figures, result
    if set(client.run(os.getpid).values()) != set(pids[1:]):
        raise RuntimeError("a worker was restarted, so its peak memory is not known")


def in_one_process(folder: Path) -> list[tuple[dict[str, Any], Clustering]]:
    for fit in METHODS.values():  # load the kernels
        fit(BoolTensor.from_frame(pd.read_parquet(folder / "0.parquet").head(10_000)))
    pids = [os.getpid()]
    with peak_memory(pids) as peaks:
        X, loading = timed(pids, lambda: BoolTensor.from_frame(pd.read_parquet(folder)))
        runs = [timed(pids, fit, X) for fit in METHODS.values()]
    return [
        (
            {
                "load_seconds": loading["seconds"],
                "load_cpu": loading["client_cpu"],
                "fit_seconds": fitting["seconds"],
                "fit_cpu": fitting["client_cpu"],
                "peak": peaks[0],
            },
            result,
        )
        for result, fitting in runs
    ]


def measure(client: Client, ones: int) -> list[dict[str, Any]]:
    slices = ones // SLICE_ONES
    files = max(2, slices // FILE_SLICES)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        dask.compute(*(dask.delayed(write_file)(folder, number, files, slices) for number in range(files)))
        runs = list(on_dask(client, folder))
        if ones > MOST_IN_ONE_PROCESS:
            return [figures for figures, _ in runs]
        with ProcessPoolExecutor(1, get_context("spawn")) as apart:  # so that it leaves the client's memory alone
            singles = apart.submit(in_one_process, folder).result()
    rows = []
    for (figures, there), (single, here) in zip(runs, singles, strict=True):
        same = all(
            np.array_equal(getattr(here, part), getattr(there, part)) for part in ("A", "B", "labels", "covered")
        )
        rows.append(figures | prefixed("single", single) | {"identical": same})
    return rows


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    names = (
        [line.split(":")[1] for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    )
    processor = names[0].strip() if names else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, {psutil.virtual_memory().total / 2**30:.0f} GiB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--millions", type=int, nargs="+", default=[1, 10, 100], help="the sizes, in millions of ones")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--out", type=Path, default=Path(__file__).with_suffix(".csv"))
    options = parser.parse_args()
    with local_cluster(options.workers, 1, memory_limit="4GB") as workers, Client(workers) as client:
        rows = [row for millions in [0.1, *options.millions] for row in measure(client, int(millions * 10**6))]
    table = pd.DataFrame(rows[len(METHODS) :])  # the first size only warms the workers up
    command = " ".join(["python benchmarks/partitions.py", *sys.argv[1:]])
    table = table.assign(workers=options.workers, command=command, hardware=hardware())
    table.convert_dtypes().to_csv(options.out, index=False)
    print(table.T.to_string(header=False))


if __name__ == "__main__":
    main()
